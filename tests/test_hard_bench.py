"""The hard benches' own equations, against formulas; and the two ways of running pfsm on them."""

import ast
from pathlib import Path

import numpy as np
import pytest

import pfsm_cli as pfsm
from testbed import hard_bench
from testbed.hard_bench import Bench, Device, Fault, linear_model, read_log
from testbed.hard_bench.harness import rig_of, run_on, true_model
from testbed.hard_bench.linear import reach

QUIET = {"noise": 0, "bits": 32}


def play(bench, card_volts, **options):
    """The input volts before each write."""
    device, readings = Device(bench, **options), []
    for row in card_volts:
        readings.append(device.read())
        device.write(np.broadcast_to(row, bench.actuators))
    device.close()
    return np.array(readings)


def test_the_physics_imports_nothing_of_pfsm():
    for path in Path(hard_bench.__file__).parent.glob("*.py"):
        imports = [
            node for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.Import | ast.ImportFrom)
        ]
        assert any("pfsm_cli" in ast.unparse(node) for node in imports) == (path.stem in ("harness", "closed_loop"))


def test_the_family_keeps_to_its_ranges_and_has_not_changed():
    modes = [mode for seed in range(100) for mode in Bench(seed).modes]
    assert all(400 <= mode.frequency <= 4000 and 0.01 <= mode.damping <= 0.1 for mode in modes)
    assert [int(mode.frequency) for mode in Bench(1).modes] == [1127, 2102, 3679, 1073, 2233]


@pytest.mark.parametrize("rate", [2000, 10_000])
def test_the_linear_model_is_the_continuous_chain_held_and_sampled(rate):
    bench = Bench(2, rate=rate, resonance=600)
    mirror, frequencies = bench.mirror, np.array([3, 100, 550, 600, 800])
    s = 2j * np.pi * (frequencies + rate * np.arange(-200, 201)[:, None])  # with all that aliases onto each
    creep = 1 + sum(w * p / (s + p) for w, p in zip(mirror.creep_weights[0], mirror.creep_poles[0], strict=True))
    lags = np.prod([1 / (1 + s / (2 * np.pi * f)) for f in (mirror.amplifier_bandwidth, mirror.sensor_bandwidth)], 0)
    ratios = [(mode, s / (2 * np.pi * mode.frequency)) for mode in bench.modes if mode.axis == 0]
    modes = sum(mode.shape[0] / (1 + 2 * mode.damping * x + x**2) for mode, x in ratios)
    hold = np.exp(-s * mirror.latency / rate) * (1 - np.exp(-s / rate)) * rate / s
    wanted = mirror.stroke / 50 * mirror.reversible[0] * np.sum(creep * lags * modes * hold, axis=0)
    assert linear_model(bench).response(frequencies)[:, 0, 0] == pytest.approx(wanted, rel=0.03)


def test_small_moves_follow_the_linear_model():
    bench = Bench(3, actuators=3, sensors=3, rotation=30, extra_latency=1.1, **QUIET)
    volts = np.random.default_rng(0).uniform(-0.03, 0.03, (300, 3))
    assert (play(bench, 5 + volts) - 5) / 5 == pytest.approx(pfsm.predict(true_model(bench), 50 + 10 * volts), abs=1e-8)


def test_the_hysteresis_wipes_out_and_its_loops_depend_on_their_centre():
    bench = Bench(4, rate=20, damping=0.1, gain=0.8, **QUIET)
    bench.mirror.creep_weights[:] = 0

    def settled(*card_volts):
        ramps = np.interp(np.arange(0, len(card_volts), 0.1), np.arange(len(card_volts)), card_volts)
        return play(bench, np.column_stack([ramps, 5 + 0 * ramps]))[-1, 0]

    assert settled(5, 7, 3, 9, 6) == pytest.approx(settled(5, 9, 6), abs=1e-6)
    assert abs(settled(5, 0, 5) - settled(5, 10, 5)) > 0.5
    middle, high = settled(5, 3, 7) - settled(5, 7, 3), settled(5, 6, 10) - settled(5, 10, 6)
    assert abs(high / middle - 1) > 0.003  # a Prandtl-Ishlinskii model's loops are congruent
    tips = [settled(5, volts) - settled(5) for volts in (0, 10)]
    assert tips[0] / tips[1] == pytest.approx(reach(bench)[0, 0] / reach(bench)[1, 0])


def test_the_amplifier_is_held_to_its_current():
    bench = Bench(0, rate=10_000, power_up=0)
    play(bench, [10] * 20, log="log")
    assert np.diff(read_log("log").piezo[:, 0]).max() == pytest.approx(bench.mirror.slew / 10_000)


def test_each_fault_acts_only_in_its_time():
    volts = np.tile([6.5, 4.0], (900, 1))
    healthy = play(Bench(5, intensity=True), volts)

    def during(kind, channel=None):
        readings = play(Bench(5, intensity=True, faults=[Fault(kind, 0.1, 0.3, channel)]), volts)
        assert (readings[:200] == healthy[:200]).all() and readings[-1] == pytest.approx(healthy[-1], abs=1)
        return readings[599]

    x, y, light = healthy[599]
    assert during("floating", 0) == pytest.approx([Bench(5).mirror.floating_volts, y, light], abs=0.01)
    assert during("grounded", 1) == pytest.approx([x, 0, light], abs=0.01)
    assert during("reversed", 0) == pytest.approx([10 - x, y, light], abs=0.01)
    assert during("swapped") == pytest.approx([y, x, light], abs=0.01)
    assert np.sign(during("swapped_commands")[:2] - 5).tolist() == [-1, 1]
    assert during("amplifier_off")[:2].max() < 0.5
    assert during("blocked") == pytest.approx([5, 5, 0], abs=0.4)


def test_a_reopened_card_still_puts_out_its_last_volts():
    play(Bench(0), [8] * 50, log="log")
    play(Bench(0), [8], log="log")
    assert read_log("log").piezo[-1] == pytest.approx(80, abs=0.03)


def test_the_compiled_loop_and_the_plug_in_agree():
    bench = Bench(1, **QUIET)
    plan, sine = pfsm.compile_plan(true_model(bench, 10)), pfsm.make_trajectory("sine", freq=50, amp=0.2)
    rig = rig_of(bench, options={"seed": 1, "log": "log", **QUIET}, command={"start": 5})
    ending = pfsm.run("testbed.hard_bench:open_bench", "run.h5", plan=plan, trajectory=sine, rig=rig)
    trial = run_on(bench, plan, sine)
    assert ending.status == trial.status == "complete" and trial.rmse() < 0.2
    assert pfsm.load_run("run.h5").read("angle")[300:] == pytest.approx(trial.readings[300:], abs=2e-3)
    assert read_log("log").command[-1] == pytest.approx(5)
