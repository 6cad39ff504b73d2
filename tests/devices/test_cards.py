"""Both real bindings, in a real process, against stand-in drivers. The driver's own log is the evidence."""

import json
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pfsm_cli as pfsm
from pfsm_cli.runs.outcomes import BLOCKED
from testbed import standins
from tests.conftest import PFSM

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not standins.COMPILER, reason="the stand-in drivers need Linux and a C compiler"),
]
both_cards = pytest.mark.parametrize("hw", ["pcie1810", "nidaq"])

RAMP, PARK = 100, 3.0  # ticks, V
# A busy test machine misses deadlines; that guard has a test of its own.
RIG = {"latency": 5e-4, "command": {"park": PARK}, "limits": {"ramp": 0.05, "missed": 1}, "realtime": {"priority": 0}}


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drivers")
    (folder / "mirror.yaml").write_text(standins.MODEL)
    (folder / "rig.yaml").write_text(json.dumps(RIG))
    model, rig = pfsm.load_model(folder / "mirror.yaml"), pfsm.load_rig(folder / "rig.yaml")
    plan = pfsm.compile_plan(model, rig=rig, trajectory=pfsm.make_trajectory("sine", freq=10))
    pfsm.save_plan(plan, folder / "plan.h5")
    return standins.build(folder), folder / "plan.h5"


class Bench:
    def __init__(self, built):
        self.environment, self.plan = built
        self.processes = []

    def start(self, line, fault="", after=0, rig=None, environment=(), **popen):
        arguments = line.format(run=f"run --plan {self.plan} -o run.h5").split()
        if rig is not None:
            Path("rig.yaml").write_text(json.dumps(RIG | rig))
            arguments += ["--rig", "rig.yaml"]
        variables = {"STANDIN_LOG": "driver.log", "STANDIN_FAULT": fault, "STANDIN_AFTER": str(after)}
        popen = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | popen
        Path("driver.log").write_text("")
        environment = self.environment | variables | dict(environment)
        self.processes.append(subprocess.Popen([*PFSM, *arguments], env=environment, **popen))
        return self.processes[-1]

    def finish(self, process):
        self.out, self.err = process.communicate(timeout=120)
        assert "Traceback" not in (self.err or "")
        return process.returncode

    def run(self, *arguments, **keywords):
        return self.finish(self.start(*arguments, **keywords))

    def lines(self):
        return Path("driver.log").read_text().splitlines()

    def volts(self, kind):
        return np.array([line.split()[1:] for line in self.lines() if line.startswith(f"{kind} ")], dtype=float)

    def wait_for_writes(self, count):
        deadline = time.monotonic() + 120
        while Path("driver.log").read_text().count("write") < count:
            assert time.monotonic() < deadline and self.processes[-1].poll() is None
            time.sleep(0.01)

    def assert_parked(self):
        writes, lines = self.volts("write"), self.lines()
        assert writes.min() >= 0 and writes.max() <= 10
        assert writes[-1] == pytest.approx(PARK)
        assert np.abs(np.diff(writes[-RAMP:], axis=0)).max() <= 7.01 / RAMP
        assert lines[-1] == "release"
        assert lines.count("release") == sum(line.startswith("create") for line in lines)


@pytest.fixture
def bench(built):
    bench = Bench(built)
    yield bench
    for process in bench.processes:
        process.kill()
        process.wait()


