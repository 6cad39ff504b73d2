"""Repetitive control around the MPC: each period's error corrects the targets of a later one.

correction(k) = smooth[correction + GAIN error](k - lag), where the lag is a whole number of periods.
"""

import math
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.linear_form import shortfall_model
from pfsm_cli.control.mpc import law as mpc
from pfsm_cli.control.mpc.settings import MpcSettings
from pfsm_cli.control.mpc.trust import HARMFUL, TRUST, WAITING, judge, make_watch
from pfsm_cli.jit import clamp, kernel, kernel_part, multiply
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig

GAIN = 0.5
_INTERPOLATION_TAPS = 12
_LONGEST_CHOSEN_LAG = 200  # samples
_SETTLING = 40  # ticks, at the start or after a stall, whose error will not come again
_LARGEST_CORRECTION, _SMALL_ERROR = 0.5, 0.04  # of the sensor's half range
_CORRECTION_WEIGHT = 0.25  # in the error that is judged; where the mirror hardly answers, growth shows only there
_NOW, _RESUME = range(2)  # entries of `clock`
_IN_USE, _SAFE, _BOLD = range(3)  # rows of `taps`
_CORRECTIONS, _LESSONS = range(2)  # rows of `ring`


class LearningLaw(NamedTuple):
    inner: mpc.MpcLaw
    taps: Array
    ring: Array  # (2, length, axes); the length is a power of two
    targets: Array  # (window + 1, axes), corrected
    shortfall: Array  # the loop's state to [its next state; the angle lost to limits], transposed
    work: Array  # (2, ...): that input and output
    clock: Array
    watch: Array
    lag: int  # from a correction back to the lesson under the first tap
    largest: float


def table_shapes(settings: MpcSettings, rig: Rig, tables: dict[str, Array]) -> dict[str, tuple[int | None, ...]]:
    bold = {"bold_smoothing": np.shape(tables.get("smoothing", []))} if "bold_smoothing" in tables else {}
    return mpc.table_shapes(settings, rig, tables) | {"smoothing": (None,)} | bold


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


def make_law(
    settings: MpcSettings, tables: dict[str, Array], model: Model, rig: Rig, period: float | None
) -> LearningLaw | mpc.MpcLaw:
    """The bare MPC, unless the plan learns and the trajectory has a period."""
    inner, safe = mpc.make_law(settings, tables, model, rig), tables["smoothing"]
    if not (period and len(safe)):
        return inner
    window, centre = settings.horizon + settings.tail, len(safe) // 2 + _INTERPOLATION_TAPS // 2 - 1
    whole, fraction = divmod(round(_lag(period, window + centre + 1), 9), 1)
    filters = safe, safe, tables.get("bold_smoothing", safe)
    taps, lag = np.array([np.convolve(each, _fractional_delay(fraction)) for each in filters]), int(whole) - centre
    shortfall, half_range = shortfall_model(tables["advance"], tables["expect"]), float(rig.half_range.min())
    return LearningLaw(
        inner=inner,
        taps=taps,
        ring=np.zeros((2, 1 << (lag + taps.shape[1] + window).bit_length(), rig.axes)),
        targets=np.zeros((window + 1, rig.axes)),
        shortfall=shortfall.T.copy(),
        work=np.zeros((2, len(shortfall))),
        clock=np.array([0, _SETTLING], dtype=np.int64),
        watch=make_watch(lag + taps.shape[1] // 2, rig.axes * (_SMALL_ERROR * half_range) ** 2),
        lag=lag,
        largest=_LARGEST_CORRECTION * half_range,
    )


@kernel_part
def _step_shortfall(law: LearningLaw) -> None:
    """Step the model of what the limits have cost; its last rows are then this tick's lost angle."""
    work = law.work
    for i in range(work.shape[1]):
        work[0, i] = work[1, i] if abs(work[1, i]) > 1e-100 else 0.0  # subnormal numbers are slow
    multiply(law.shortfall, work[0], work[1])


@kernel_part
def _follow_trust(law: LearningLaw, error: float) -> None:
    verdict, taps = judge(law.watch, error), law.taps
    if verdict == HARMFUL:  # the corrections under way are not the new filter's doing
        law.clock[_RESUME] = law.clock[_NOW] + law.lag + taps.shape[1] // 2 + _SETTLING
    trust = law.watch[TRUST]
    for i in range(0 if verdict == WAITING else taps.shape[1]):
        taps[_IN_USE, i] = min(trust, 2 - trust) * taps[_SAFE, i] + max(trust - 1, 0.0) * taps[_BOLD, i]


@kernel_part
def _learn(law: LearningLaw, angle: Array, targets: Array) -> None:
    """Note this tick's lesson, and work out the correction for the far end of the window.

    The angle lost to limits is taken off the error, so saturation teaches nothing and nothing winds up.
    """
    taps, ring, now, axes = law.taps, law.ring, law.clock[_NOW], len(angle)
    mask, far, judged = ring.shape[1] - 1, now + len(law.targets) - 1, 0.0
    learning = now >= law.clock[_RESUME]
    for axis in range(axes):
        error = targets[0, axis] - angle[axis] - law.work[1, law.work.shape[1] - axes + axis]
        correction, total = ring[_CORRECTIONS, now & mask, axis], 0.0
        ring[_LESSONS, now & mask, axis] = correction + GAIN * error if learning else correction
        judged += error**2 + (_CORRECTION_WEIGHT * correction) ** 2
        for i in range(taps.shape[1]):
            total += taps[_IN_USE, i] * ring[_LESSONS, (far - law.lag - i) & mask, axis]
        ring[_CORRECTIONS, far & mask, axis] = clamp(total, -law.largest, law.largest)
    if learning:
        _follow_trust(law, judged)
    law.clock[_NOW] += 1


@kernel
def step(law: LearningLaw, angle: Array, targets: Array, skipped: int, voltage: Array) -> int:
    now, axes, ring = law.clock[_NOW] + skipped, len(angle), law.ring
    if skipped:
        law.clock[_RESUME] = now + _SETTLING
    _step_shortfall(law)
    for _ in range(1 + skipped):
        _learn(law, angle, targets)
    for ahead in range(len(law.targets)):
        row = (now + ahead) & (ring.shape[1] - 1)
        for axis in range(axes):
            law.targets[ahead, axis] = targets[ahead, axis] + ring[_CORRECTIONS, row, axis]
    outcome = mpc.step(law.inner, angle, law.targets, skipped, voltage)
    for axis in range(axes):
        law.work[1, law.work.shape[1] - 2 * axes + axis] += mpc.lost_voltage(law.inner, axis)
    return outcome
