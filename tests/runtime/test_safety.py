"""What protects the mirror when the bench goes wrong. The evidence is the hard bench's own log."""

import json
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import pfsm_cli as pfsm
from pfsm_cli.errors import DeviceError
from pfsm_cli.rig import Command
from pfsm_cli.runs.outcomes import BLOCKED
from pfsm_cli.runtime.driving.first_write import FirstWrite
from testbed.hard_bench import Bench, Device, Fault, read_log, synthetic_jitter
from testbed.hard_bench.harness import rig_of, run_on, true_model
from tests.conftest import PFSM

BENCH = Bench(1)
HW = "testbed.hard_bench:open_bench"
SINE = pfsm.make_trajectory("sine", freq=10, amp=0.8)
HOLD = pfsm.make_trajectory("hold")
JITTER = synthetic_jitter(0, 2, rms=0.12)
ROOT = str(Path(__file__).parents[2])


@pytest.fixture(scope="module")
def model():
    return true_model(BENCH, amplitude=30)


@pytest.fixture(scope="module")
def plan(model):
    return pfsm.compile_plan(model)


def seconds_at_limit(log):
    return (np.abs(log.command - 5) > 4.9).any(axis=1).sum() / BENCH.rate


def run_card(plan=None, trajectory=SINE, command=(), limits=(), **options):
    rig = rig_of(BENCH, command=dict(command), limits=dict(limits), options={"seed": 1, "log": "card.log"} | options)
    ending = pfsm.run(HW, "run.h5", plan=plan, trajectory=trajectory, rig=rig, force=True)
    return ending, read_log("card.log")


@pytest.mark.parametrize("trajectory", [HOLD, SINE], ids=["hold", "sine"])
@pytest.mark.parametrize("jitter", [None, JITTER], ids=["quiet", "jitter"])
@pytest.mark.parametrize(
    ("kind", "channel", "words"),
    [
        ("floating", 0, "x sensor does not answer"),
        ("grounded", 1, "y sensor is at the end"),
        ("amplifier_off", None, "amplifier"),
        ("swapped", None, "swapped"),
    ],
)
def test_a_fault_is_stopped_and_named(plan, trajectory, jitter, kind, channel, words):
    trial = run_on(BENCH.but(faults=[Fault(kind, 0.225, None, channel)], jitter=jitter), plan, trajectory, 5)
    assert trial.status == "fault" and words in trial.reason and "oscillates" not in trial.reason
    assert 450 < trial.run.samples < 450 + 2.5 * BENCH.rate and seconds_at_limit(trial.log) < 0.1


@pytest.mark.parametrize("controller", ["paper", "pid", "dim", "fxvsnlms", "spsasmc"])
def test_a_dead_mirror_stops_every_controller(s330, controller):
    stored = pfsm.load_plan(Path(__file__).parents[1] / f"stored/v1/{controller}.h5")
    dead = replace(s330, dynamics=s330.dynamics.scaled(0), noise=np.full(2, 1e-3))
    run = pfsm.simulate(stored, SINE, plant=dead, duration=3)
    assert "does not answer" in run.reason and run.samples < 4500


@pytest.mark.parametrize("gain", [0.85, 1.15])
@pytest.mark.parametrize(("shape", "settings"), [("hold", {}), ("hold", {"offset": 0.97}), ("sine", {"freq": 200})])
def test_jitter_drift_and_saturation_are_no_fault(plan, gain, shape, settings):
    trial = run_on(BENCH.but(gain=gain, jitter=JITTER), plan, pfsm.make_trajectory(shape, **settings), 4)
    assert trial.status == "complete", trial.reason


@pytest.mark.parametrize(("size", "gain"), [(0.85, 1), (1, 0.7)])
def test_a_beam_pushed_out_of_reach_is_no_fault_while_the_mirror_follows(plan, size, gain):
    push = size * np.sin(np.linspace(0, np.pi, 2000))[:, None] ** 2 * np.ones(2)
    trial = run_on(BENCH.but(jitter=push, gain=gain), plan, pfsm.make_trajectory("sine", freq=50, amp=0.5), 1)
    assert trial.status == "complete" and seconds_at_limit(trial.log) > 0.05


