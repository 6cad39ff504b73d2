"""Every law does on a device what it does in the simulator."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

import pfsm_cli as pfsm
from pfsm_cli.devices.simulator import Simulator
from pfsm_cli.rig import Reference, Rig
from pfsm_cli.runtime.job import ANALOG, SET_POINTS, make_job
from pfsm_cli.runtime.recording.ring import local_ring, make_ring_memory
from pfsm_cli.runtime.recording.shared_memory import SharedMemory
from pfsm_cli.runtime.references.mailbox import mailbox_bytes, open_mailbox, send_set_point
from pfsm_cli.runtime.simulating.simulated_loop import bind_simulation
from pfsm_cli.runtime.stage import Link
from pfsm_cli.runtime.stopping import StopRequest
from testbed import standins

pytestmark = pytest.mark.slow

LAWS = {  # the baselines' settings are given, as tuning them takes long
    "mpc": {},
    "learn": {"learn": True},
    "adapt": {"adapt": True},
    "both": {"learn": True, "adapt": True},
    "paper": {"controller": "paper", "rho": 1e-6},
    "pid": {"controller": "pid", "kp": 0.0, "ki": 0.3, "kd": 0.0},
    "dim": {"controller": "dim", "damping": 1e-3},
    "fxvsnlms": {"controller": "fxvsnlms", "least_step": 0.03, "step_span": 0.05, "step_gain": 0.3},
    "spsasmc": {"controller": "spsasmc", "gain": 0.1, "slope": 0.5, "adaptation": 1e-4},
}
TICKS, RAMP = 600, 20
LIMITS = {"ramp": RAMP / 2000, "missed": 1, "hung": 30}  # a busy test machine misses deadlines
SINE = pfsm.make_trajectory("sine", freq=20, amp=0.5, duration=TICKS / 2000)
mailboxes = []


def steer(tick, mailbox):
    """Sends that tick's set-point, and returns the same on the reference inputs, in volts."""
    angles = SINE.rows(tick, 1)[0]
    send_set_point(mailbox, angles)
    return 5 + 5 * angles


class Steered(Simulator):
    """The simulator as a plug-in that steers its own run. It stands still during the ramp."""

    def __init__(self, options):
        super().__init__(pfsm.load_model("s330"), Rig())
        self.tick = -RAMP - 1

    def read(self):
        return [5] * 4 if self.tick < 0 else [*super().read(), *steer(self.tick, mailboxes[-1])]

    def write(self, volts):
        if self.tick >= 0:
            super().write(volts)
        self.tick += 1


@pytest.mark.slow
@pytest.mark.parametrize("follow", [ANALOG, SET_POINTS])
@pytest.mark.parametrize("law", [name for name, options in LAWS.items() if "learn" not in options])
def test_a_live_reference_gives_the_same_voltages_by_both_routes(s330, law, follow):
    """A live reference has no period, so a plan that learns runs as one that does not."""
    inputs = Reference((2, 3), (0.0, 10.0), ((-1.0, 1.0),) * 2)
    rig = Rig(reference=inputs, limits=pfsm.rig.Limits(**LIMITS))
    plan = pfsm.compile_plan(s330, **LAWS[law])

    job = make_job(plan, None, rig, SINE.duration, follow)
    ring, simulator = local_ring(rig, 1024), Simulator(s330, Rig())
    loop = job.make_loop(ring.signals)
    simulation, commands = bind_simulation(loop, ring, simulator.plant), []
    for tick in range(TICKS):
        ring.signals["reference_input"][:] = steer(tick, loop.source.values[0].mailbox)
        simulator.draw_noise(1)
        assert not simulation.call(1)
        commands.append(ring.signals["voltage"].copy())

    link = Link(StopRequest(), make_ring_memory(rig), SharedMemory(mailbox_bytes(2, 1)))
    mailboxes.append(open_mailbox(2, link.mailbox.buffer))
    source = {"follow": ANALOG} if follow == ANALOG else {"link": link}
    pfsm.run(f"{__name__}:Steered", "run.h5", plan=plan, rig=rig, duration=SINE.duration, **source)
    assert np.ptp(commands) > 20 and pfsm.load_run("run.h5").read("voltage") == pytest.approx(np.array(commands))


@pytest.fixture(scope="module")
def plans(tmp_path_factory):
    """A folder with a plan for each law, and the typical error of each on the simulator."""
    folder = tmp_path_factory.mktemp("plans")
    (folder / "mirror.yaml").write_text(standins.MODEL)
    rig = {"latency": 5e-4, "limits": LIMITS, "realtime": {"priority": 0}}
    (folder / "rig.yaml").write_text(json.dumps(rig))
    model, rig, errors = pfsm.load_model(folder / "mirror.yaml"), pfsm.load_rig(folder / "rig.yaml"), {}
    for name, options in LAWS.items():
        plan = pfsm.compile_plan(model, rig=rig, trajectory=SINE, **options)
        pfsm.save_plan(plan, folder / f"{name}.h5")
        run = pfsm.simulate(plan, plant=model)
        errors[name] = np.median(np.abs(run.read("angle") - run.read("reference")))
    return folder, errors


@pytest.mark.slow
@pytest.mark.skipif(not standins.COMPILER, reason="the stand-in drivers need Linux and a C compiler")
@pytest.mark.parametrize("hw", ["pcie1810", "nidaq", "tests.plugins:Noting"])
def test_each_controller_tracks_through_the_command_line(plans, hw):
    """One process gives all the commands. The evidence is the device's log."""
    folder, simulated = plans
    environment = standins.build(Path.cwd()) | {"STANDIN_LOG": "driver.log"}
    environment["PYTHONPATH"] += f":{Path(__file__).parents[2]}"
    lines = [["run", "--hw", hw, "--plan", f"{folder}/{name}.h5", "-o", f"{name}.h5"] for name in LAWS]
    script = f"from pfsm_cli.cli.main import invoke; assert not any(map(invoke, {lines}))"
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)
    logged = [line.split()[1:] for line in Path("driver.log").read_text().splitlines() if line.startswith("read ")]
    angles = (np.array(logged, dtype=float) - 5) / 5
    for name in LAWS:
        reference = pfsm.load_run(f"{name}.h5").read("reference")
        _, during, _, angles = np.split(angles, np.cumsum([RAMP + 1, len(reference), RAMP]))
        periods = sliding_window_view(np.abs(during - reference), round(SINE.period), axis=0)
        best = np.median(periods, axis=(1, 2)).min()  # a busy PC misses ticks, and a bumpless transfer follows
        assert best < 1.5 * simulated[name] + 0.01 < 0.25, name
