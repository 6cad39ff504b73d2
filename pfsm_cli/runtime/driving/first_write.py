"""What the card is putting out before pfsm's first write, so that this is no step, if it cannot read that back.

A card powers up with all outputs alike, and pfsm parks them alike. So every sensor should tell of one voltage, and
`command.start` of the same. Where they do not, a sensor may be dead or the rig stale, and nothing is written.
"""

import logging
from dataclasses import replace

import numpy as np

from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.control.actuator import drive, make_actuator
from pfsm_cli.devices.device import ClockedCard
from pfsm_cli.errors import DeviceError
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig
from pfsm_cli.runtime.driving.driven_device import DrivenDevice
from pfsm_cli.runtime.guards.faults import OFF_THE_CAMERA
from pfsm_cli.runtime.loop.readings import ALL_READ, NO_LIGHT, Reader

log = logging.getLogger(__name__)

_FIRST_READING_TIME = 0.1  # s for which one that is lost is taken again
_GRID = 401  # voltages tried
_GAIN_UNCERTAINTY = 0.15  # share of a voltage's distance from neutral by which its reading may be off
_LENIENCE = 1.5  # times the tolerance, for a voltage that is stated or usual
_SURE = 0.05  # of the command range: a usual voltage that fits to within this of the best one is taken
_EQUAL = 1e-3  # likewise: fits this close tell nothing apart, as while the sensors are railed


def no_number(rig: Rig) -> DeviceError:
    of_a_card = "a sensor keeps giving NaN or infinity; check the card and its driver"
    return DeviceError(f"{OFF_THE_CAMERA if rig.sensor.pixels else of_a_card}.")


