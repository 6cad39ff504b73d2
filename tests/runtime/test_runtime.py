"""The loop, its guards and its recorder, through plug-in devices and the simulator."""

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
from pfsm_cli.devices.device import ClockedCard
from pfsm_cli.rig import Limits, Rig
from pfsm_cli.runs.signals import row_width
from pfsm_cli.runs.writer import RunWriter, create_run_file
from pfsm_cli.runtime.driving import pacing
from pfsm_cli.runtime.driving.driven_device import DrivenDevice
from pfsm_cli.runtime.job import make_job
from pfsm_cli.runtime.stopping import StopRequest
from testbed import standins
from tests import plugins
from tests.conftest import PFSM

SINE = pfsm.make_trajectory("sine", freq=50)
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


def run_on_lag(change=lambda plan: plan, **options):
    Path("lag.yaml").write_text(standins.MODEL)
    plan = change(pfsm.compile_plan(pfsm.load_model("lag.yaml")))
    ending = pfsm.run("tests.plugins:Lag", "run.h5", plan=plan, trajectory=SINE, rig=Rig(options=options))
    return ending, np.array([volts for name, volts in plugins.calls if name == "write"])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"learn": True},
        {"adapt": True},
        {"learn": True, "adapt": True},
        {"controller": "paper", "rho": 1e-6},
        {"controller": "pid", "kp": 0.0, "ki": 0.1, "kd": 0.0},
        {"controller": "dim", "damping": 1e-3},
        {"controller": "fxvsnlms", "least_step": 0.03, "step_span": 0.05, "step_gain": 0.3},
        {"controller": "spsasmc", "gain": 0.1, "slope": 0.5, "adaptation": 1e-4},
    ],
    ids=lambda options: options.get("controller") or "+".join(["mpc", *options]),
)
def test_a_card_and_the_simulator_get_the_very_same_loop(s330, options):
    plan = pfsm.compile_plan(s330, **options)
    pfsm.run("tests.plugins:Simulated", "card.h5", plan=plan, trajectory=SINE, rig=Rig(options={"ramp_ticks": 501}))
    pfsm.run("sim", "sim.h5", plan=plan, trajectory=SINE)
    in_memory = pfsm.simulate(plan, SINE)
    assert np.ptp(in_memory.read("voltage")) > 10
    for name in ("time", "reference", "angle", "voltage", "outcome"):
        assert np.array_equal(pfsm.load_run("sim.h5").read(name), in_memory.read(name))
        assert pfsm.load_run("card.h5").read(name) == pytest.approx(in_memory.read(name), abs=1e-9)


def test_each_tick_is_one_read_then_one_write():
    ending, writes = run_on_lag()
    assert ending == pfsm.Ending(parked=True)
    assert [name for name, _ in plugins.calls] == ["read", "write"] * (501 + 600 + 500) + ["close"]
    assert writes[501:1101] == pytest.approx(pfsm.load_run("run.h5").read("voltage") / 10)


@pytest.mark.parametrize(
    ("kind", "status", "code"), [("error", "error", 3), ("exit", "error", 3), ("ctrl-c", "interrupted", 130)]
)
def test_whatever_a_device_raises_it_is_parked_and_closed(kind, status, code):
    ending, writes = run_on_lag(after=712, **{"raise": kind})
    assert (ending.status, ending.exit_status, pfsm.load_run("run.h5").samples) == (status, code, 210)
    assert [name for name, _ in plugins.calls[-501:]] == ["write"] * 500 + ["close"]
    assert writes[-1].tolist() == [5, 5] and np.abs(writes[-500] - 5).min() > 1


def test_a_short_reading_is_a_fault_and_not_broadcast():
    assert "gave 1 values for 2 axes" in run_on_lag(values=1)[0].reason


@pytest.mark.parametrize(
    ("gain", "limits", "words"),
    [
        (-0.7, {}, "reversed"),
        (0, {}, "did not change"),
        (3, {"current": 9}, "oscillates"),
        (1, {"current": 0.01}, "current"),
    ],
)
def test_guards(s330, plan, gain, limits, words):
    plant = replace(s330, dynamics=s330.dynamics.scaled(gain), noise=s330.noise * abs(gain))
    run = pfsm.simulate(
        plan,
        pfsm.make_trajectory("sine", freq=50, amp=0.8 if gain == 1 else 0.1),
        plant=plant,
        rig=Rig(limits=Limits(lost=0.05, **limits)),
    )
    assert run.status == "fault" and words in run.reason and run.samples < 300


