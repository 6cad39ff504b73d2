"""Repetitive control: each period's error corrects the targets of a later one.

    lesson(k)     = correction(k) + GAIN error(k)
    correction(k) = share Q[lesson](k - lag) + (1 - share) correction(k - lag)

The lag is a whole number of periods. The Q-filter is a zero-phase low-pass that stops learning at frequencies where
the model is too unsure for it to converge (learning_filter.py). There is a robust one and a wide-band one. The MPC
looks a window ahead, so each tick works out the correction for the window's far end.

The share is one at first, which learns fastest. Then it falls, which gives period averaging: what repeats is learnt as
fully as before, and less of the noise and jitter that do not.
"""

import math
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.settings import Tables
from pfsm_cli.controllers.mpc.settings import MpcSettings
from pfsm_cli.controllers.mpc.supervisor import LEARNING, WIDEBAND_LEARNING, Supervisor, is_on
from pfsm_cli.jit import clamp, kernel_part, records
from pfsm_cli.rig import Rig

GAIN = 0.5  # share of an error that is learnt in one lag
LARGEST_CORRECTION = 0.5  # of the sensor's half range
_INTERPOLATION_TAPS = 12
_INTERPOLATION_DELAY = _INTERPOLATION_TAPS // 2 - 1  # samples, besides the fraction
_LONGEST_CHOSEN_LAG = 200  # samples; a longer one learns too slowly, and has little that is aliased
_WHOLE_ENOUGH = 0.01  # samples
_FIRST_LAGS = 5  # with a share of one; they leave 3 % of the error
_LATER_SHARE = 0.5


class Place:
    now: int  # this tick's row of the lessons and corrections
    learnt: int  # ticks since learning began, or came back


class Repetitive(NamedTuple):
    robust: Array  # the Q-filters' taps, with the lag's fraction of a sample folded in
    wideband: Array
    plain: Array  # that fraction alone
    lessons: Array  # (length, sensors): a ring, whose length is a power of two
    corrections: Array  # likewise
    place: Array  # one `Place`
    window: int  # ticks that the MPC looks ahead
    first_ticks: int
    later_share: float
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
    robust = np.convolve(smoothing, _fractional_delay(fraction))
    length = 1 << (first_tap + len(robust) + window).bit_length()
    return Repetitive(
        robust=robust,
        wideband=np.convolve(tables.get("bold_smoothing", smoothing), _fractional_delay(fraction)),
        plain=_fractional_delay(fraction),
        lessons=np.zeros((length, rig.sensors)),
        corrections=np.zeros((length, rig.sensors)),
        place=records(Place),
        window=window,
        first_ticks=_FIRST_LAGS * int(whole),
        later_share=_LATER_SHARE if settings.comb else 1.0,
        first_tap=first_tap,
        largest=LARGEST_CORRECTION * float(rig.half_range.min()),
    )


@kernel_part
def _filtered(taps: Array, ring: Array, newest: int, sensor: int) -> float:
    total = 0.0
    for i in range(len(taps)):
        total += taps[i] * ring[(newest - i) & (len(ring) - 1), sensor]
    return total


@kernel_part
def _advance(learner: Repetitive) -> int:
    """Go on to the next tick, and return the row of the window's far end."""
    place, wrap = learner.place[0], len(learner.lessons) - 1
    place.now = (place.now + 1) & wrap
    return (place.now + learner.window) & wrap


@kernel_part
def _a_lag_before(learner: Repetitive, row: int, sensor: int) -> float:
    """The correction then."""
    newest = row - learner.first_tap - (len(learner.robust) - len(learner.plain)) // 2
    return _filtered(learner.plain, learner.corrections, newest, sensor)


@kernel_part
def learn(learner: Repetitive, supervisor: Supervisor, errors: Array, counts: bool) -> None:
    """Note this tick's lesson, and work out the correction for the far end of the window."""
    place, far = learner.place[0], _advance(learner)
    is_wanted = is_on(supervisor, LEARNING)
    place.learnt = place.learnt + 1 if is_wanted else 0
    share = 1.0 if place.learnt < learner.first_ticks else learner.later_share
    taps = learner.wideband if is_on(supervisor, WIDEBAND_LEARNING) else learner.robust
    for sensor in range(len(errors)):
        learnt = GAIN * errors[sensor] if counts else 0.0
        learner.lessons[place.now, sensor] = learner.corrections[place.now, sensor] + learnt
        fresh = _filtered(taps, learner.lessons, far - learner.first_tap, sensor)
        combed = share * fresh + (1 - share) * _a_lag_before(learner, far, sensor)
        learner.corrections[far, sensor] = clamp(combed, -learner.largest, learner.largest) if is_wanted else 0.0


@kernel_part
def hold(learner: Repetitive) -> None:
    """The corrections go round without the Q-filter, which would wear them away."""
    place, far = learner.place[0], _advance(learner)
    for sensor in range(learner.lessons.shape[1]):
        learner.lessons[place.now, sensor] = learner.corrections[place.now, sensor]
        learner.corrections[far, sensor] = _a_lag_before(learner, far, sensor)


@kernel_part
def correction(learner: Repetitive, ahead: int, sensor: int) -> float:
    return learner.corrections[(learner.place[0].now + ahead) & (len(learner.corrections) - 1), sensor]
