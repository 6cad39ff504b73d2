"""The first thing to run on a new bench: small moves that show its wiring, and a trial of its timing."""

import contextlib
import math
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.devices.device import Device, check_name
from pfsm_cli.devices.simulator import Simulator
from pfsm_cli.errors import DeviceError
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.piezo_range import tell_of_unstated_range, within_stated_range
from pfsm_cli.rig import MOST_MISSED, Rig
from pfsm_cli.runtime.checkup import mixing
from pfsm_cli.runtime.driving.driven_device import DrivenDevice, opened_alone
from pfsm_cli.runtime.driving.first_write import FirstWrite, no_number
from pfsm_cli.runtime.driving.pacing import Pacer
from pfsm_cli.runtime.loop.readings import ALL_READ, NO_LIGHT, Reader
from pfsm_cli.runtime.simulating.simulation import usual_plant
from pfsm_cli.runtime.stopping import Ending, StopRequest

_NO_LIGHT = "no light reaches the sensor; check the beam, and 'sensor.intensity' in the rig."
_MOVE = 0.05  # of the command range, each way
_HOLD = 100  # ticks
_LEAST_SWING = 0.005  # of a sensor's half range; less is no movement
_QUIET = 0.005  # likewise, rms; with more noise or jitter, moves are repeated until their mean is this good
_SURE = 4  # standard errors that a swing must pass
_LISTENING, _QUICK_MOVE = 0.15, 0.02  # s
_LEAST_CYCLES, _MOST_CYCLES = 10, 40
_RATES = (0.25, 0.5, 1, 2, 4, 8)  # over the rig's
_TRIAL = 0.3  # s at each
TICK_WORK = 25e-6  # s allowed for the controller


class _Bench(DrivenDevice):
    def __init__(self, device: Device, rig: Rig, stop: StopRequest) -> None:
        super().__init__(device, rig, stop)
        self._reader = Reader(rig)

    def play(self, commands: Array) -> Array:
        """The angles before each row. One that was lost is the last that was not."""
        angles, results = self._reader.readings(self.exchange(commands))
        lost = results[results != ALL_READ]
        if len(lost) > len(results) / 2:
            raise DeviceError(_NO_LIGHT) if np.mean(lost == NO_LIGHT) > 0.5 else no_number(self.rig)
        return angles

    def move(self, to: Array | float) -> None:
        self.play(self.ramp(to))


def _hold(driven: _Bench, ticks: int = _HOLD) -> Array:
    """Angles once the mirror has settled."""
    return driven.play(np.tile(driven.command, (_HOLD + ticks, 1)))[_HOLD:]


def _ends(rig: Rig, direction: Array) -> Array:
    """Card volts at the top and the bottom of one actuator's move."""
    move = _MOVE * np.ptp(rig.command_range) * direction
    return np.clip([rig.command.neutral + move, rig.command.neutral - move], *rig.command_range)


def _gains(driven: _Bench) -> Array:
    """Angle per piezo volt, shape (sensors, actuators)."""
    command = driven.rig.command
    columns = []
    for direction in np.eye(driven.rig.actuators):
        up, down = _ends(driven.rig, direction)
        driven.move(up)
        swing = _hold(driven).mean(axis=0)
        driven.move(down)
        swing -= _hold(driven).mean(axis=0)
        columns.append(swing / (command.gain * (up - down).max()))
    driven.move(command.neutral)
    return np.column_stack(columns)