def test_a_dead_amplifier_is_caught_while_the_other_actuators_keep_the_sensor_moving():
    bench = Bench(6137, rotation=np.random.default_rng(6137).uniform(-180, 180))
    plan, faulty = pfsm.compile_plan(true_model(bench, 30)), bench.but(faults=[Fault("amplifier_off", 0.3, None, 1)])
    trial = run_on(faulty, plan, pfsm.make_trajectory("sine", freq=50, amp=0.8), 1)
    assert "the amplifier" in trial.reason and seconds_at_limit(trial.log) < 0.1


@pytest.mark.parametrize(("shape", "settings"), [("sine", {"freq": 50, "amp": 0.8}), ("hold", {})])
def test_one_dead_amplifier_of_three_is_caught(shape, settings):
    bench = Bench(7162, actuators=3)
    plan, faulty = pfsm.compile_plan(true_model(bench, 30)), bench.but(faults=[Fault("amplifier_off", 0.3, None, 0)])
    trial = run_on(faulty, plan, pfsm.make_trajectory(shape, rig=plan.rig, **settings), 1)
    assert "the amplifier" in trial.reason and seconds_at_limit(trial.log) < 0.1


@pytest.mark.parametrize("jolt", [-0.45, 0.45])
def test_jitter_in_the_first_reading_hides_no_loose_cable(plan, jolt):
    jitter = jolt * np.exp(-np.arange(2000)[:, None] / 50) * np.ones(2)
    trial = run_on(BENCH.but(jitter=jitter, faults=[Fault("floating", 0.3, None, 0)]), plan, HOLD, 1)
    assert "does not answer" in trial.reason and seconds_at_limit(trial.log) < 0.1


def test_vibration_at_one_limit_is_no_oscillation(plan):
    vibration = 0.2 * np.sin(2 * np.pi * 0.15 * np.arange(2000))[:, None] * [0, 1]
    trial = run_on(BENCH.but(gain=0.7, jitter=vibration), plan, pfsm.make_trajectory("hold", offset=[0.9, 0]), 1)
    assert trial.status == "complete" and seconds_at_limit(trial.log) > 0.5
    assert trial.readings[-400:, 1].std() > plan.rig.limits.oscillation


def test_an_axis_that_holds_its_target_against_a_push_is_no_fault_while_the_other_is_at_its_limit(plan):
    push = np.minimum(np.arange(2000) / 500, 1)[:, None] * [-0.6, 0.9]
    trial = run_on(BENCH.but(jitter=push), plan, pfsm.make_trajectory("hold", offset=[0.7, 0.25]), 1)
    assert trial.status == "complete" and seconds_at_limit(trial.log) > 0.5


def test_an_unreachable_reference_is_no_fault_but_is_reported(plan, cli, caplog):
    ending, log = run_card(plan, pfsm.make_trajectory("hold", offset=0.8, duration=1), command={"range": [3, 7]})
    assert ending.status == "complete" and (log.command[:, 0] == 7).sum() > 1500
    assert "were spent at a limit" in caplog.text and "were spent at a limit" in cli("report run.h5").err


def test_an_excitation_that_rings_is_stopped():
    ending, log = run_card(trajectory=pfsm.make_trajectory("excite"), resonance=120, damping=0.005)
    assert "ringing" in ending.reason and 1 < np.abs(log.mirror_angle).max() < 1.5


@pytest.mark.parametrize(
    ("changes", "words"), [({"gain": 4}, "keeps reaching"), ({"faults": [Fault("floating")]}, "no sensor answers")]
)
def test_other_open_loop_stops(changes, words):
    trajectory = pfsm.make_trajectory("sine", freq=5, amp=40, duration=2, voltage=True)
    assert run_on(BENCH, None, trajectory).status == "complete"
    assert words in run_on(BENCH.but(**changes), None, trajectory).reason


