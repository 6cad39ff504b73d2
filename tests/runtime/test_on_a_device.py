"""What can go wrong only on a device: a second run, a stall, a leak, a reader's lock, a mirror that does not follow."""

import gc
import os
import subprocess
import tempfile
import time
import weakref
from pathlib import Path

import h5py
import numpy as np
import pytest

import pfsm_cli as pfsm
from pfsm_cli.devices import lock
from pfsm_cli.rig_file import parse_rig
from testbed import standins
from tests import plugins
from tests.conftest import PFSM

SINE = pfsm.make_trajectory("sine", freq=50, amp=0.5)
seen = []


def rig_with(**settings):
    patient = {"limits": {"ramp": 0.01, "missed": 1, "hung": 30}, "realtime": {"priority": 0}}
    return parse_rig(patient | settings, "rig")


@pytest.fixture
def lag_plan():
    seen.clear()
    Path("lag.yaml").write_text(standins.MODEL)
    return pfsm.compile_plan(pfsm.load_model("lag.yaml"), trajectory=SINE)


def writes():
    return np.array([volts for name, volts in plugins.calls if name == "write"])


class Intruded(plugins.Lag):
    """While it runs, another process tries a command on it, with the rig `second.yaml` and its own TMPDIR."""

    def __init__(self, options):
        super().__init__(options)
        self.self_paced = options["self_paced"]
        with open("opened.txt", "a") as log:
            print(os.getpid(), file=log)

    def read(self):
        if self.readings == 100 and Path("second.yaml").exists():
            os.rename("second.yaml", "taken.yaml")
            line = [*PFSM, Path("command.txt").read_text(), "--hw", f"{__name__}:Intruded", "--rig", "taken.yaml"]
            environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2]), "TMPDIR": os.getcwd()}
            seen.append(subprocess.run(line, env=environment, capture_output=True, text=True))
        return super().read()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "self_paced", "second", "is_refused"),
    [
        ("check", False, "command: {channels: [1, 2]}", True),
        ("commission", False, "", True),
        ("check", False, "command: {channels: [2, 3]}", False),
        ("check", False, "lock: false", False),
        ("check", True, "", False),
    ],
)
def test_a_second_run_is_kept_off_the_same_outputs(lag_plan, command, self_paced, second, is_refused):
    Path("command.txt").write_text(command)
    settings = f"{second}\noptions: {{self_paced: {self_paced}}}\nlimits: {{ramp: 0.01}}\nrealtime: {{priority: 0}}"
    Path("second.yaml").write_text(settings)
    rig = rig_with(options={"self_paced": self_paced})
    assert pfsm.run(f"{__name__}:Intruded", "run.h5", plan=lag_plan, rig=rig).status == "complete"
    assert len(Path("opened.txt").read_text().split()) == (1 if is_refused else 2)
    assert seen[0].returncode == (3 if is_refused else 0), seen[0].stderr
    assert (f"another run (process {os.getpid()}, since" in seen[0].stderr) == is_refused


@pytest.mark.skipif(os.name != "posix", reason="Windows has its own folder")
def test_the_locks_folder_is_the_same_for_everyone(monkeypatch):
    monkeypatch.delenv("PFSM_LOCKS")
    for name in ("TMPDIR", "HOME", "PROGRAMDATA"):
        monkeypatch.setenv(name, os.getcwd())
    monkeypatch.setattr(tempfile, "tempdir", None)
    assert lock._folder() == Path("/tmp/pfsm-locks")


class Stalling(plugins.Lag):
    self_paced = False

    def write(self, volts):
        super().write(volts)
        if self.readings % 100 == 0:
            time.sleep(0.02 + self.readings * 1e-5)


@pytest.mark.parametrize("closed_loop", [True, False])
def test_after_a_stall_the_voltage_does_not_jump(lag_plan, closed_loop):
    sine = pfsm.make_trajectory("sine", freq=100, amp=0.8 if closed_loop else 36, duration=1.5, voltage=not closed_loop)
    plan = lag_plan if closed_loop else None
    pfsm.run(f"{__name__}:Stalling", "run.h5", plan=plan, trajectory=sine, rig=rig_with())
    gaps = np.diff(pfsm.load_run("run.h5").read("time"))
    steps = np.abs(np.diff(writes()[21:, 0]))[: len(gaps)]
    after_stalls = [steps[row : row + 3].max() for row in np.flatnonzero(gaps > 0.02)]
    assert len(after_stalls) >= 4 and max(after_stalls) < np.percentile(steps, 80)


class Littering(plugins.Lag):
    """Each reading leaves an object that refers to itself."""

    class Litter:
        pass

    def __init__(self, options):
        super().__init__(options)
        self.alive = weakref.WeakSet()

    def read(self):
        litter = self.Litter()
        litter.itself = litter
        self.alive.add(litter)
        seen.append(len(self.alive))
        return super().read()


def test_a_plug_ins_cycles_are_collected_while_it_runs(lag_plan):
    pfsm.run(f"{__name__}:Littering", "run.h5", plan=lag_plan, duration=10)
    assert len(seen) > 20_000 and max(seen) < 5000 and not gc.get_freeze_count()


@pytest.mark.skipif(os.name != "posix", reason="HDF5 locks files with flock")
def test_a_reader_takes_no_lock_that_would_deny_the_recorder(lag_plan):
    import fcntl

    pfsm.run("tests.plugins:Lag", "run.h5", plan=lag_plan)
    with pfsm.open_run("run.h5") as run, open("run.h5", "rb+") as recorder:
        fcntl.flock(recorder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        assert run.samples == 600
    with h5py.File("run.h5"):  # as a notebook may have it
        assert pfsm.load_run("run.h5").samples == 600


def test_the_compiled_side_of_shared_memory_has_barriers():
    import numba

    from pfsm_cli.jit import OPTIONS
    from pfsm_cli.runtime.loop.record import bind_record
    from pfsm_cli.runtime.recording.ring import local_ring

    record = bind_record(local_ring(pfsm.Rig(), 1))
    publish = numba.njit(**OPTIONS)(record.part.py_func)
    publish.compile((*map(numba.typeof, record.values), numba.int64))
    (code,) = publish.inspect_llvm().values()
    before, _, after = code.partition("fence acq_rel")
    assert "store double" in before and "store i64" in after.split("ret ")[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gain", "words"), [(1.1, None), (0.8, "far worse than"), (0.01, "no better than if it had stood still")]
)
def test_a_run_that_fails_to_track_says_so(lag_plan, cli, gain, words):
    Path("rig.yaml").write_text(f"options: {{gain: {gain}}}\nlimits: {{unanswered: 1e4, frozen: 1e4}}")
    pfsm.save_plan(lag_plan, "plan.h5")
    for line in ("run --hw tests.plugins:Lag --plan plan.h5 --rig rig.yaml -o run.h5", "report run.h5"):
        outcome = cli(line)
        assert outcome.status == 0 and (words in outcome.err if words else "warning" not in outcome.err)


def test_jitter_that_is_larger_than_the_reference_is_not_taken_for_standing_still(plan, cli):
    jitter = 0.1 * np.random.default_rng(0).standard_normal((2000, 2))
    disturbance = pfsm.Trajectory("jitter", jitter, 2000, 2000, "mrad")
    small = pfsm.make_trajectory("sine", freq=50, amp=0.05, duration=1)
    pfsm.run("sim", "run.h5", plan=plan, trajectory=small, disturbance=disturbance)
    outcome = cli("report run.h5 --format json")
    assert outcome.json[0]["rmse"] > 1 and "stood still" not in outcome.err
