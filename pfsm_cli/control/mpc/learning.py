"""Plug-in repetitive control around the MPC: each period's error corrects the targets of a later one.

    lesson(k)     = correction(k) + GAIN error(k)
    correction(k) = Q[lesson](k - lag)

The lag is a whole number of periods. The Q-filter is a zero-phase low-pass that stops learning at frequencies where
the model is too unsure for it to converge (design/learning_filter.py); trust.py blends a safe one into a bold one.
The MPC follows target + correction. It looks a window ahead, so each tick works out the correction for the window's
far end.

A lag of several periods would also learn between the reference's harmonics, where there is nothing to gain and
hysteresis can make it diverge. A comb filter, which averages each lesson with those of earlier periods, stops that.

For a reference that repeats within a few samples, the search of secant.py gives the corrections, unless it gives up.
"""

import math
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.mpc import law as mpc
from pfsm_cli.control.mpc import secant
from pfsm_cli.control.mpc.settings import MpcSettings
from pfsm_cli.control.mpc.trust import BOLD, HARMFUL, SAFE, WAITING, judge, make_watch
from pfsm_cli.control.mpc.unconstrained import undisturbed_loop
from pfsm_cli.control.options import Tables
from pfsm_cli.jit import clamp, kernel_part, multiply, records
from pfsm_cli.rig import Rig

GAIN = 0.5  # share of an error that is learnt in one lag
_INTERPOLATION_TAPS = 12
_INTERPOLATION_DELAY = _INTERPOLATION_TAPS // 2 - 1  # samples, besides the fraction
_LONGEST_CHOSEN_LAG = 200  # samples; a longer one learns too slowly
_WHOLE_ENOUGH = 0.01  # samples
_COMB_SHARE = 3.0  # of a new lesson, times the repeats in a lag; it halves the gain between harmonics
_SETTLING = 40  # ticks, at the start or after a stall, whose error will not come again
_LARGEST_CORRECTION = 0.5  # of the sensor's half range
_SMALL_ERROR = 0.04  # of the sensor's half range, rms
_CORRECTION_WEIGHT = 0.25  # in the error that is judged; where the mirror hardly answers, growth shows only there
_NEGLIGIBLE = 1e-100  # smaller numbers are set to zero, since subnormal ones are slow


class Clock:
    now: int  # ticks since the start
    resume: int  # the tick from which errors are learnt


class QFilter(NamedTuple):
    """FIR taps, with the lag's fraction of a sample folded in."""

    in_use: Array
    safe: Array
    bold: Array


class Shortfall(NamedTuple):
    """A model of the angle that the voltage limits have cost: the undisturbed loop, driven by the lost voltage."""

    stepping: Array  # transposed: from `state` to `stepped`
    state: Array  # [memory; v]
    stepped: Array  # [memory; v; angle]
    voltage: Array  # these two are views of `stepped`
    angle: Array


class Learner(NamedTuple):
    q_filter: QFilter
    lessons: Array  # (length, sensors); tick k is at k modulo the length, a power of two
    corrections: Array  # likewise
    errors: Array  # (sensors,): this tick's, less the angle lost to limits
    search: secant.Search
    clock: Array
    watch: Array
    window: int  # ticks that the MPC looks ahead
    comb_delay: int  # ticks
    comb_memory: float  # share of the lesson of that many ticks ago in the new one; 0 with no comb
    first_tap: int  # ticks from a correction back to the lesson under the Q-filter's first tap
    largest: float


class LearningLaw(NamedTuple):
    inner: mpc.MpcLaw
    learner: Learner
    shortfall: Shortfall
    targets: Array  # (window + 1, sensors), corrected


def _lag(period: float, least: int) -> float:
    """Whole periods, at least `least` samples; more if that comes nearer to a whole number of samples.

    Interpolation repeats the harmonics below Nyquist, but only a whole lag repeats those that are aliased.
    """
    fewest = math.ceil(least / period)
    most = max(fewest, int(_LONGEST_CHOSEN_LAG / period))
    lags = period * np.arange(fewest, most + 1)
    fractions = np.abs(lags - np.round(lags))
    return float(lags[np.argmin(np.maximum(fractions, _WHOLE_ENOUGH))])