def test_a_law_that_gives_nan_never_reaches_the_card():
    ending, writes = run_on_lag(lambda p: replace(p, tables=p.tables | {"start": p.tables["start"] * np.nan}))
    assert "NaN" in ending.reason and np.isfinite(writes).all() and writes.min() >= 0 and writes.max() <= 10


def test_open_loop_voltages_are_clamped(caplog):
    run = pfsm.simulate(None, pfsm.make_trajectory("sine", freq=50, amp=80, voltage=True))
    assert (run.read("voltage").min(), run.read("voltage").max()) == (0, 100) and "past the rig's limits" in caplog.text


def test_the_pacer_skips_ahead_and_never_bursts(monkeypatch):
    now = [0]

    def clock():
        now[0] += 1000
        return now[0]

    monkeypatch.setattr(pacing, "perf_counter_ns", clock)
    monkeypatch.setattr(pacing, "sleep", lambda seconds: now.__setitem__(0, now[0] + int(seconds * 1e9)))
    pacer, slot, ticks = pacing.Pacer(Rig()), 0, []
    for work in (100_000, 600_000, 100_000, 1_700_000, 100_000, 0):
        slot = pacer.wait(slot)
        ticks.append((slot, round((now[0] - pacer.start) / 5e5, 1)))
        now[0], slot = now[0] + work, slot + 1
    assert ticks == [(0, 0), (1, 1), (2, 2.2), (3, 3), (7, 7), (8, 8)]


def test_priority_is_asked_for_on_a_cards_clock_but_not_for_a_self_paced_plug_in(monkeypatch):
    class Clocked(plugins.Lag, ClockedCard):
        def wait(self):
            return False

        def prepare_parking(self):
            pass

    claims = []
    monkeypatch.setattr(pacing, "_claim_processor", lambda *_: claims.append(card))
    for card in (plugins.Lag({}), Clocked({})):
        DrivenDevice(card, Rig(), StopRequest()).operate(pfsm.Ending)
    assert claims == [card]


def test_a_run_file_is_readable_between_any_two_writes(plan, monkeypatch):
    """A kill can come at any moment, so replay the writes of many appends one at a time."""
    create_run_file(make_job(plan, SINE, None, None).header(True), "run.h5", False, [])
    writer, checked = RunWriter(Path("run.h5")), []
    disk = writer._file._file

    class Watched:
        def __getattr__(self, name):
            return getattr(disk, name)

        def write(self, data):
            count = disk.write(data)
            with pfsm.open_run("run.h5") as run:
                checked.append(run.samples)
                assert run.samples >= writer.rows
                assert all((run.read(name) == 1).all() for name in run.data)
            return count

    for index in range(70):  # past the point where the chunk index splits
        monkeypatch.setattr(writer._file, "_file", Watched() if index in (0, 1, 63, 64, 65, 66) else disk)
        writer.append(np.ones((500, row_width(Rig()))))
    assert len(checked) > 60


@posix_only
@pytest.mark.parametrize(("name", "status"), [("SIGINT", "interrupted"), ("SIGKILL", "recording")])
def test_holding_zero_until_stopped(cli, plan, name, status):
    pfsm.save_plan(plan, "plan.h5")
    with subprocess.Popen([*PFSM, "run", "--hw", "sim", "--plan", "plan.h5", "-o", "run.h5"]) as process:
        deadline = time.monotonic() + 120
        while time.monotonic() < deadline and '"samples": 0' in (
            cli("show run.h5 --format json").out or '"samples": 0'
        ):
            time.sleep(0.1)
        process.send_signal(getattr(signal, name))
    with h5py.File("run.h5") as file:
        assert file.attrs["status"] == status and np.abs(file["angle"][50:]).max() < 0.006
    assert cli("report run.h5 --max-mae 1000").status == 1


def test_a_rig_with_a_little_more_latency_is_warned_of(plan, caplog):
    pfsm.simulate(plan, SINE, rig=Rig(latency=3e-4))
    assert "0.3 ms" in caplog.text


def test_a_plan_cannot_name_a_library_to_load(s330):
    pfsm.save_plan(pfsm.compile_plan(s330, rig=Rig(library="./evil.so", device="Dev7")), "plan.h5")
    assert pfsm.load_plan("plan.h5").rig == Rig(device="Dev7")


def test_the_shipped_rig_states_the_defaults():
    assert pfsm.load_rig("pcie1810") == Rig(device="PCIE-1810,BID#0")
