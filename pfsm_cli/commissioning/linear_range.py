"""How far the mirror may go: steps of growing size towards each sensor's ends, with a small tone on each step.

The tone's response is the slope of the sensor's curve there. Hysteresis bends a large sweep as saturation does, but it
hardly changes that slope; and a tone can be put where the bench is quiet. A step only grows while the slope holds,
so that the mirror never goes far past what the sensor can see.

The steps are played twice, the second time with the tone reversed. The difference has the tone alone, without the
ringing that they leave in a soft mirror.
"""

import itertools
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.commissioning.experiments import Experiments
from pfsm_cli.commissioning.probe import Rest, voltage_room
from pfsm_cli.commissioning.spectra import angles_of, bands, filtered, has_reading, ticks
from pfsm_cli.errors import CheckError, DeviceError
from pfsm_cli.rig import Rig

LINEAR = 0.8  # slope, over that at rest, down to which a sensor counts as linear
# The next step over the last, by the slope found. It then stays well within the level at which a tanh flattens.
_BENT, _STRAIGHT = 0.85, 0.95
_GROWTH = (1.4, 2.0)
_USED = 0.85  # of the way from rest to the nearer end of the sensor's range
_PEAKS = 2.0  # times the disturbance's rms, kept free for it
_LEAST_ROOM = 0.05
_FIRST_STEP = 0.18
_NEAR_ENOUGH = 0.85  # of the room or of the voltage; a further step would show little
_MOST_STEPS = 5
_LEAST_SEEN = 0.3  # share of a hold's ticks
_SIDES = (1, 0, -1)
_MOVE, _HOLD = 0.025, 0.045  # s
_TONE_BAND = (70.0, 300.0)  # Hz
_TONE, _LOUDEST_TONE = 0.015, 0.06  # its amplitude, as an angle
_TONE_VOLTS = 0.12  # of the largest move, at most
_SLOPE_ERROR = 0.02  # rms, that the noise may cause
_SURE = 3  # standard errors by which a slope must be low


class LinearRange(NamedTuple):
    gains: Array  # (sensors, actuators): angle per volt, of small moves
    reach: Array  # (sensors,): how large `gains @ move` may be; hysteresis makes the angle itself larger
    angle: Array  # (sensors,): how far the reading then is from rest
    saturation: Array  # (sensors,): the level L of a curve L tanh(angle / L) with the slopes seen; infinite if linear


class _Tone(NamedTuple):
    cycles: float  # per tick
    size: float  # as an angle
    error: Array  # (sensors,): rms error of the difference of two of its amplitudes


class _Station(NamedTuple):
    """A place to stay at. Both are moves, of shape (actuators,)."""

    bias: Array
    tone: Array


class _Seen(NamedTuple):
    """Shape (stations, sensors)."""

    angle: Array
    tone: Array  # its amplitude


class _Point(NamedTuple):
    """On one sensor's curve, after a step each way."""

    step: float  # as `LinearRange.reach`
    angle: float  # half of the swing
    slope: float  # on the worse side
    reading: float  # there, from the middle of the range


def _choose_tone(rig: Rig, rest: Rest, amplification: Array) -> _Tone:
    """Where the bench is quiet and the mirror does not resonate."""
    frequencies = bands(rig)
    allowed = np.flatnonzero((frequencies >= _TONE_BAND[0]) & (frequencies <= _TONE_BAND[1]))
    noise = np.maximum(np.maximum(rest.spectrum[allowed - 1], rest.spectrum[allowed + 1]), rest.spectrum[allowed])
    best = np.argmin(noise.max(axis=1) * amplification[allowed] ** 4)
    error = np.sqrt(3 * noise[best] / ticks(rig, _HOLD))  # each amplitude is of two holds under a Hann window
    size = float(np.clip(error.max() / _SLOPE_ERROR, _TONE, _LOUDEST_TONE) / amplification[allowed[best]])
    return _Tone(frequencies[allowed[best]] / (2 * frequencies[-1]), size, error)


