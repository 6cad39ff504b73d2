"""Repetitive control: each period's error corrects the targets of a later one.

    lesson(k)     = correction(k) + GAIN error(k)
    correction(k) = Q[lesson](k - lag)

The lag is a whole number of periods. The Q-filter is a zero-phase low-pass that stops learning at frequencies where
the model is too unsure for it to converge (design/learning_filter.py). There is a safe one and a bold one. The MPC
looks a window ahead, so each tick works out the correction for the window's far end.

A lag of several periods would also learn between the reference's harmonics, where there is nothing to gain and
hysteresis can make it diverge. A comb filter, which averages each lesson with those of earlier periods, stops that.
"""

import math
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.mpc.settings import MpcSettings
from pfsm_cli.control.mpc.supervisor import BOLD_LEARNING, LEARNING, Supervisor, is_on
from pfsm_cli.control.options import Tables
from pfsm_cli.jit import clamp, kernel_part, records
from pfsm_cli.rig import Rig

GAIN = 0.5  # share of an error that is learnt in one lag
LARGEST_CORRECTION = 0.5  # of the sensor's half range
_INTERPOLATION_TAPS = 12
_INTERPOLATION_DELAY = _INTERPOLATION_TAPS // 2 - 1  # samples, besides the fraction
_LONGEST_CHOSEN_LAG = 200  # samples; a longer one learns too slowly, and has little that is aliased
_WHOLE_ENOUGH = 0.01  # samples
_COMB_SHARE = 3.0  # of a new lesson, times the repeats in a lag; it halves the gain between harmonics


class Place:
    now: int  # this tick's row of the lessons and corrections


class Repetitive(NamedTuple):
    safe: Array  # the Q-filters' taps, with the lag's fraction of a sample folded in
    bold: Array
    plain: Array  # that fraction alone
    lessons: Array  # (length, sensors): a ring, whose length is a power of two
    corrections: Array  # likewise
    place: Array  # one `Place`
    window: int  # ticks that the MPC looks ahead
    comb_delay: int  # ticks
    comb_memory: float  # share of the lesson of that many ticks ago in the new one; 0 with no comb
    first_tap: int  # ticks from a correction back to the lesson under the Q-filter's first tap
    largest: float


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


def make_repetitive(settings: MpcSettings, tables: Tables, rig: Rig, period: float) -> Repetitive:
    """`period` is the reference's, in samples."""
    smoothing = tables["smoothing"]
    window = settings.horizon + settings.tail
    filter_delay = len(smoothing) // 2 + _INTERPOLATION_DELAY
    whole, fraction = divmod(round(_lag(period, window + filter_delay + 1), 9), 1)
    first_tap = int(whole) - filter_delay
    safe = np.convolve(smoothing, _fractional_delay(fraction))
    length = 1 << (first_tap + len(safe) + window).bit_length()
    repeat = _shortest_repeat(period, int(whole))
    return Repetitive(
        safe=safe,
        bold=np.convolve(tables.get("bold_smoothing", smoothing), _fractional_delay(fraction)),
        plain=_fractional_delay(fraction),
        lessons=np.zeros((length, rig.sensors)),
        corrections=np.zeros((length, rig.sensors)),
        place=records(Place),
        window=window,
        comb_delay=repeat,
        comb_memory=max(1 - _COMB_SHARE / (1 + whole / repeat), 0.0) if settings.comb else 0.0,
        first_tap=first_tap,
        largest=LARGEST_CORRECTION * float(rig.half_range.min()),
    )


@kernel_part
def _filtered(taps: Array, lessons: Array, newest: int, sensor: int) -> float:
    total = 0.0
    for i in range(len(taps)):
        total += taps[i] * lessons[(newest - i) & (len(lessons) - 1), sensor]
    return total


@kernel_part
def learn(learner: Repetitive, supervisor: Supervisor, errors: Array, counts: bool) -> None:
    """Note this tick's lesson, and work out the correction for the far end of the window."""
    place, wrap = learner.place[0], len(learner.lessons) - 1
    now = (place.now + 1) & wrap
    far = (now + learner.window) & wrap
    taps = learner.bold if is_on(supervisor, BOLD_LEARNING) else learner.safe
    for sensor in range(len(errors)):
        lesson = learner.corrections[now, sensor] + (GAIN * errors[sensor] if counts else 0.0)
        earlier = learner.lessons[(now - learner.comb_delay) & wrap, sensor]
        learner.lessons[now, sensor] = lesson + learner.comb_memory * (earlier - lesson)
        filtered = _filtered(taps, learner.lessons, far - learner.first_tap, sensor)
        is_wanted = is_on(supervisor, LEARNING)
        learner.corrections[far, sensor] = clamp(filtered, -learner.largest, learner.largest) if is_wanted else 0.0
    place.now = now


@kernel_part
def correction(learner: Repetitive, ahead: int, sensor: int) -> float:
    return learner.corrections[(learner.place[0].now + ahead) & (len(learner.corrections) - 1), sensor]


@kernel_part
def hold(learner: Repetitive) -> None:
    """The corrections go round without the Q-filter, which would wear them away."""
    place, wrap = learner.place[0], len(learner.lessons) - 1
    place.now = (place.now + 1) & wrap
    far = (place.now + learner.window) & wrap
    newest = far - learner.first_tap - (len(learner.safe) - len(learner.plain)) // 2
    for sensor in range(learner.lessons.shape[1]):
        learner.lessons[place.now, sensor] = learner.corrections[place.now, sensor]
        learner.corrections[far, sensor] = _filtered(learner.plain, learner.lessons, newest, sensor)
