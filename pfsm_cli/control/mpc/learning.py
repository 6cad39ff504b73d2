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
from pfsm_cli.jit import ON_HOST, TINY, clamp, kernel_part, multiply, records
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


class Clock:
    now: int  # this tick's row of the lessons and corrections
    phase: int  # its place in the search's repeat
    settling: int  # ticks until errors are learnt
    missed: int  # ticks with no reading since the last step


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
        clock=records(Clock, settling=_SETTLING),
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
        shortfall.state[i] = value if abs(value) > TINY else 0.0
    multiply(shortfall.stepping, shortfall.state, shortfall.stepped)


@kernel_part
def _follow_trust(learner: Learner, error: float, correction: float) -> None:
    """Have this tick's squared error and weighted correction judged, and blend the Q-filter to suit."""
    watch, clock, q_filter = learner.watch[0], learner.clock[0], learner.q_filter
    verdict = judge(watch, error, correction)
    if verdict == WAITING:
        return
    if verdict == HARMFUL:  # the corrections under way are not the new filter's doing
        clock.settling = watch.period + _SETTLING
    safe_share = min(watch.trust, BOLD - watch.trust)
    bold_share = max(watch.trust - SAFE, 0.0)
    for i in range(len(q_filter.in_use)):
        q_filter.in_use[i] = safe_share * q_filter.safe[i] + bold_share * q_filter.bold[i]


@kernel_part
def _note_lesson(learner: Learner, sensor: int, learnt: float) -> None:
    """Note this tick's lesson, and work out the correction for the far end of the window."""
    taps, wrap = learner.q_filter.in_use, len(learner.lessons) - 1
    now = learner.clock[0].now
    far = now + learner.window
    lesson = learner.corrections[now, sensor] + learnt
    earlier = learner.lessons[(now - learner.comb_delay) & wrap, sensor]
    learner.lessons[now, sensor] = lesson + learner.comb_memory * (earlier - lesson)
    filtered = 0.0
    for i in range(len(taps)):
        filtered += taps[i] * learner.lessons[(far - learner.first_tap - i) & wrap, sensor]
    learner.corrections[far & wrap, sensor] = clamp(filtered, -learner.largest, learner.largest)


@kernel_part
def _learn(learner: Learner) -> None:
    clock = learner.clock[0]
    squared_error = squared_correction = 0.0
    for sensor in range(len(learner.errors)):
        squared_error += learner.errors[sensor] ** 2
        squared_correction += (_CORRECTION_WEIGHT * learner.corrections[clock.now, sensor]) ** 2
        _note_lesson(learner, sensor, 0.0 if clock.settling else GAIN * learner.errors[sensor])
    if not clock.settling:
        _follow_trust(learner, squared_error, squared_correction)


@kernel_part
def _search(learner: Learner) -> None:
    clock, search = learner.clock[0], learner.search
    if clock.settling:
        secant.restart_round(search)
        return
    outcome = secant.search_on(search, clock.phase, learner.errors)
    if outcome == secant.STEPPED:
        clock.settling = secant.SETTLING
    elif outcome == secant.GAVE_UP:
        search.round[0].is_searching = False
        clock.settling = _SETTLING


@kernel_part
def _correction(learner: Learner, ahead: int, sensor: int) -> float:
    clock = learner.clock[0]
    if learner.search.round[0].is_searching:
        return secant.searched_correction(learner.search, clock.phase + ahead, sensor)
    return learner.corrections[(clock.now + ahead) & (len(learner.corrections) - 1), sensor]


@kernel_part
def _pass_time(learner: Learner, ticks: int) -> None:
    clock = learner.clock[0]
    clock.now = (clock.now + ticks) & (len(learner.lessons) - 1)
    if learner.search.repeat:
        clock.phase = (clock.phase + ticks) % learner.search.repeat


@kernel_part
def _miss_lesson(learner: Learner) -> None:
    """The corrections keep their phase. After a long gap they are dropped, which bounds the work of a stall."""
    clock = learner.clock[0]
    clock.settling = _SETTLING
    if clock.missed < len(learner.lessons):
        for sensor in range(len(learner.errors)):
            _note_lesson(learner, sensor, 0.0)
    elif clock.missed == len(learner.lessons):
        for row in range(len(learner.lessons)):
            for sensor in range(len(learner.errors)):
                learner.lessons[row, sensor] = learner.corrections[row, sensor] = 0.0
    clock.missed += 1
    _pass_time(learner, 1)


@kernel_part
def coast(law: LearningLaw) -> None:
    _miss_lesson(law.learner)
    mpc.coast(law.inner)


@kernel_part
def step(law: LearningLaw, angle: Array, targets: Array, skipped: int, voltage: Array) -> int:
    learner, clock = law.learner, law.learner.clock[0]
    if ON_HOST and skipped:
        for _ in range(min(skipped, len(learner.lessons) + 1)):
            _miss_lesson(learner)
        _pass_time(learner, skipped - clock.missed)
    _step_shortfall(law.shortfall)
    for sensor in range(len(angle)):  # without what the limits cost, so that saturation winds nothing up
        learner.errors[sensor] = targets[0, sensor] - angle[sensor] - law.shortfall.angle[sensor]
    if learner.search.round[0].is_searching:
        _search(learner)
    else:
        _learn(learner)
    for ahead in range(len(law.targets)):
        for sensor in range(len(angle)):
            law.targets[ahead, sensor] = targets[ahead, sensor] + _correction(learner, ahead, sensor)
    clock.settling = max(clock.settling - 1, 0)
    clock.missed = 0
    _pass_time(learner, 1)
    outcome = mpc.step(law.inner, angle, law.targets, skipped, voltage)
    for index in range(len(voltage)):
        law.shortfall.voltage[index] += mpc.lost_voltage(law.inner.observed, index)
    return outcome