def _hysteresis_curves(model: Model, rig: Rig) -> tuple[Array, Array]:
    """Piezo V and the ṽ of Eq. 5, going from neutral down and up; both rising, shape (points, actuators)."""
    span = np.ptp(rig.voltage_range)
    voltages, applied = np.zeros((2, _GRID, rig.actuators))
    wanted = np.linspace(-1.5 * span, 1.5 * span, _GRID)
    for points in (range(_GRID // 2, -1, -1), range(_GRID // 2, _GRID)):
        actuator = make_actuator(model, replace(rig, limits=replace(rig.limits, slew=None)))
        for point in points:
            drive(actuator, np.full(rig.actuators, wanted[point]), voltages[point], applied[point])
    return voltages, applied


class FirstWrite:
    """Prepared beforehand, so that little is left to do between the first read and the first write."""

    def __init__(self, rig: Rig, model: Model | None) -> None:
        self._rig, self._model = rig, model
        command = rig.command
        self._span = float(np.ptp(rig.command_range))
        self._usual = [command.park, command.neutral, float(np.clip(0, *command.range))]  # the last is power-up
        self._grid = np.union1d(np.linspace(*command.range, _GRID), self._usual)
        if model:
            self._curves = _hysteresis_curves(model, rig)
            self._gain = model.static_gain()
        else:
            # Each actuator is taken to sweep its own sensor's range. A high reading may be a reversed sensor at
            # power-up, so it tells of no voltage.
            self._gain = np.eye(rig.sensors, rig.actuators) * 2 * rig.half_range[:, None] / np.ptp(rig.voltage_range)
            self._grid = self._grid[self._grid <= max(self._usual)]
        self._sensitivity = np.abs(self._gain).sum(axis=1) * command.gain  # angle per card V
        self._expected = self._readings_at(np.tile(self._grid[:, None], rig.actuators))
        self._reader = Reader(rig)
        self._warn_if_blind()

    def _readings_at(self, commands: Array) -> Array:
        """From rows of card volts to rows of angles."""
        rig = self._rig
        voltages = rig.piezo_volts(commands)
        if self._model:
            curves = zip(voltages.T, self._curves[0].T, self._curves[1].T, strict=True)
            beyond_curves = voltages - np.clip(voltages, *rig.voltage_range)
            applied = np.column_stack([np.interp(*curve) for curve in curves]) + beyond_curves
            angles = self._model.rest + applied @ self._gain.T
        else:
            moves = voltages - rig.neutral_voltage
            if rig.actuators > rig.sensors:  # as on a ring: moving them all alike tilts nothing
                moves = moves - moves.mean(axis=1, keepdims=True)
            angles = rig.angle_range.mean(axis=0) + moves @ self._gain.T
        return np.clip(angles, *rig.angle_range)

    def _tolerance(self, command: Array | float) -> float:
        """Card V."""
        distance = float(np.abs(command - self._rig.command.neutral).max())
        return self._rig.limits.start * self._span + _GAIN_UNCERTAINTY * distance

    def _refusal(self, angle: Array, problem: str, remedy: str) -> DeviceError:
        readings = zip(axis_names(len(angle)), angle, self._rig.sensor_units, strict=True)
        told = ", ".join(f"{name} {value:.2g} {unit}" for name, value, unit in readings)
        return DeviceError(
            f"the sensors read {told}, which {problem}, so a first write could be a large step; check their cables, "
            f"the beam and the amplifier, or {remedy} (limits.start)."
        )

    def _check_stated(self, angle: Array, stated: Array, least_misfit: float) -> None:
        expected = self._readings_at(stated[None])[0]
        tolerance = self._tolerance(stated)
        if self._model:
            misfit = np.abs((angle - expected) / self._sensitivity).max()
            agrees = misfit <= min(_LENIENCE * tolerance, least_misfit + tolerance)
        else:  # signs and mixing are unknown, so only how far the mirror is from the centre can be compared
            centre = self._rig.angle_range.mean(axis=0)
            seen, due = (np.abs((each - centre) / self._sensitivity).max() for each in (angle, expected))
            agrees = abs(seen - due) <= _LENIENCE * tolerance
        if not agrees:
            problem = f"does not fit 'command.start: {self._rig.command.start}'"
            raise self._refusal(angle, problem, "correct or remove that in the rig file")

    def choose(self, angle: Array | None) -> Array:
        """Card volts for the first write, from the first reading; that is None if the beam is blocked."""
        rig = self._rig
        stated = None if rig.command.start is None else np.full(rig.actuators, rig.command.start, dtype=float)
        remedy = "give the voltage that the card is putting out as 'command.start' in a rig file"
        if angle is None:
            if stated is None:
                raise DeviceError(f"no light reaches the sensor, so it cannot tell where the mirror is; {remedy}.")
            return stated
        angle = np.clip(angle, *rig.angle_range)
        misfits = np.abs((angle - self._expected) / self._sensitivity).max(axis=1)  # card V, for each of the grid
        least = misfits.min()
        if stated is not None:
            self._check_stated(angle, stated, least)
            return stated
        for usual in self._usual:
            misfit = np.interp(usual, self._grid, misfits)
            gain_error = 0 if self._model else _GAIN_UNCERTAINTY * abs(usual - rig.command.neutral)
            if misfit <= min(least + _SURE * self._span + gain_error, _LENIENCE * self._tolerance(usual)):
                return np.full(rig.actuators, usual)
        fitting = self._grid[misfits <= least + _EQUAL * self._span]
        best = float(np.median(fitting))
        if least > self._tolerance(best) or np.ptp(fitting) > 2 * rig.limits.start * self._span:
            raise self._refusal(angle, "tells of no one voltage on all outputs", remedy)
        return np.full(rig.actuators, self._hedged(best))

    def _hedged(self, best: float) -> float:
        """Jitter can make a usual voltage look like one nearby. Half way between is a small step from either."""
        usual = min(self._usual, key=lambda usual: abs(usual - best))
        return (best + usual) / 2 if abs(best - usual) <= 2 * _SURE * self._span else best

    def _warn_if_blind(self) -> None:
        """Three actuators at 120°, for example, tilt nothing when they move alike."""
        visible = (np.ptp(self._expected, axis=0) / self._sensitivity).max()
        if self._rig.command.start is None and visible < 2 * _SURE * self._span < np.ptp(self._grid):
            log.info(
                "these sensors cannot tell what the card is putting out, so it is taken to be parked at %g V; "
                "'command.park: 0' in the rig file makes that true after a power-up too.",
                self._rig.command.park,
            )

    def _start_from(self, driven: DrivenDevice, angle: Array | None) -> None:
        present = driven.device.present_outputs if isinstance(driven.device, ClockedCard) else None
        present = self.choose(angle) if present is None else present
        driven.command[:] = np.clip(present, *self._rig.command_range)
        if step := np.abs(driven.command - present).max() * self._rig.command.gain:
            log.warning("the piezo is outside its stated range, so the first write is a step of %.3g V into it.", step)
        driven.watchdog.has_written = True

    def ramp_in(self, driven: DrivenDevice) -> None:
        """From the present outputs to neutral. Nothing is written unless the card, or a reading, tells of them."""
        rig, results = self._rig, []

        def find_outputs(slot: int) -> int:
            (angle,), (result,) = self._reader.readings(driven.inputs[None])
            results.append(result)
            if result == ALL_READ:
                self._start_from(driven, angle)
            elif slot + 1 >= max(_FIRST_READING_TIME * rig.rate, 10):
                if NO_LIGHT not in results:
                    raise no_number(rig)
                self._start_from(driven, None)
            return int(driven.watchdog.has_written)

        driven.drive(find_outputs)
        inputs = driven.exchange(driven.ramp(rig.command.neutral))[-1]
        (angle,), (result,) = self._reader.readings(inputs[None])
        for sensor in np.flatnonzero((result == ALL_READ) & (rig.past_rail(angle) >= 0)):
            reading = f"{inputs[sensor]:.3g} {'px' if rig.sensor.pixels else 'V'}"
            raise DeviceError(
                f"the {rig.input_names[sensor]} sensor reads {reading} at neutral, the end of its range; check "
                "its cable, its zero, and that the amplifier is on."
            )