def _shortest_repeat(period: float, lag: int) -> int:
    """The fewest samples that are whole periods; `lag` if there are none fewer."""
    spans = period * np.arange(1, int(lag / period) + 1)
    whole = spans[np.abs(spans - np.round(spans)) < _WHOLE_ENOUGH]
    return round(whole[0]) if len(whole) else lag


def _fractional_delay(fraction: float) -> Array:
    """Lagrange taps for a delay of _INTERPOLATION_DELAY + `fraction` samples. Their gain never exceeds one."""
    nodes, delay = np.arange(_INTERPOLATION_TAPS), _INTERPOLATION_DELAY + fraction
    return np.array([np.prod((delay - nodes[nodes != i]) / (i - nodes[nodes != i])) for i in nodes])


def _make_shortfall(tables: Tables, rig: Rig) -> Shortfall:
    stepping = undisturbed_loop(tables)
    stepped = np.zeros(len(stepping))
    _, voltage, angle = np.split(stepped, [-rig.sensors - rig.actuators, -rig.sensors])
    return Shortfall(stepping.T.copy(), np.zeros(stepping.shape[1]), stepped, voltage, angle)


def make_law(inner: mpc.MpcLaw, settings: MpcSettings, tables: Tables, rig: Rig, period: float) -> LearningLaw:
    """`period` is the reference's, in samples."""
    safe = tables["smoothing"]
    bold = tables.get("bold_smoothing", safe)
    window = settings.horizon + settings.tail
    filter_delay = len(safe) // 2 + _INTERPOLATION_DELAY
    whole, fraction = divmod(round(_lag(period, window + filter_delay + 1), 9), 1)
    first_tap = int(whole) - filter_delay
    q_filter = QFilter(*(np.convolve(taps, _fractional_delay(fraction)) for taps in (safe, safe, bold)))
    taps = len(q_filter.safe)
    length = 1 << (first_tap + taps + window).bit_length()
    half_range = float(rig.half_range.min())
    repeat = _shortest_repeat(period, int(whole))
    learner = Learner(
        q_filter=q_filter,
        lessons=np.zeros((length, rig.sensors)),
        corrections=np.zeros((length, rig.sensors)),
        errors=np.zeros(rig.sensors),
        search=secant.make_search(tables, rig, period if settings.secant else None),
        clock=records(Clock, resume=_SETTLING),
        watch=make_watch(first_tap + taps // 2, rig.sensors * (_SMALL_ERROR * half_range) ** 2, settings.wary),
        window=window,
        comb_delay=repeat,
        comb_memory=max(1 - _COMB_SHARE / (1 + whole / repeat), 0.0) if settings.comb else 0.0,
        first_tap=first_tap,
        largest=_LARGEST_CORRECTION * half_range,
    )
    return LearningLaw(inner, learner, _make_shortfall(tables, rig), np.zeros((window + 1, rig.sensors)))


@kernel_part
def _step_shortfall(shortfall: Shortfall) -> None:
    for i in range(len(shortfall.state)):
        value = shortfall.stepped[i]
        shortfall.state[i] = value if abs(value) > _NEGLIGIBLE else 0.0
    multiply(shortfall.stepping, shortfall.state, shortfall.stepped)


@kernel_part
def _follow_trust(learner: Learner, error: float, correction: float) -> None:
    """Have this tick's squared error and weighted correction judged, and blend the Q-filter to suit."""
    watch, clock, q_filter = learner.watch[0], learner.clock[0], learner.q_filter
    verdict = judge(watch, error, correction)
    if verdict == WAITING:
        return
    if verdict == HARMFUL:  # the corrections under way are not the new filter's doing
        clock.resume = clock.now + watch.period + _SETTLING
    safe_share = min(watch.trust, BOLD - watch.trust)
    bold_share = max(watch.trust - SAFE, 0.0)
    for i in range(len(q_filter.in_use)):
        q_filter.in_use[i] = safe_share * q_filter.safe[i] + bold_share * q_filter.bold[i]


@kernel_part
def _learn(learner: Learner) -> None:
    """Note this tick's lesson, and work out the correction for the far end of the window."""
    clock, taps = learner.clock[0], learner.q_filter.in_use
    wrap = len(learner.lessons) - 1
    now, far = clock.now, clock.now + learner.window
    learning = now >= clock.resume
    squared_error = squared_correction = 0.0
    for sensor in range(len(learner.errors)):
        error = learner.errors[sensor]
        correction = learner.corrections[now & wrap, sensor]
        lesson = correction + GAIN * error if learning else correction
        earlier = learner.lessons[(now - learner.comb_delay) & wrap, sensor]
        learner.lessons[now & wrap, sensor] = lesson + learner.comb_memory * (earlier - lesson)
        squared_error += error**2
        squared_correction += (_CORRECTION_WEIGHT * correction) ** 2
        filtered = 0.0
        for i in range(len(taps)):
            filtered += taps[i] * learner.lessons[(far - learner.first_tap - i) & wrap, sensor]
        learner.corrections[far & wrap, sensor] = clamp(filtered, -learner.largest, learner.largest)
    if learning:
        _follow_trust(learner, squared_error, squared_correction)


@kernel_part
def _search(learner: Learner) -> None:
    clock, search = learner.clock[0], learner.search
    if clock.now < clock.resume:
        secant.restart_round(search)
        return
    outcome = secant.search_on(search, clock.now, learner.errors)
    if outcome == secant.STEPPED:
        clock.resume = clock.now + secant.SETTLING
    elif outcome == secant.GAVE_UP:
        search.round[0].is_searching = False
        clock.resume = clock.now + _SETTLING


@kernel_part
def _correction(learner: Learner, tick: int, sensor: int) -> float:
    if learner.search.round[0].is_searching:
        return secant.searched_correction(learner.search, tick, sensor)
    return learner.corrections[tick & (len(learner.corrections) - 1), sensor]


@kernel_part
def _ticks_to_make_up(learner: Learner, skipped: int) -> int:
    """The corrections must keep their phase through a stall. After a long one they are dropped, to bound the work."""
    clock = learner.clock[0]
    if skipped > len(learner.lessons):
        for row in range(len(learner.lessons)):
            for sensor in range(learner.lessons.shape[1]):
                learner.lessons[row, sensor] = learner.corrections[row, sensor] = 0.0
        clock.now += skipped
        skipped = 0
    clock.resume = clock.now + skipped + _SETTLING
    return skipped


@kernel_part
def step(law: LearningLaw, angle: Array, targets: Array, skipped: int, voltage: Array) -> int:
    learner = law.learner
    missed = _ticks_to_make_up(learner, skipped) if skipped else 0
    now = learner.clock[0].now + missed
    _step_shortfall(law.shortfall)
    for sensor in range(len(angle)):  # without what the limits cost, so that saturation winds nothing up
        learner.errors[sensor] = targets[0, sensor] - angle[sensor] - law.shortfall.angle[sensor]
    for _ in range(1 + missed):
        if learner.search.round[0].is_searching:
            _search(learner)
        else:
            _learn(learner)
        learner.clock[0].now += 1
    for ahead in range(len(law.targets)):
        for sensor in range(len(angle)):
            law.targets[ahead, sensor] = targets[ahead, sensor] + _correction(learner, now + ahead, sensor)
    outcome = mpc.step(law.inner, angle, law.targets, skipped, voltage)
    for index in range(len(voltage)):
        law.shortfall.voltage[index] += mpc.lost_voltage(law.inner.observed, index)
    return outcome
