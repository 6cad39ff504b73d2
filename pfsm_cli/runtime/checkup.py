"""The first thing to run on a new bench: small moves that show its wiring, and a trial of its timing."""

import math
from dataclasses import replace
from time import perf_counter_ns
from typing import Any

import numpy as np

from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.devices.device import check_name, open_device
from pfsm_cli.devices.simulator import Simulator
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig
from pfsm_cli.runtime import mixing
from pfsm_cli.runtime.bench import Bench, release
from pfsm_cli.runtime.first_write import FirstWrite
from pfsm_cli.runtime.pacing import Pacer
from pfsm_cli.runtime.simulation import usual_plant
from pfsm_cli.runtime.stopping import Ending, StopRequest

_MOVE = 0.05  # of the command range, each way
_HOLD = 100  # ticks
_LEAST_SWING = 0.005  # of a sensor's half range; less is no movement
_QUIET = 0.02  # likewise, rms; with more noise or jitter than this, the moves are repeated and averaged
_MOST_REPEATS = 9
_RATES = (0.25, 0.5, 1, 2, 4, 8)  # over the rig's
_TRIAL = 0.3  # s at each
_TICK_WORK = 25_000  # ns allowed for the controller
_HELD = 0.01  # share of missed deadlines up to which a rate counts as held


def _hold(bench: Bench) -> Array:
    """Angles once the mirror has settled."""
    return bench.rig.angles(bench.play(np.tile(bench.command, (2 * _HOLD, 1)))[_HOLD:])


def _gains(bench: Bench) -> Array:
    """Angle per piezo volt, shape (sensors, actuators)."""
    command = bench.rig.command
    columns = []
    for direction in np.eye(bench.rig.actuators):
        move = _MOVE * np.ptp(command.range) * direction
        up, down = np.clip([command.neutral + move, command.neutral - move], *command.range)
        bench.move(up)
        swing = _hold(bench).mean(axis=0)
        bench.move(down)
        swing -= _hold(bench).mean(axis=0)
        columns.append(swing / (command.gain * (up - down).max()))
    bench.move(command.neutral)
    return np.column_stack(columns)


def _wiring(bench: Bench) -> dict[str, Any]:
    rig = bench.rig
    resting = _hold(bench)
    noise = resting.std(axis=0) / rig.half_range
    repeats = min(max(math.ceil((noise.max() / _QUIET) ** 2), 1), _MOST_REPEATS)
    gains = np.mean([_gains(bench) for _ in range(repeats)], axis=0)
    swings = gains * 2 * _MOVE * np.ptp(rig.voltage_range) / rig.half_range[:, None]
    verdicts = mixing.verdicts(swings, least=np.maximum(3 * noise / math.sqrt(repeats), _LEAST_SWING))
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
    in_a_plane = rig.sensors > 1 and rig.sensor_units[0] == rig.sensor_units[1]
    turned = mixing.orientation(gains) if in_a_plane and set(verdicts) == {"ok"} else None
    return {
        "axes": axes,
        "sensors": sensors,
        "rotation_deg": turned and turned.rotation,
        "mirrored": turned and turned.mirrored,
        "swapped": turned and turned.swapped,
    }


def _trial(bench: Bench, rate: float) -> tuple[float, list[int]]:
    """The share of deadlines missed at this rate, and the ns that each read and write took."""
    pacer = Pacer(replace(bench.rig, rate=rate), bench.device)
    slot = 0
    times: list[int] = []
    while slot < max(_TRIAL * rate, 20) and not bench.stop.signal:
        slot = pacer.wait(slot) + 1
        start = perf_counter_ns()
        bench.read()
        bench.write()
        times.append(perf_counter_ns() - start)
        while perf_counter_ns() - start < times[-1] + _TICK_WORK:
            pass
    if bench.stop.signal:
        raise KeyboardInterrupt
    return 1 - len(times) / slot, times


def _timing(bench: Bench) -> dict[str, Any]:
    rate = bench.rig.rate
    own_clock = getattr(bench.device, "self_paced", False)
    trials = {share * rate: _trial(bench, share * rate) for share in ([1] if own_clock else _RATES)}
    return {
        "io_median_us": float(np.median(trials[rate][1])) / 1e3,
        "io_p99_us": float(np.percentile(trials[rate][1], 99)) / 1e3,
        "missed_share": trials[rate][0],
        "highest_rate_held_hz": max((each for each, (missed, _) in trials.items() if missed <= _HELD), default=None),
    }


def check_bench(hw: str, rig: Rig | None = None, plant: Model | None = None) -> tuple[Ending, dict[str, Any]]:
    """How the check ended, and its findings if it got that far. The mirror is parked afterwards."""
    check_name(hw)
    rig = rig or Rig()
    if hw == "sim":  # it has no inputs but the sensors
        rig = replace(rig, reference=None, sensor=replace(rig.sensor, intensity=None))
    first_write = FirstWrite(rig, None)
    first_write.warn_if_blind()
    stop = StopRequest()
    found: dict[str, Any] = {}

    def examine() -> Ending:
        bench.ramp_in(first_write.choose)
        found.update(simulated=hw == "sim", unit=rig.sensor.unit, rate_hz=rig.rate, **_wiring(bench), **_timing(bench))
        return Ending()

    device = Simulator(plant or usual_plant(None, rig), rig) if hw == "sim" else open_device(hw, rig)
    with stop.listening():
        try:
            bench = Bench(device, rig, stop)
            return bench.operate(examine), found
        finally:
            release(device)