@both_cards
def test_tracks_then_parks(bench, hw):
    assert bench.run(f"{{run}} --hw {hw}") == 0, bench.err
    run = pfsm.load_run(bench.out.strip())
    rows = slice(RAMP + 1, RAMP + 1 + run.samples)
    assert run.status == "complete"
    assert bench.volts("write")[rows] == pytest.approx(run.read("voltage") / 10, abs=1e-5)
    error = (bench.volts("read")[rows] - 5) / 5 - 0.8 * np.sin(2 * np.pi * 10 * run.read("time"))[:, None]
    assert np.median(np.abs(error)) < 0.005
    calls = [line.split()[0] for line in bench.lines() if line.startswith(("read", "write"))]
    assert calls == ["read", "write"] * (len(calls) // 2)
    bench.assert_parked()
    expected = {
        "pcie1810": ["select -1 1 0 PCIE-1810,BID#0", "range 7"],
        "nidaq": ["inputs Dev1/ai0,Dev1/ai1 10083 0 10", "clock 2000 12522 /Dev1/ai/SampleClock", "conversions 80000"],
    }
    assert set(expected[hw]) <= set(bench.lines())


@both_cards
def test_clamps_to_the_rigs_range(bench, hw):
    assert bench.run(f"{{run}} --hw {hw}", rig={"command": {"park": PARK, "range": [3, 7]}}) == 0, bench.err
    assert (bench.volts("write").min(), bench.volts("write").max()) == (3, 7)


@both_cards
@pytest.mark.parametrize(
    ("fault", "cause"), [("railed", "end of its range"), ("nan", "NaN"), ("read", "reading"), ("glitch", "writing")]
)
def test_a_fault_parks_and_keeps_the_samples(bench, hw, fault, cause):
    assert bench.run(f"{{run}} --hw {hw} --duration 60", fault, after=400) == 3
    run = pfsm.load_run("run.h5")
    assert run.status == "fault" and cause in run.reason and cause in bench.err
    assert run.samples >= 400 - RAMP - 2
    assert bench.lines().count("failed read") <= 1  # parking only writes after a failed read
    bench.assert_parked()


@pytest.mark.parametrize(
    ("hw", "fault", "cause"),
    [
        ("pcie1810", "frozen", "did not change"),
        ("nidaq", "clock", "waiting for the clock"),
        ("nidaq", "garbled", "reading failed"),
    ],
)
def test_other_faults(bench, hw, fault, cause):
    assert bench.run(f"{{run}} --hw {hw} --duration 60", fault, after=400) == 3
    assert cause in bench.err
    bench.assert_parked()


def test_too_many_missed_deadlines(bench):
    rig = {"limits": {"ramp": 0.05, "missed": 0.3}}
    assert bench.run("{run} --hw pcie1810 --duration 60", "slow", after=200, rig=rig) == 3
    assert "deadlines" in bench.err
    bench.assert_parked()


@both_cards
def test_a_stall_is_skipped_and_counted(bench, cli, hw):
    assert bench.run(f"{{run}} --hw {hw} --duration 1", "stall", after=200) == 0, bench.err
    run = pfsm.load_run("run.h5")
    assert run.read("reference")[:, 0] == pytest.approx(0.8 * np.sin(2 * np.pi * 10 * run.read("time")), abs=1e-9)
    assert np.diff(run.read("time")).max() >= 0.019
    assert cli("report run.h5 --format json").json[0]["timing"]["missed"] == 2000 - run.samples >= 38
    assert hw != "nidaq" or "missed three" in bench.lines()


@both_cards
def test_failed_parking_is_loud(bench, hw):
    assert bench.run(f"{{run}} --hw {hw}", "write", after=200) == 3
    assert "NOT PARKED" in bench.err and bench.lines()[-1] == "release"


@pytest.mark.parametrize(
    ("hw", "name"), [(hw, name) for hw in ("pcie1810", "nidaq") for name in ("SIGINT", "SIGTERM", "SIGHUP")]
)
def test_signals_park_even_when_repeated(bench, hw, name):
    number, process = getattr(signal, name), bench.start(f"{{run}} --hw {hw} --duration 600")
    bench.wait_for_writes(400)
    for _ in range(3):
        process.send_signal(number)
        time.sleep(0.01)
    assert bench.finish(process) == 128 + number
    run = pfsm.load_run("run.h5")
    assert (run.status, run.samples) == ("interrupted", len(bench.volts("write")) - 2 * RAMP - 1)
    bench.assert_parked()


@both_cards
def test_closed_pipes(bench, hw):
    process = bench.start(f"{{run}} --hw {hw}")
    process.stdout.close()
    process.stderr.close()
    assert process.wait(120) == 141
    assert pfsm.load_run("run.h5").status == "complete"
    bench.assert_parked()


@both_cards
def test_after_sigkill_the_recorder_parks_and_loses_no_samples(bench, cli, hw):
    process = bench.start(f"{{run}} --hw {hw} --duration 600")
    bench.wait_for_writes(1000)
    process.kill()
    bench.finish(process)  # its pipes close when the recorder has finished
    result = cli("report run.h5 --format json --max-rmse 9")
    assert (result.status, result.json[0]["status"]) == (1, "killed")
    assert result.json[0]["samples"] >= len(bench.volts("write")) - 2 * RAMP - 2
    assert "killed. The mirror is parked" in bench.err and bench.volts("write")[-1] == pytest.approx(PARK)
    assert np.abs(np.diff(bench.volts("write")[-RAMP - 1 :], axis=0)).max() < 0.5
    assert bench.run(f"{{run}} --hw {hw} --force") == 0, "the lock outlived its run"


def test_a_read_that_hangs_in_the_driver_is_parked(bench):
    assert bench.run("{run} --hw pcie1810 --duration 600", "hang", after=400) == 3
    writes = bench.volts("write")
    assert len(writes) == 400 + RAMP and writes[-1] == pytest.approx(PARK)
    assert np.abs(np.diff(writes[-RAMP - 1 :], axis=0)).max() <= 7.01 / RAMP
    assert "hung" in pfsm.load_run("run.h5").reason and "The mirror is parked" in bench.err


def test_a_full_disk_stops_the_run_and_keeps_it(bench):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (600_000, 600_000))

    assert bench.run("{run} --hw pcie1810") == 0  # so that the kernels are cached before the limit applies
    assert bench.run("{run} --hw pcie1810 --duration 600 --force", preexec_fn=limit) == 3
    run = pfsm.load_run("run.h5")
    assert "disk is full" in run.reason and run.samples == len(bench.volts("write")) - 2 * RAMP - 1
    bench.assert_parked()


