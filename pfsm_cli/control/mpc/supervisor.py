"""Judges whatever adapts. Nothing that does is safe on every mirror, so its effect is watched as the loop runs.

Each adapting *part* has a fallback: the loop without it. The *cost* is the squared error, summed over a span.

1. Compare. Page's CUSUM test adds up how far the cost exceeds what the part is allowed, given its fallback's cost.
2. Fall back. When that sum passes its threshold, the part is withdrawn at once, and a trial measures the fallback anew.
3. Back off. If the cost has fallen, the part did harm, and stays out for a pause that grows each time. If not, it was
   the surroundings that changed, and the part comes back.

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
ADAPTED_TAPS, LEARNING, BOLD_LEARNING, HARMONICS = range(4)
_KEEP_MARGIN = 2  # the first so many

_SPAN = 0.06  # s; a resonance rings down within it
_SETTLING = 0.02  # s after the start or a stall, whose error will not come again
_COHERENCE = 0.004  # s for which jitter's error stays alike; it sets how much one span's cost varies
_FALSE_ALARM_INTERVAL = 60.0  # s, on average, in steady jitter
_LONGEST_PAUSE = 60.0  # s
_MEASURED_SPANS = 2  # of a trial, after one in which the loop settles; the first pause is as long
_HARM = 1.2  # a cost over the fallback's: a tenth more in rms
_PROFIT = 0.9  # likewise: a twentieth less
_RELAPSE = 4.0  # a cost over the least that a part has had, from which it no longer pays: the rms has doubled
_BACK_OFF = 8.0  # a pause over the one before

# For a cost of variance σ² and a drift d, a false alarm comes every exp(2 d threshold / σ²) spans.
_THRESHOLD = (2 * _COHERENCE / _SPAN) * math.log(_FALSE_ALARM_INTERVAL / _SPAN) / (2 * (_HARM - 1))


class Part:
    is_on: bool
    fallback_cost: float  # as last measured; infinite before that
    excess: float  # the CUSUM, in fallback costs
    suspect_cost: float  # summed since the CUSUM was last zero
    suspect_spans: int
    pause: float  # spans still to go; infinite for a part that the plan lacks
    next_pause: float


class Tally:
    settling: int  # ticks until errors count again
    ticks: int  # in this span
    cost: float  # likewise
    alarming_cost: float  # from which some part's CUSUM would pass the threshold
    trial_spans: int  # still to go
    trial_cost: float


class Supervisor(NamedTuple):
    parts: Array  # a `Part` for each kind
    tally: Array  # one `Tally`
    span: int  # ticks
    settling: int  # ticks
    longest_pause: float  # spans


def make_supervisor(present: list[int], rig: Rig, period: float | None = None) -> Supervisor:
    """A span is whole periods, if one is given in ticks: an error that repeats then costs the same in each."""
    parts = records(Part, HARMONICS + 1, fallback_cost=math.inf, pause=math.inf, next_pause=_MEASURED_SPANS)
    parts["pause"][present] = 0
    parts["is_on"][[part for part in present if part < _KEEP_MARGIN]] = True
    span, settling = ticks_in(_SPAN, rig), round(ticks_in(_SETTLING, rig))
    if period:
        span = period * max(round(span / period), 1)
    tally = records(Tally, settling=settling, alarming_cost=math.inf, trial_spans=_MEASURED_SPANS)
    return Supervisor(parts, tally, round(span), settling, max(_LONGEST_PAUSE * rig.rate / span, _MEASURED_SPANS))


@kernel_part
def is_on(supervisor: Supervisor, part: int) -> bool:
    return supervisor.parts[part].is_on


@kernel_part
def is_settled(supervisor: Supervisor) -> bool:
    """Whether this tick's error says anything about those to come."""
    return supervisor.tally[0].settling == 0


@kernel_part
def interrupt(supervisor: Supervisor) -> None:
    """The voltage was held on this tick."""
    supervisor.tally[0].settling = supervisor.settling


@kernel_part
def _allowed_ratio(index: int) -> float:
    return _HARM if index < _KEEP_MARGIN else _PROFIT


@kernel_part
def _compare(part: Part, index: int, cost: float) -> None:
    """Take in a span with this part on, and withdraw it if it has cost too much."""
    part.excess = max(part.excess + cost / part.fallback_cost - _allowed_ratio(index), 0.0)
    part.suspect_cost += cost
    part.suspect_spans += 1
    if part.excess == 0:
        part.suspect_cost = part.suspect_spans = 0
        part.next_pause = max(part.next_pause - 1, _MEASURED_SPANS)  # good service makes up for a knock
    if index >= _KEEP_MARGIN:
        part.fallback_cost = min(part.fallback_cost, _RELAPSE * cost)
    part.is_on = part.excess < _THRESHOLD


@kernel_part
def _give_verdict(part: Part, trial_cost: float, longest_pause: float) -> None:
    if part.suspect_cost > _HARM * trial_cost * part.suspect_spans:
        part.pause = part.next_pause
        part.next_pause = min(_BACK_OFF * part.next_pause, longest_pause)
    else:
        part.next_pause = max(part.next_pause / _BACK_OFF, _MEASURED_SPANS)
    part.excess = part.suspect_cost = part.suspect_spans = 0


@kernel_part
def _end_trial(supervisor: Supervisor, trial_cost: float) -> None:
    has_admitted = False
    for index in range(len(supervisor.parts)):
        part: Part = supervisor.parts[index]
        if not part.is_on and part.suspect_spans:
            _give_verdict(part, trial_cost, supervisor.longest_pause)
        if not (part.is_on or part.pause or has_admitted):
            part.is_on = has_admitted = True
            part.fallback_cost = trial_cost
        elif not math.isfinite(part.fallback_cost):
            part.fallback_cost = trial_cost


@kernel_part
def _end_span(supervisor: Supervisor, cost: float) -> None:
    tally: Tally = supervisor.tally[0]
    has_withdrawn = is_due = False
    for index in range(len(supervisor.parts)):
        part: Part = supervisor.parts[index]
        if part.is_on:
            _compare(part, index, cost)
            has_withdrawn |= not part.is_on
        else:
            part.pause = max(part.pause - 1, 0.0)
            is_due |= part.pause == 0
    if has_withdrawn or (is_due and not tally.trial_spans):
        tally.trial_spans = 1 + _MEASURED_SPANS
        tally.trial_cost = 0.0
    elif tally.trial_spans:
        tally.trial_spans -= 1
        if tally.trial_spans < _MEASURED_SPANS:
            tally.trial_cost += cost / _MEASURED_SPANS
        if not tally.trial_spans:
            _end_trial(supervisor, tally.trial_cost)


@kernel_part
def _alarming_cost(parts: Array) -> float:
    least = math.inf
    for index in range(len(parts)):
        part: Part = parts[index]
        if part.is_on:
            least = min(least, (_THRESHOLD - part.excess + _allowed_ratio(index)) * part.fallback_cost)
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
    if tally.ticks == supervisor.span or tally.cost > tally.alarming_cost:
        _end_span(supervisor, tally.cost + TINY)
        tally.alarming_cost = _alarming_cost(supervisor.parts)
        tally.cost = tally.ticks = 0
