"""Repetitive control: each period's error corrects the targets of a later one.

correction(k) = smooth[correction + GAIN error](k - lag), where the lag is a whole number of periods.
"""

import math
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.jit import clamp, kernel_part, multiply

GAIN = 0.5
_INTERPOLATION_TAPS = 12
_LONGEST_CHOSEN_LAG = 200  # samples
_WATCHED = 60  # ticks, at least, over which the error is judged
_SETTLING = 40  # ticks, at the start or after a stall, whose error will not come again
_RISE, _FORGIVENESS = 1 / 1000, 1 / 100_000  # per tick: of trust, and of its ceiling
_SETBACK = 0.875  # the new ceiling, over the trust at which the error grew
_NO_TRUST = 0.05
_CORRECTION_WEIGHT = 0.25  # in the error that is judged; where the mirror hardly answers, growth shows only there
_SMALL_ERROR = 0.08  # rms, of the largest correction; with more, the model is too far off for the bold filter
TICK, _RESUME = range(2)  # entries of `Learner.clock`
_TRUST, _CEILING, _ENERGY, _COUNT, _UNLEARNT, _BEST, _LAG, _SPAN = range(8)  # of `Learner.watch`
_IN_USE, _SAFE, _BOLD = range(3)  # rows of `Learner.taps`


class Learner(NamedTuple):
    taps: Array  # (3, taps)
    ring: Array  # (2, length, axes): corrections, and what they are made from; the length is a power of two
    shortfall: Array  # the loop's state to [its next state; the angle lost], transposed
    work: Array  # (2, ...): that input and output
    clock: Array
    watch: Array
    lag: int  # from a correction back to the entry under the first tap; 0 if learning is off
    largest: float


def _lag(period: float, least: int) -> float:
    """Whole periods, at least `least` samples; more if that comes nearer to a whole number of samples.

    Interpolation repeats the harmonics below Nyquist, but only a whole lag repeats those that are aliased.
    """
    first = math.ceil(least / period)
    lags = period * np.arange(first, max(first, int(_LONGEST_CHOSEN_LAG / period)) + 1)
    return float(lags[np.argmin(np.maximum(np.abs(lags - np.round(lags)), 0.01))])


def _fractional_delay(fraction: float) -> Array:
    """Lagrange taps for a delay of 5 + `fraction` samples. Their gain never exceeds one."""
    nodes, delay = np.arange(_INTERPOLATION_TAPS), _INTERPOLATION_TAPS // 2 - 1 + fraction
    return np.array([np.prod((delay - nodes[nodes != i]) / (i - nodes[nodes != i])) for i in nodes])


def make_learner(
    safe: Array, bold: Array, shortfall: Array, period: float | None, window: int, largest: float
) -> Learner:
    """`safe` and `bold` are zero-phase FIRs, and `shortfall` as in `Learner`, not transposed. Off without a period."""
    axes = shortfall.shape[0] - shortfall.shape[1]
    taps, lag = np.zeros((3, 0)), 0
    if period and len(safe):
        centre = len(safe) // 2 + _INTERPOLATION_TAPS // 2 - 1
        whole, fraction = divmod(round(_lag(period, window + centre + 1), 9), 1)
        taps = np.array([np.convolve(each, _fractional_delay(fraction)) for each in (safe, safe, bold)])
        lag = int(whole) - centre
    watch = np.zeros(8)
    watch[[_TRUST, _CEILING, _BEST, _LAG]] = 1, 2, np.inf, lag + taps.shape[1] // 2
    watch[_SPAN] = max(watch[_LAG], _WATCHED)
    return Learner(
        taps=taps,
        ring=np.zeros((2, 1 << (lag + taps.shape[1] + window).bit_length(), axes)),
        shortfall=shortfall.T.copy(),
        work=np.zeros((2, len(shortfall))),
        clock=np.array([0, _SETTLING], dtype=np.int64),
        watch=watch,
        lag=lag,
        largest=largest,
    )