@pytest.mark.parametrize("has_model", [True, False])
@pytest.mark.parametrize(
    ("volts", "start", "fault", "starts"),
    [
        (5, None, None, True),
        (0, None, None, True),  # fresh from power-up
        (0, 0, None, True),
        (2.5, None, None, True),
        (5, 0, None, False),  # a stale start
        (0, 5, None, False),
        (0, None, "floating", False),
        (5, None, "grounded", False),
        (9.5, None, "floating", False),
    ],
)
def test_the_first_write_is_small_or_not_made(model, has_model, volts, start, fault, starts):
    rig = rig_of(BENCH, command={"start": start})
    card = Device(BENCH.but(power_up=volts, faults=[Fault(fault, -1, None, 0)] if fault else []))
    for _ in range(200):  # a loose cable takes a moment to float
        card.write([volts, volts])
    first_write, angle = FirstWrite(rig, model if has_model else None), rig.angles(card.read())
    if starts:
        assert first_write.choose(angle) == pytest.approx(volts, abs=0.5)
    else:
        with pytest.raises(DeviceError, match=r"command\.start"):
            first_write.choose(angle)


@pytest.mark.parametrize("has_model", [True, False])
@pytest.mark.parametrize("jitter", [-0.17, -0.13, 0.13, 0.17])
def test_jitter_makes_no_step_of_the_first_write(model, has_model, jitter):
    rig, card = rig_of(BENCH), Device(BENCH.but(jitter=np.full((1, 2), jitter)))
    first_write = FirstWrite(rig, model if has_model else None)
    assert first_write.choose(rig.angles(card.read())) == pytest.approx(5, abs=0.5)


@pytest.mark.parametrize("options", [{"fail_at": 0}, {"faults": [{"kind": "grounded", "channel": 0}]}])
def test_without_a_usable_first_reading_nothing_is_written_or_replaced(plan, options):
    Path("run.h5").write_text("an older run")
    ending, log = run_card(plan, **options)
    assert ending.exit_status == 3 and "Nothing was written" in ending.reason and not len(log.command)
    assert [path.read_text() for path in Path().glob("*.h5")] == ["an older run"]


def test_a_plan_forgets_its_start(plan):
    rig = replace(plan.rig, command=Command(start=0.0), options={"seed": 1, "log": "card.log"})
    assert pfsm.run(HW, "run.h5", plan=replace(plan, rig=rig), trajectory=SINE).status == "complete"
    assert read_log("card.log").command[0] == pytest.approx(5)


def test_a_blocked_beam_is_held_marked_and_resumed_without_a_bump(plan):
    bench = BENCH.but(intensity=True, faults=[Fault("blocked", 0.225, 0.575)])  # from one crest to the other
    trial = run_on(bench, plan, SINE, 1)
    dark = trial.run.read("outcome") == BLOCKED
    assert (
        trial.status == "complete"
        and abs(dark.sum() - 700) <= 1
        and not np.ptp(trial.log.command[dark][50:], axis=0).round(9).any()
    )
    assert np.abs(np.diff(trial.log.command[200:], axis=0)).max() < 0.5  # a jump to the reference would be 7 V
    assert np.abs(trial.true_angle - trial.reference)[1250:].max() < 0.05
    assert pfsm.score(trial.run, skip=0).samples == 2000 - dark.sum()


def test_a_hang_under_a_python_caller_is_parked_and_ends_only_the_run(plan):
    rig = rig_of(BENCH, options={"log": "writes.txt", "after": 700}, limits={"hung": 0.5})
    hold = pfsm.make_trajectory("hold", offset=0.5, duration=5)
    ending = pfsm.run("tests.slow_plugins:Stuck", "run.h5", plan=plan, trajectory=hold, rig=rig)
    writes = np.loadtxt("writes.txt")
    assert (ending.status, ending.parked) == ("fault", True) and "hung" in ending.reason
    assert set(writes[:699, 0]) == {os.getpid()} and os.getpid() not in writes[699:, 0]
    assert writes[698, 1] > 6 and writes[-1, 1] == 5 and np.abs(np.diff(writes[698:, 1])).max() < 0.01


