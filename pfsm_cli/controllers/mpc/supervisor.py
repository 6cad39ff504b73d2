"""Judges whatever adapts. Nothing that does is safe on every mirror, so its effect is watched as the loop runs.

Each adapting *part* has a fallback: the loop without it. The *cost* is the squared error, summed over a span.

1. Compare. Page's CUSUM test adds up how far the cost exceeds what the part is allowed, given its fallback's cost.
2. Fall back. When that sum passes its threshold, the part is withdrawn at once, and a trial measures the fallback anew.
3. Back off. If the part did cost more than it is allowed, it stays out for a pause that grows each time; the first,
   which may be for a knock, is nil. Otherwise it was the surroundings that changed, and the part comes back. So it
   does if they change during its pause.

A part that keeps the robustness margin starts at once, and need only do no harm. One that does not must also pay, and
go on paying, so that a slow divergence cannot hide in jitter or in an old measurement. Parts come back one at a time,
each after a trial, so that each is compared with a loop that differs by it alone.
"""

import math
from typing import NamedTuple

from pfsm_cli.arrays import Array
from pfsm_cli.control.durations import ticks_in
from pfsm_cli.jit import TINY, kernel_part, records
from pfsm_cli.rig import Rig

# The parts, in the order in which they come back
ADAPTED_TAPS, LEARNING, WIDEBAND_LEARNING, HARMONICS = range(4)
_KEEP_MARGIN = 2  # the first so many

_SPAN = 0.06  # s; a resonance rings down within it
_SETTLING = 0.02  # s after the start or a stall, whose error will not come again
_COHERENCE = 0.004  # s for which jitter's error stays alike; it sets how much one span's cost varies
_FALSE_ALARMS = 1 / 60  # per s in steady jitter, for a part that keeps the margin
_CHEAP_FALSE_ALARMS = 1 / 2  # and for one that does not: it comes near an alarm only while it gains nothing
_LONGEST_PAUSE = 60.0  # s
_MEASURED_SPANS = 2  # of a trial, once the cost has stopped falling
_HARM = 1.2  # a cost over the fallback's: a tenth more in rms
_PROFIT = 0.9  # likewise: a twentieth less
_CHANGE = 4.0  # a cost over an earlier one, from which something has changed: the rms has doubled
_BACK_OFF = 8.0  # a pause over the one before


def _threshold_for(false_alarms: float) -> float:
    """For a cost of variance σ² and a drift d, an alarm comes by chance every exp(2 d threshold / σ²) spans."""
    variance, drift = 2 * _COHERENCE / _SPAN, _HARM - 1
    return variance / (2 * drift) * math.log(1 / (false_alarms * _SPAN))


_THRESHOLD = _threshold_for(_FALSE_ALARMS)  # of the CUSUM
_STRICT_THRESHOLD = _threshold_for(_CHEAP_FALSE_ALARMS)


class Part:
    is_present: bool  # in this plan
    is_on: bool
    fallback_cost: float  # as last measured; infinite before that
    excess: float  # the CUSUM, in fallback costs
    suspect_cost: float  # summed since the CUSUM was last zero
    suspect_spans: int
    pause: float  # spans still to go
    next_pause: float  # with the span that ends its trial


class Tally:
    settling: int  # ticks until errors count again
    unbroken: int  # ticks that have counted since the voltage was last held
    ticks: int  # in this span
    cost: float  # likewise
    alarming_cost: float  # from which some part's CUSUM would pass the threshold
    last_cost: float  # of the last span
    trial_spans: int  # still to go; one more than are measured while the loop settles
    trial_cost: float


class Supervisor(NamedTuple):
    parts: Array  # a `Part` for each kind
    tally: Array  # one `Tally`
    span: int  # ticks
    settling: int  # ticks
    longest_pause: float  # spans


def make_supervisor(present: list[int], rig: Rig, period: float | None = None) -> Supervisor:
    """A span is whole periods, if one is given in ticks: an error that repeats then costs the same in each."""
    parts = records(Part, HARMONICS + 1, fallback_cost=math.inf, next_pause=1)
    parts["is_present"][present] = True
    parts["is_on"][[part for part in present if part < _KEEP_MARGIN]] = True
    span, settling = ticks_in(_SPAN, rig), round(ticks_in(_SETTLING, rig))
    if period:
        span = period * max(round(span / period), 1)
    tally = records(Tally, settling=settling, alarming_cost=math.inf, trial_spans=_MEASURED_SPANS)
    return Supervisor(parts, tally, round(span), settling, max(_LONGEST_PAUSE * rig.rate / span, 1.0))


@kernel_part
def is_on(supervisor: Supervisor, part: int) -> bool:
    return supervisor.parts[part].is_on


@kernel_part
def is_settled(supervisor: Supervisor) -> bool:
    """Whether this tick's error says anything about those to come."""
    return supervisor.tally[0].settling == 0


@kernel_part
def interrupt(supervisor: Supervisor) -> None:
    """The voltage was held on this tick. Where that happens often, the wait is cut so that half the ticks count."""
    tally: Tally = supervisor.tally[0]
    tally.settling = min(tally.settling + tally.unbroken + 1, supervisor.settling)
    tally.unbroken = 0


