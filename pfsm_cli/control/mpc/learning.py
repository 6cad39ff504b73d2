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
_WATCHED = 200  # ticks, at least, over which the error is judged
_TRUST, _ENERGY, _COUNT, _UNLEARNT, _LAG, _SPAN = range(6)
_SETTLING = 40  # ticks at the start whose error will not come again


class Learner(NamedTuple):
    taps: Array  # empty if learning is off
    ring: Array  # (2, length, axes): corrections, and what they are made from; the length is a power of two
    shortfall: Array  # the loop's state to [its next state; the angle lost], transposed
    work: Array  # (2, ...): that input and output
    clock: Array  # the present tick
    watch: Array
    lag: int  # from a correction back to the entry under the first tap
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


def make_learner(smoothing: Array, shortfall: Array, period: float | None, window: int, largest: float) -> Learner:
    """`smoothing` is a zero-phase FIR, and `shortfall` as in `Learner`, not transposed. Off without a period."""
    axes = shortfall.shape[0] - shortfall.shape[1]
    taps, lag = np.zeros(0), 0
    if period and len(smoothing):
        centre = len(smoothing) // 2 + _INTERPOLATION_TAPS // 2 - 1
        whole, fraction = divmod(round(_lag(period, window + centre + 1), 9), 1)
        taps, lag = np.convolve(smoothing, _fractional_delay(fraction)), int(whole) - centre
    ring = np.zeros((2, 1 << (lag + len(taps) + window).bit_length(), axes))
    work, watch = (
        np.zeros((2, len(shortfall))),
        np.array([1, 0, 0, 0, axes * (lag + len(taps) // 2), axes * max(lag, _WATCHED)], dtype=float),
    )
    return Learner(taps, ring, shortfall.T.copy(), work, np.zeros(1, dtype=np.int64), watch, lag, largest)


@kernel_part
def _watch(watch: Array, error: float) -> None:
    """No filter is safe against every model error, so learning is held back while it does more harm than good.

    The first lag gives the error without learning. While the error is well above it, corrections leak away.
    """
    watch[_ENERGY], watch[_COUNT] = watch[_ENERGY] + error**2, watch[_COUNT] + 1
    harmful = watch[_ENERGY] > 2 * watch[_UNLEARNT] * watch[_SPAN] and watch[_TRUST] > 0.05
    if watch[_COUNT] < watch[_LAG if harmful else _SPAN]:
        return
    if watch[_UNLEARNT] == 0 or watch[_TRUST] <= 0.05:  # with nothing learnt, it is the surroundings that changed
        watch[_UNLEARNT], harmful = watch[_ENERGY] / watch[_COUNT], False
    watch[_TRUST] = 0.8 * watch[_TRUST] if harmful else min(watch[_TRUST] + 0.005, 1.0)
    watch[_ENERGY] = watch[_COUNT] = 0.0


@kernel_part
def learn(learner: Learner, axis: int, error: float, window: int) -> None:
    """Note this tick's error, and work out the correction for the far end of the window.

    The angle lost to limits is taken off the error, so saturation teaches nothing and nothing winds up.
    """
    taps, ring, now = learner.taps, learner.ring, learner.clock[0]
    mask, axes = ring.shape[1] - 1, ring.shape[2]
    lost = learner.work[1, learner.work.shape[1] - axes + axis]
    ring[1, now & mask, axis] = ring[0, now & mask, axis]
    if now >= _SETTLING and not math.isnan(error):
        ring[1, now & mask, axis] += GAIN * (error - lost)
        _watch(learner.watch, error - lost)
    total = 0.0
    for i in range(len(taps)):
        total += taps[i] * ring[1, (now + window - learner.lag - i) & mask, axis]
    ring[0, (now + window) & mask, axis] = clamp(learner.watch[_TRUST] * total, -learner.largest, learner.largest)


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