def _visit(experiments: Experiments, name: str, stations: list[_Station], tone: _Tone, amplification: Array) -> _Seen:
    rig = experiments.rig
    move, hold = ticks(rig, _MOVE), ticks(rig, _HOLD)
    edge = np.sin(np.linspace(0, np.pi / 2, move))[:, None] ** 2
    still = _Station(*np.zeros((2, rig.actuators)))
    route = np.array([still, *stations, still])
    glides = [
        np.concatenate([last + edge[:, None] * (then - last), np.broadcast_to(then, (hold, *then.shape))])
        for last, then in itertools.pairwise(route)
    ]
    bias, size = np.concatenate(glides).transpose(1, 0, 2)
    phase = 2 * np.pi * tone.cycles * np.arange(len(bias))
    steps, tones = filtered(bias, 1 / amplification), size * np.sin(phase)[:, None]
    record = experiments.record(name, np.vstack([steps + tones, steps - tones]))

    first, second = np.split(angles_of(record, rig), 2)
    is_read = np.all(np.split(has_reading(record, rig), 2), axis=0)
    window = np.sqrt(np.hanning(hold))[:, None]
    creep = np.vander(np.linspace(-1, 1, hold), 3, increasing=True)
    fits = []
    for number, station in enumerate(stations, 1):
        rows = slice(number * (move + hold) - hold, number * (move + hold))
        weights = window * is_read[rows, None]
        if is_read[rows].mean() < _LEAST_SEEN:
            if not station.bias.any():
                raise DeviceError(f"{record.name}: the readings stopped at neutral; check the beam, and try again.")
            weights = window  # the beam has left the sensor: the interpolated readings have no tone, and so no slope
        columns = np.column_stack([np.sin(phase[rows]), np.cos(phase[rows]), creep])
        fits.append([np.linalg.lstsq(weights * columns, weights * each[rows])[0] for each in (first, second)])
    of_first, of_second = np.array(fits).transpose(1, 2, 0, 3)  # each (columns, stations, sensors)
    in_phase, quadrature = (of_first[:2] - of_second[:2]) / 2
    return _Seen((of_first[2] + of_second[2]) / 2, np.hypot(in_phase, quadrature))


def _point(step: float, angles: Array, tones: Array, error: float) -> _Point:
    """From what one sensor saw at `_SIDES`. `error` is as in `_Tone`."""
    (high, _, low), (at_high, at_rest, at_low) = angles, tones
    slope = min(at_high, at_low) / at_rest
    is_sure = 1 - slope > _SURE * error / at_rest
    return _Point(step, abs(high - low) / 2, slope if is_sure else 1.0, abs(high if at_high < at_low else low))


def _end_of_range(curve: list[_Point], room: float, disturbance: float) -> tuple[float, float, float]:
    """The reach, the angle and the saturation of `LinearRange`, for one sensor."""
    steps, angles, slopes, _ = np.array(curve).T
    last = curve[-1]
    if last.slope >= _BENT:
        angle = min(last.angle, room)
        return float(np.interp(angle, angles, steps)), angle, np.inf
    # The slope of a tanh falls with the square of its value.
    fall = (slopes[-2] - last.slope) / max(last.angle**2 - angles[-2] ** 2, 1e-9)
    linear = np.sqrt(max(angles[-2] ** 2 + (slopes[-2] - LINEAR) / fall, 0))
    angle = float(min(max(linear - disturbance, linear / 2), last.angle, room))
    return float(np.interp(angle, angles, steps)), angle, float(max(last.reading, angle) / np.sqrt(1 - last.slope))


def find_linear_range(experiments: Experiments, rest: Rest, gains: Array, amplification: Array) -> LinearRange:
    """`gains` are those of `check`. `amplification` is the largest gain in each band over the static one."""
    rig = experiments.rig
    room = _USED * (1 - np.abs(rest.angle)) - _PEAKS * rest.rms
    if room.min() < _LEAST_ROOM:
        raise CheckError(
            "at rest the beam comes too near the end of a sensor's range; centre it, or quieten the bench."
        )
    tone = _choose_tone(rig, rest, amplification)
    most_volts = voltage_room(rig)

    curves = [[_Point(0.0, 0.0, 1.0, 0.0)] for _ in range(rig.sensors)]
    wanted = dict(enumerate(np.minimum(_FIRST_STEP, room)))  # the next step, for each sensor that needs one
    for attempt in range(1, _MOST_STEPS + 1):
        stations, biases = [], {}
        for sensor, step in wanted.items():
            per_angle = np.linalg.pinv(gains)[:, sensor]
            most = most_volts / np.abs(per_angle).max()
            biases[sensor] = min(step, most) * per_angle
            small = min(tone.size, _TONE_VOLTS * most) * per_angle
            stations += [_Station(side * biases[sensor], small) for side in _SIDES]
        seen = _visit(experiments, f"range-{attempt}", stations, tone, amplification)
        wanted = {}
        for place, (sensor, bias) in enumerate(biases.items()):
            own = slice(len(_SIDES) * place, len(_SIDES) * (place + 1)), sensor
            point = _point(abs(gains[sensor] @ bias), seen.angle[own], seen.tone[own], tone.error[sensor])
            curves[sensor].append(point)
            has_room = point.angle < _NEAR_ENOUGH * room[sensor] and np.abs(bias).max() < 0.99 * most_volts
            if has_room and point.slope >= _BENT:
                growth = float(np.interp(point.slope, [_BENT, _STRAIGHT], _GROWTH))
                wanted[sensor] = point.step * min(growth, room[sensor] / max(point.angle, point.step))
        if not wanted:
            break
    ends = [_end_of_range(*each) for each in zip(curves, room, rest.rms, strict=True)]
    return LinearRange(gains, *np.array(ends).T)