@pytest.mark.parametrize(
    ("hw", "fault", "words"),
    [
        ("pcie1810", "missing", "ErrorDeviceNotExist"),
        ("pcie1810", "busy", "close the program"),
        ("pcie1810", "strange", "ErrorCodeNumber1234"),
        ("pcie1810", "range", "stayed 1 when set to 7"),
        ("nidaq", "iommu", "IOMMU"),
        ("nidaq", "missing", "NI MAX"),
        ("nidaq", "busy", "close the program"),
    ],
)
def test_a_card_that_cannot_be_opened_never_moves(bench, hw, fault, words):
    assert bench.run(f"{{run}} --hw {hw}", fault) == 3
    assert words in bench.err and not len(bench.volts("write")) and not Path("run.h5").exists()
    assert bench.lines().count("release") == sum(line.startswith("create") for line in bench.lines())


def test_a_missing_driver_says_what_to_install(bench):
    assert bench.run("{run} --hw pcie1810", rig={"library": "./absent.so"}) == 3
    assert "install Advantech's DAQNavi" in bench.err
    Path("PyDAQmx.py").write_text("raise NotImplementedError('Location of niDAQmx library unknown')")
    assert bench.run("{run} --hw nidaq") == 3
    assert "install it with its C support" in bench.err


def test_an_unwritable_output_never_opens_the_card(bench):
    assert bench.run("{run} --hw pcie1810 -o absent/run.h5") == 2
    assert bench.lines() == []


def test_ramps_in_from_where_the_outputs_were_left(bench):
    rig = {"device": "DemoDevice,BID#0", "sensor": {"channels": [0, 2], "wiring": "differential"}}
    assert bench.run("{run} --hw pcie1810", rig=rig, environment={"STANDIN_START": "8.5 8.5"}) == 0, bench.err
    ramp = bench.volts("write")[: RAMP + 1]
    assert ramp[0] == pytest.approx(8.5, abs=0.05) and np.abs(np.diff(ramp, axis=0)).max() < 0.04
    assert "select -1 1 0 DemoDevice,BID#0" in bench.lines()


def test_an_ni_card_is_asked_what_it_is_putting_out(bench):
    """The sensors could not tell: they are taken to speak of one voltage on all outputs."""
    assert bench.run("{run} --hw nidaq", environment={"STANDIN_START": "2 7.5"}) == 0, bench.err
    assert bench.volts("write")[0].tolist() == [2, 7.5]
    assert "inputs Dev1/_ao0_vs_aognd,Dev1/_ao1_vs_aognd 10106 -10 10" in bench.lines()


def test_the_ni_binding_makes_no_garbage(built):
    script = (
        "import gc, pfsm_cli as pfsm; from pfsm_cli.devices.nidaq import Card;"
        "card = Card(pfsm.Rig(options={'timing': 'software'})); gc.collect(); gc.disable();"
        "[card.write(card.read()) for _ in range(100)]; assert not gc.collect()"
    )
    subprocess.run([sys.executable, "-c", script], env=built[0], check=True)