@kernel_part
def _allowed_ratio(index: int) -> float:
    return _HARM if index < _KEEP_MARGIN else _PROFIT


@kernel_part
def _headroom(part: Part, index: int) -> float:
    """From its CUSUM to the threshold."""
    return (_THRESHOLD if index < _KEEP_MARGIN else _STRICT_THRESHOLD) - part.excess


@kernel_part
def _can_act(supervisor: Supervisor, index: int) -> bool:
    return index != WIDEBAND_LEARNING or is_on(supervisor, LEARNING)


@kernel_part
def _is_due(supervisor: Supervisor, index: int) -> bool:
    part: Part = supervisor.parts[index]
    return part.is_present and not part.is_on and part.pause == 0 and _can_act(supervisor, index)


@kernel_part
def _compare(part: Part, index: int, cost: float) -> None:
    """Take in a span with this part on."""
    part.excess = max(part.excess + cost / part.fallback_cost - _allowed_ratio(index), 0.0)
    part.suspect_cost += cost
    part.suspect_spans += 1
    if part.excess == 0:
        part.suspect_cost = part.suspect_spans = 0
        part.next_pause = max(part.next_pause - 1, 1.0)  # good service makes up for a knock
    if index >= _KEEP_MARGIN:  # it no longer pays once the error has grown from its least
        part.fallback_cost = min(part.fallback_cost, _CHANGE * cost)


@kernel_part
def _wait(part: Part, cost: float) -> None:
    """Take in a span with this part off."""
    has_changed = cost > _CHANGE * part.fallback_cost or _CHANGE * cost < part.fallback_cost
    part.pause = 0.0 if has_changed else max(part.pause - 1, 0.0)


@kernel_part
def _give_verdict(part: Part, index: int, trial_cost: float, longest_pause: float) -> None:
    if part.suspect_cost > _allowed_ratio(index) * trial_cost * part.suspect_spans:
        part.pause = part.next_pause - 1
        part.next_pause = min(_BACK_OFF * part.next_pause, longest_pause)
    else:
        part.next_pause = max(part.next_pause / _BACK_OFF, 1.0)
    part.fallback_cost = trial_cost
    part.excess = part.suspect_cost = part.suspect_spans = 0


@kernel_part
def _end_trial(supervisor: Supervisor, trial_cost: float) -> None:
    has_admitted = False
    for index in range(len(supervisor.parts)):
        part: Part = supervisor.parts[index]
        if not part.is_on and part.suspect_spans:
            _give_verdict(part, index, trial_cost, supervisor.longest_pause)
        if _is_due(supervisor, index) and not has_admitted:
            part.is_on = has_admitted = True
            part.fallback_cost = trial_cost
        elif not math.isfinite(part.fallback_cost):
            part.fallback_cost = trial_cost


@kernel_part
def _continue_trial(supervisor: Supervisor, cost: float) -> None:
    """What a part has done may take long to die away, and must not pass for the fallback's cost."""
    tally: Tally = supervisor.tally[0]
    if tally.trial_spans <= _MEASURED_SPANS:
        tally.trial_cost += cost / _MEASURED_SPANS
    elif cost < _PROFIT * tally.last_cost:
        return
    tally.trial_spans -= 1
    if not tally.trial_spans:
        _end_trial(supervisor, tally.trial_cost)


@kernel_part
def _end_span(supervisor: Supervisor, cost: float) -> None:
    tally: Tally = supervisor.tally[0]
    has_withdrawn = is_due = False
    for index in range(len(supervisor.parts)):
        part: Part = supervisor.parts[index]
        if part.is_on:
            _compare(part, index, cost)
            part.is_on = _headroom(part, index) > 0 and _can_act(supervisor, index)
            has_withdrawn |= not part.is_on
        elif part.is_present:
            _wait(part, cost)
            is_due |= _is_due(supervisor, index)
    if has_withdrawn or (is_due and not tally.trial_spans):
        tally.trial_spans = 1 + _MEASURED_SPANS
        tally.trial_cost = 0.0
    elif tally.trial_spans:
        _continue_trial(supervisor, cost)
    tally.last_cost = math.inf if has_withdrawn else cost


@kernel_part
def _alarming_cost(parts: Array) -> float:
    least = math.inf
    for index in range(len(parts)):
        part: Part = parts[index]
        if part.is_on:
            least = min(least, (_headroom(part, index) + _allowed_ratio(index)) * part.fallback_cost)
    return least


@kernel_part
def judge(supervisor: Supervisor, squared_error: float) -> None:
    """Take in one tick. A span ends early if it has already cost too much."""
    tally: Tally = supervisor.tally[0]
    if tally.settling:
        tally.settling -= 1
        return
    tally.cost += squared_error
    tally.ticks += 1
    tally.unbroken += 1
    if tally.ticks == supervisor.span or tally.cost > tally.alarming_cost:
        _end_span(supervisor, tally.cost + TINY)
        tally.alarming_cost = _alarming_cost(supervisor.parts)
        tally.cost = tally.ticks = 0
