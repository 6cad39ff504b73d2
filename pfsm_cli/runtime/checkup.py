"""The first thing to run on a new bench: small moves that show its wiring, and a trial of its timing."""

from dataclasses import replace
from time import perf_counter_ns
from typing import Any

import numpy as np

from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.devices.device import check_name, open_device
from pfsm_cli.devices.simulator import Simulator
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig
from pfsm_cli.runtime.bench import Bench, release, start_estimator
from pfsm_cli.runtime.pacing import Pacer
from pfsm_cli.runtime.simulation import usual_plant
from pfsm_cli.runtime.stopping import Ending, StopRequest

_MOVE = 0.05  # of the command range, each way
_HOLD = 100  # ticks
_RATES = (0.25, 0.5, 1, 2, 4, 8)  # over the rig's
_TRIAL = 0.3  # s at each
_TICK_WORK = 25_000  # ns allowed for the controller
_HELD = 0.01  # share of missed deadlines up to which a rate counts as held


def _hold(bench: Bench) -> Array:
    """Angles once the mirror has settled."""
    return bench.rig.angles(bench.play(np.tile(bench.command, (2 * _HOLD, 1)))[_HOLD:])


def _gains(bench: Bench) -> Array:
    """Angle per piezo volt, shape (sensors, commands)."""
    command, columns = bench.rig.command, []
    for direction in np.eye(bench.rig.axes):
        ends = np.clip(command.neutral + np.outer([1, -1], _MOVE * np.ptp(command.range) * direction), *command.range)
        angles = []
        for end in ends:
            bench.move(end)
            angles.append(_hold(bench).mean(axis=0))
        columns.append((angles[0] - angles[1]) / (command.gain * (ends[0] - ends[1]).max()))
    bench.move(command.neutral)
    return np.column_stack(columns)


def _trial(bench: Bench, rate: float) -> tuple[float, list[int]]:
    """The share of deadlines missed at this rate, and the ns that each read and write took."""
    pacer, slot, times = Pacer(replace(bench.rig, rate=rate), bench.device), 0, list[int]()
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
    rate, own_clock = bench.rig.rate, getattr(bench.device, "self_paced", False)
    trials = {share * rate: _trial(bench, share * rate) for share in ([1] if own_clock else _RATES)}
    return {
        "io_median_us": float(np.median(trials[rate][1])) / 1e3,
        "io_p99_us": float(np.percentile(trials[rate][1], 99)) / 1e3,
        "missed_share": trials[rate][0],
        "highest_rate_held_hz": max((each for each, (missed, _) in trials.items() if missed <= _HELD), default=None),
    }


def _verdict(gains: Array, noise: Array, axis: int, rig: Rig) -> str:
    swing = np.abs(gains[:, axis]) * 2 * _MOVE * np.ptp(rig.voltage_range)
    if not (swing > np.maximum(3 * noise, 0.005 * rig.half_range)).any():
        return "nothing moves: check the cables, the amplifier and the channel numbers"
    strongest = int(np.argmax(swing / rig.half_range))
    if strongest != axis:
        return f"it moves sensor {axis_names(rig.axes)[strongest]}: swap the cables, or the rig's channels"
    return "ok"


def check_bench(hw: str, rig: Rig | None = None, plant: Model | None = None) -> tuple[Ending, dict[str, Any]]:
    """How the check ended, and its findings if it got that far. The mirror is parked afterwards."""
    check_name(hw)
    rig, stop, found = rig or Rig(), StopRequest(), dict[str, Any]()

    def examine() -> Ending:
        bench.ramp_in(start_estimator(rig, None))
        resting, gains = _hold(bench), _gains(bench)
        axes = [
            {
                "axis": name,
                "wiring": _verdict(gains, resting.std(axis=0), axis, rig),
                "sign": int(np.sign(gains[axis, axis])),
                "gain_per_v": float(gains[axis, axis]),
                "on_each_sensor": gains[:, axis].tolist(),
                "at_neutral": float(resting[:, axis].mean()),
                "noise_rms": float(resting[:, axis].std()),
            }
            for axis, name in enumerate(axis_names(rig.axes))
        ]
        found.update(simulated=hw == "sim", unit=rig.sensor.unit, rate_hz=rig.rate, axes=axes, **_timing(bench))
        return Ending()

    device = Simulator(plant or usual_plant(None, rig), rig) if hw == "sim" else open_device(hw, rig)
    with stop.listening():
        try:
            bench = Bench(device, rig, stop, np.zeros(rig.axes), np.zeros(rig.axes))
            return bench.operate(examine), found
        finally:
            release(device)