def _averaged_gains(driven: _Bench) -> tuple[Array, Array]:
    """As `_gains`, from many quick moves, which jitter spoils far less; and each sensor's standard error."""
    rig, command = driven.rig, driven.rig.command
    part = max(round(_QUICK_MOVE * rig.rate), _HOLD // 4)  # ticks of each move, and of each hold
    rise = np.r_[np.sin(np.linspace(0, np.pi / 2, part)) ** 2, np.ones(part)][:, None]
    columns, errors = [], []
    for direction in np.eye(rig.actuators):
        up, down = _ends(rig, direction)
        driven.move(down)
        cycle = down + np.vstack([rise, 1 - rise]) * (up - down)
        swings: list[Array] = []
        for _ in range(_MOST_CYCLES):
            _, high, _, low = driven.play(cycle).reshape(4, part, -1).mean(axis=1)
            swings.append(high - low)
            error = np.std(swings, axis=0) / math.sqrt(len(swings))
            if len(swings) >= _LEAST_CYCLES and (error < _QUIET * rig.half_range).all():
                break
        volts = command.gain * (up - down).max()
        columns.append(np.mean(swings, axis=0) / volts)
        errors.append(error / volts)
    driven.move(command.neutral)
    return np.column_stack(columns), np.max(errors, axis=0)


def _wiring(driven: _Bench) -> dict[str, Any]:
    rig = driven.rig
    resting = _hold(driven, max(round(_LISTENING * rig.rate), _HOLD))
    is_quiet = (resting.std(axis=0) < _QUIET * rig.half_range).all()
    to_swing = 2 * _MOVE * np.ptp(rig.voltage_range) / rig.half_range
    if is_quiet:
        gains, error = _gains(driven), resting.std(axis=0) / rig.half_range / to_swing
    else:
        gains, error = _averaged_gains(driven)
    swings = gains * to_swing[:, None]
    verdicts = mixing.verdicts(swings, least=np.maximum(_SURE * error * to_swing, _LEAST_SWING))
    sensors = [
        {
            "sensor": name,
            "unit": rig.sensor_units[sensor],
            "at_neutral": float(resting[:, sensor].mean()),
            "noise_rms": float(resting[:, sensor].std()),
        }
        for sensor, name in enumerate(axis_names(rig.sensors))
    ]
    axes = []
    for actuator, name in enumerate(axis_names(rig.actuators)):
        sensor = mixing.paired_sensor(swings, actuator)
        gain = float(gains[sensor, actuator])
        found = {"axis": name, "wiring": verdicts[actuator], "sign": int(np.sign(gain)), "gain_per_v": gain}
        axes.append(found | {"on_each_sensor": gains[:, actuator].tolist()} | sensors[sensor])
    in_a_plane = rig.sensors in (2, 3) and rig.sensor_units[0] == rig.sensor_units[1]
    turned = mixing.orientation(gains) if in_a_plane and set(verdicts) == {"ok"} else None
    return {
        "axes": axes,
        "sensors": sensors,
        "rotation_deg": turned and turned.rotation,
        "mirrored": turned and turned.mirrored,
        "swapped": turned and turned.swapped,
    }


def _stand_in_for_tick(slot: int) -> int:
    end = perf_counter() + TICK_WORK
    while perf_counter() < end:
        pass
    return 0


def _trial(driven: _Bench, rate: float) -> tuple[float, list[float]]:
    """The share of deadlines missed at this rate, and the s that each read and write took."""
    slots, pacer = max(round(_TRIAL * rate), 20), Pacer(replace(driven.rig, rate=rate), driven.device)
    times: list[float] = []
    driven.drive(_stand_in_for_tick, slots, lambda _: times.append(driven.io_time[0]), pacer)
    return 1 - len(times) / slots, times


def _timing(driven: _Bench) -> dict[str, Any]:
    rate = driven.rig.rate
    own_clock = getattr(driven.device, "self_paced", False)
    trials = {share * rate: _trial(driven, share * rate) for share in ([1] if own_clock else _RATES)}
    held = [each for each, (missed, _) in trials.items() if missed <= MOST_MISSED]
    return {
        "io_median_us": 1e6 * float(np.median(trials[rate][1])),
        "io_p99_us": 1e6 * float(np.percentile(trials[rate][1], 99)),
        "own_clock": bool(own_clock),
        "missed_share": trials[rate][0],
        "highest_rate_held_hz": max(held, default=None),
    }


def check_bench(
    hw: str, rig: Rig | None = None, plant: Model | None = None, timing: bool = True
) -> tuple[Ending, dict[str, Any]]:
    """How the check ended, and its findings if it got that far. The mirror is parked afterwards."""
    check_name(hw)
    rig = within_stated_range(rig or Rig())
    tell_of_unstated_range(rig, None, will_write=hw != "sim")
    if hw == "sim":  # it has no inputs but the sensors
        rig = replace(rig, reference=None, monitor=None, more_inputs={}, sensor=replace(rig.sensor, intensity=None))
    first_write = FirstWrite(rig, None)
    stop = StopRequest()
    found: dict[str, Any] = {}

    def examine() -> Ending:
        first_write.ramp_in(driven)
        found.update(simulated=hw == "sim", unit=rig.sensor.unit, rate_hz=rig.rate, **_wiring(driven))
        if timing:
            found.update(_timing(driven))
        return Ending()

    simulator = Simulator(plant or usual_plant(None, rig), rig) if hw == "sim" else None
    with contextlib.closing(simulator) if simulator else opened_alone(hw, rig) as device, stop.listening():
        driven = _Bench(device, rig, stop)
        return driven.operate(examine), found