@kernel_part
def _set_trust(learner: Learner, trust: float) -> None:
    """At 2 the bold filter is in use, at 1 the safe one, and at 0 none."""
    taps, learner.watch[_TRUST] = learner.taps, trust
    for i in range(taps.shape[1]):
        taps[_IN_USE, i] = min(trust, 2 - trust) * taps[_SAFE, i] + max(trust - 1, 0.0) * taps[_BOLD, i]


@kernel_part
def pause(learner: Learner, ticks: int) -> None:
    """Learn nothing from the next ticks, nor until the loop has settled after them."""
    learner.clock[_RESUME] = learner.clock[TICK] + ticks + _SETTLING


@kernel_part
def _judge(learner: Learner) -> None:
    """No filter is safe against every model error, so trust rises step by step, and falls when the error grows.

    The first lag gives the error without learning. Errors are compared as squares, summed over the axes.
    """
    watch, trust = learner.watch, learner.watch[_TRUST]
    watch[_COUNT] += 1
    small = learner.ring.shape[2] * (_SMALL_ERROR * learner.largest) ** 2
    allowed = min(4 * watch[_BEST], small if trust > 1 else 2 * watch[_UNLEARNT])
    harmful = trust > _NO_TRUST and watch[_ENERGY] > allowed * watch[_SPAN]
    if watch[_COUNT] < watch[_LAG if harmful else _SPAN]:
        return
    ticks, energy = watch[_COUNT], watch[_ENERGY] / watch[_COUNT]
    watch[_ENERGY] = watch[_COUNT] = 0.0
    if watch[_UNLEARNT] == 0 or trust <= _NO_TRUST:  # with nothing learnt, it is the surroundings that changed
        watch[_UNLEARNT], watch[_CEILING], harmful = energy, max(watch[_CEILING], 1.0), False
    if harmful:
        watch[_BEST], watch[_CEILING] = np.inf, _SETBACK * trust
        _set_trust(learner, min(0.8 * trust, 1.0))
        pause(learner, int(watch[_LAG]))  # the corrections under way are not the new filter's doing
    else:
        watch[_BEST] = min(1.02 * watch[_BEST], energy)
        watch[_CEILING] = min(watch[_CEILING] + _FORGIVENESS * ticks, 2.0)
        _set_trust(learner, max(min(trust + _RISE * ticks, watch[_CEILING], 2.0 if energy < small else 1.0), 0.0))


@kernel_part
def learn(learner: Learner, axis: int, error: float, window: int) -> None:
    """Note this tick's error, and work out the correction for the far end of the window.

    The angle lost to limits is taken off the error, so saturation teaches nothing and nothing winds up.
    """
    taps, ring, now = learner.taps, learner.ring, learner.clock[TICK]
    mask, axes = ring.shape[1] - 1, ring.shape[2]
    lost = learner.work[1, learner.work.shape[1] - axes + axis]
    ring[1, now & mask, axis] = ring[0, now & mask, axis]
    if now >= learner.clock[_RESUME]:
        ring[1, now & mask, axis] += GAIN * (error - lost)
        learner.watch[_ENERGY] += (error - lost) ** 2 + (_CORRECTION_WEIGHT * ring[0, now & mask, axis]) ** 2
        if axis == axes - 1:
            _judge(learner)
    total = 0.0
    for i in range(taps.shape[1]):
        total += taps[_IN_USE, i] * ring[1, (now + window - learner.lag - i) & mask, axis]
    ring[0, (now + window) & mask, axis] = clamp(total, -learner.largest, learner.largest)


@kernel_part
def note_lost_voltage(learner: Learner, axis: int, lost: float) -> None:
    work = learner.work
    work[1, work.shape[1] - 2 * learner.ring.shape[2] + axis] += lost


@kernel_part
def next_tick(learner: Learner) -> None:
    """Step the model of what the limits have cost; its last rows are then this tick's lost angle."""
    work = learner.work
    for i in range(work.shape[1]):
        work[0, i] = work[1, i] if abs(work[1, i]) > 1e-100 else 0.0  # subnormal numbers are slow
    multiply(learner.shortfall, work[0], work[1])