def test_a_plug_in_that_imports_on_first_use_is_not_hung(plan, monkeypatch):
    Path("slow_import.py").write_text("import time; time.sleep(1.5)")
    monkeypatch.setattr(sys, "path", [os.getcwd(), *sys.path])
    rig = rig_of(BENCH, options={"log": "writes.txt"}, limits={"hung": 1})
    assert pfsm.run("tests.slow_plugins:Importing", "run.h5", plan=plan, trajectory=HOLD, rig=rig).status == "complete"


@pytest.fixture
def start_run(plan):
    """`pfsm run` on a paced plug-in, in a process of its own; it returns once the loop is closed."""
    processes = []

    def start(*flags, plug_in="Logged", stderr=subprocess.PIPE, **options):
        pfsm.save_plan(plan, "plan.h5")
        options |= {"log": "writes.txt"}
        Path("rig.yaml").write_text(
            json.dumps({"options": options, "latency": plan.rig.latency, "limits": {"missed": 1}})
        )
        hw = f"tests.slow_plugins:{plug_in}"
        line = ["run", "--hw", hw, "--plan", "plan.h5", "--rig", "rig.yaml", "-o", "run.h5"]
        environment = os.environ | {"PYTHONPATH": ROOT, "TERM": "xterm"}
        processes.append(subprocess.Popen([*PFSM, *line, *flags], stderr=stderr, env=environment, text=True))
        wait_until(lambda: Path("writes.txt").exists() and Path("writes.txt").read_text().count("\n") > 1000)
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_kill_spares_the_older_run_and_a_failed_rescue_is_loud(start_run):
    Path("run.h5").write_text("an older run")
    process = start_run("--force", opens_once=True)
    process.kill()
    assert "NOT PARKED" in process.communicate(timeout=60)[1]
    (recording,) = Path().glob("run-*.h5")
    with h5py.File(recording) as file:
        assert (file.attrs["status"], file.attrs["parked"]) == ("killed", 0) and len(file["angle"]) > 400
    assert Path("run.h5").read_text() == "an older run"


@pytest.mark.skipif(sys.platform != "win32", reason="needs a Windows console")
def test_a_closed_console_parks(start_run):
    pfsm.save_trajectory(pfsm.make_trajectory("hold", offset=0.3), "hold.h5")
    start_run("--traj", "hold.h5", "--duration", "60", plug_in="Closing").communicate(timeout=60)
    volts = np.loadtxt("writes.txt")[1100:, 1]
    assert volts[0] > 6 and volts[-1] == 5 and np.abs(np.diff(volts)).max() < 0.1
    assert pfsm.load_run("run.h5").status == "interrupted"


@pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX terminal")
def test_a_paused_terminal_stops_no_saving(start_run):
    import termios

    def saved():
        with pfsm.open_run("run.h5") as run:
            return run.samples

    keyboard, screen = os.openpty()
    process = start_run(stderr=screen)
    assert b"running" in os.read(keyboard, 4096) + os.read(keyboard, 4096)
    termios.tcflow(screen, termios.TCOOFF)
    before = saved()
    wait_until(lambda: saved() > before + 1500)
    termios.tcflow(screen, termios.TCOON)
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130


def test_an_emptied_cache_is_compiled_again():
    Path("small.py").write_text("from pfsm_cli.jit import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n")
    environment = os.environ | {"NUMBA_CACHE_DIR": os.path.abspath("cache"), "PYTHONPATH": ROOT}
    for _ in range(2):
        subprocess.run([sys.executable, "-c", "import small; assert small.twice(2) == 4"], env=environment, check=True)
        (cached,) = Path("cache").rglob("*.nbc")
        assert cached.stat().st_size
        cached.write_bytes(b"")
