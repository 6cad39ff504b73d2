"""Turns set-points, which come when they like, into a smooth reference whose future is known.

    set-points → a straight ramp to the newest → a short smoothing window (FIR) → reference

For a lone set-point the ramp is as steep as the slew limit allows, so the window shapes the move. In a steady stream
it lasts until the next set-point is due, which joins them by straight lines, one interval late. Both stages only
average, so the reference never passes beyond the set-points, and it rests at the last one.
"""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.jit import kernel_part, records
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig

_SLOWEST_STREAM = 0.11  # s between set-points, so that a camera at 10 Hz counts
_PAUSE = 4.0  # a gap of this many intervals ends a stream
_MEAN_GAPS = 8  # over which the interval is averaged
_STRETCH = 1.1  # of a stream's ramp, so that a set-point that is a little late leaves no halt
_SLEW_SHARE = 0.7  # of the slew limit that a ramp may ask for; hysteresis and feedback need the rest
_LEAST_WINDOW = 7  # ticks; a shorter move has much near the Nyquist frequency, where a model is poor
_MOST_WINDOW = 128  # ticks; this bounds the work
_RESONANT_GAIN = 2.0  # over the static gain


class Ramp:
    """Times are in ticks."""

    elapsed: int  # since the last set-point
    duration: float
    streak: int  # set-points in a row that may belong to a stream
    interval: float  # the mean gap between them
    slowest_stream: float


class Shaper(NamedTuple):
    ramp: Array  # one `Ramp`
    start: Array  # (axes,): where the ramp began,
    goal: Array  # where it ends,
    fastest: Array  # and the most that it may change per tick
    window: Array  # weights that sum to one
    line: Array  # (len(window) + ahead, axes): the ramp, oldest first; now is at len(window) - 1


def first_resonance(model: Model, rig: Rig) -> float:
    """Hz; the Nyquist frequency if there is none below it."""
    frequencies = np.geomspace(rig.rate / _MOST_WINDOW, rig.rate / 2, 400)
    gains = np.linalg.norm(model.response(frequencies) @ np.linalg.pinv(model.static_gain()), 2, axis=(1, 2))
    past_peak = (gains[:-1] > _RESONANT_GAIN) & (gains[1:] < gains[:-1])
    return float(frequencies[np.argmax(past_peak)] if past_peak.any() else frequencies[-1])


def smoothing_window(model: Model, rig: Rig) -> Array:
    """Hann's, at least two periods of the first resonance long: its spectrum is then next to nothing from there up."""
    length = int(np.clip(round(2 * rig.rate / first_resonance(model, rig)) - 1, _LEAST_WINDOW, _MOST_WINDOW))
    weights = np.sin(np.pi * np.arange(1, length + 1) / (length + 1)) ** 2
    return weights / weights.sum()


def make_shaper(model: Model, rig: Rig, ahead: int, resting: Array) -> Shaper:
    """It starts at the angles `resting`, and fills `ahead` rows of preview."""
    volts_per_half_range = np.abs(np.linalg.pinv(model.static_gain() / rig.half_range[:, None])).sum(axis=1).max()
    window = smoothing_window(model, rig)
    return Shaper(
        ramp=records(Ramp, elapsed=len(window), duration=1.0, slowest_stream=_SLOWEST_STREAM * rig.rate),
        start=np.array(resting, dtype=float),
        goal=np.array(resting, dtype=float),
        fastest=_SLEW_SHARE * rig.slew_per_tick / volts_per_half_range * rig.half_range,
        window=window,
        line=np.tile(resting, (len(window) + ahead, 1)).astype(float),
    )


@kernel_part
def _on_ramp(shaper: Shaper, axis: int, elapsed: int) -> float:
    share_left = max(1 - elapsed / shaper.ramp[0].duration, 0.0)
    return shaper.goal[axis] + share_left * (shaper.start[axis] - shaper.goal[axis])


@kernel_part
def pass_time(shaper: Shaper, ticks: int) -> None:
    """Call it first on each tick, with the number of ticks since the last call."""
    ramp: Ramp = shaper.ramp[0]
    ramp.elapsed += ticks
    now = len(shaper.window) - 1
    for row in range(now + 1):
        for axis in range(len(shaper.goal)):
            if row + ticks <= now:
                shaper.line[row, axis] = shaper.line[row + ticks, axis]
            else:
                shaper.line[row, axis] = _on_ramp(shaper, axis, ramp.elapsed + row - now)


@kernel_part
def _time_to_next(ramp: Ramp, lone: bool) -> float:
    """Ticks until another set-point is due, or 1 if none is. It takes three in a row to make a stream."""
    gap = ramp.elapsed
    if lone or gap > ramp.slowest_stream:
        ramp.streak = 0 if lone else 1
        return 1.0
    if ramp.streak > 1 and gap > _PAUSE * ramp.interval:
        ramp.streak = 1
    ramp.streak += 1
    ramp.interval += (gap - ramp.interval) / min(max(ramp.streak - 1, 1), _MEAN_GAPS)
    return _STRETCH * ramp.interval if ramp.streak > 2 else 1.0


@kernel_part
def aim(shaper: Shaper, set_point: Array, lone: bool) -> None:
    """Head for a set-point within the limits. A `lone` one is never taken for part of a stream."""
    ramp: Ramp = shaper.ramp[0]
    ramp.duration = _time_to_next(ramp, lone)
    ramp.elapsed = 0
    for axis in range(len(set_point)):
        shaper.start[axis] = shaper.line[len(shaper.window) - 1, axis]
        shaper.goal[axis] = set_point[axis]
        ramp.duration = max(ramp.duration, abs(set_point[axis] - shaper.start[axis]) / shaper.fastest[axis])


@kernel_part
def rest_at(shaper: Shaper, angles: Array) -> None:
    """Take over from something else that has brought the reference to `angles`."""
    for axis in range(len(angles)):
        shaper.start[axis] = shaper.goal[axis] = angles[axis]
        for row in range(len(shaper.window)):
            shaper.line[row, axis] = angles[axis]


@kernel_part
def has_arrived(shaper: Shaper) -> bool:
    ramp: Ramp = shaper.ramp[0]
    return ramp.elapsed >= ramp.duration + len(shaper.window) - 1


@kernel_part
def shape(shaper: Shaper, targets: Array) -> None:
    """Fill rows 0 to `ahead` of `targets`."""
    window, line = shaper.window, shaper.line
    now = len(window) - 1
    for axis in range(len(shaper.goal)):
        goal = shaper.goal[axis]
        for row in range(now + 1, len(line)):
            line[row, axis] = _on_ramp(shaper, axis, shaper.ramp[0].elapsed + row - now)
        for ahead in range(len(line) - now):
            short_by = 0.0
            if line[ahead, axis] != goal or ahead <= now:  # else the rest of the line is at the goal
                for i in range(len(window)):
                    short_by += window[i] * (goal - line[ahead + i, axis])
            targets[ahead, axis] = goal - short_by