@both_cards
def test_spare_outputs_and_further_inputs(bench, hw):
    """The stand-in's input 4 reads 4 V, which this rig takes for darkness."""
    rig = {
        "command": {"channels": [0, 1, 2], "start": 5, "park": PARK},
        "sensor": {"channels": [0, 1], "intensity": {"channel": 4, "least": 4.5}},
        "reference": {"channels": [2, 3], "range": [-10, 10]},
    }
    pfsm.save_trajectory(pfsm.Trajectory("still", np.array([[40, 50, 60]]), 50, 2000, "V", True), "still.h5")
    assert bench.run(f"run --hw {hw} --traj still.h5 -o run.h5", rig=rig) == 0, bench.err
    assert set(pfsm.load_run("run.h5").read("outcome")) == {BLOCKED}
    assert bench.volts("third")[[RAMP + 1, -1], 0] == pytest.approx([6, PARK])
    assert hw != "nidaq" or "inputs Dev1/ai2,Dev1/ai3 10083 -10 10" in bench.lines()


@both_cards
def test_the_reference_inputs_are_followed(bench, hw):
    """The stand-in's inputs 2 and 3 read 2 V and 3 V."""
    rig = {"reference": {"channels": [2, 3], "range": [-10, 10]}}
    assert bench.run(f"{{run}} --hw {hw} --follow analog --duration 0.5", rig=rig) == 0, bench.err
    run = pfsm.load_run("run.h5")
    assert np.allclose(run.read("reference"), [0.2, 0.3])
    assert np.median(run.read("angle")[-100:], axis=0) == pytest.approx([0.2, 0.3], abs=0.005)
    bench.assert_parked()


def test_an_ni_device_without_a_clock_is_paced_by_the_pc(bench):
    assert bench.run("{run} --hw nidaq", environment={"STANDIN_USB": "1"}) == 0
    assert "no hardware-timed single point" in bench.err
    assert not any(line.startswith("clock") for line in bench.lines())
    bench.assert_parked()


def test_a_clocked_card_refuses_a_plan_for_less_latency(bench, plan):
    pfsm.save_plan(plan, "half.h5")
    assert bench.run("run --hw nidaq --plan half.h5 --duration 1") == 2
    assert "0.5 ms" in bench.err and not len(bench.volts("write"))


RECORD_A_STEP = """
import pathlib, numpy, pfsm_cli
from pfsm_cli.commissioning.experiments import Experiments
experiments = Experiments("nidaq", pfsm_cli.load_rig("rig.yaml"), pathlib.Path())
print(experiments.record("rest", numpy.zeros((400, 2))).rig.latency)
"""


def test_a_model_from_a_clocked_card_runs_there_whatever_the_rig_says_of_the_latency(bench):
    Path("rig.yaml").write_text(json.dumps(RIG | {"latency": 1e-4, "command": {}}))
    environment = bench.environment | {"STANDIN_LOG": "driver.log"}
    latency = float(subprocess.check_output([sys.executable, "-c", RECORD_A_STEP], env=environment))
    assert latency == 5e-4
    plan = pfsm.load_plan(bench.plan)
    model = replace(plan.model, rig=replace(plan.rig, latency=latency))
    pfsm.save_plan(pfsm.compile_plan(model, rig=replace(plan.rig, latency=1e-4)), "hopeful.h5")
    assert bench.run("run --hw nidaq --plan hopeful.h5 --duration 0.2") == 0, bench.err


@pytest.mark.parametrize(("hw", "fault", "gain"), [("pcie1810", "", 0.022), ("nidaq", "reversed", -0.022)])
def test_check_measures_the_bench(bench, hw, fault, gain):
    assert bench.run(f"check --hw {hw} --format json", fault, rig={}) == 0, bench.err
    found = json.loads(bench.out)
    assert [axis["gain_per_v"] for axis in found["axes"]] == pytest.approx([gain] * 2, rel=0.01)
    assert found["axes"][0]["noise_rms"] == pytest.approx(0.002 / 12**0.5, rel=0.3)
    assert np.abs(bench.volts("write")[1:-RAMP][RAMP:] - 5).max() <= 0.5 and found["io_median_us"] > 0
    bench.assert_parked()


def test_check_finds_swapped_cables(bench):
    assert bench.run("check --hw pcie1810", "swapped", rig={}) == 0
    assert "command x moves sensor y" in bench.err
