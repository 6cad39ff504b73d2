"""The `run` stage from end to end: check, open, create the file, drive, park, close."""

import contextlib
import logging
from collections.abc import Iterable
from dataclasses import replace

import h5py

from pfsm_cli.control.plan import Plan, put_plan
from pfsm_cli.devices.device import ClockedCard, check_name, open_device
from pfsm_cli.errors import InputError
from pfsm_cli.files.paths import PathLike, check_output
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig
from pfsm_cli.runs.writer import create_run_file
from pfsm_cli.runtime.bench import release
from pfsm_cli.runtime.job import check_latency, make_job
from pfsm_cli.runtime.live import LiveRun
from pfsm_cli.runtime.simulation import make_simulator, record_simulation
from pfsm_cli.runtime.stopping import Ending, StopRequest
from pfsm_cli.trajectories.trajectory import Trajectory

log = logging.getLogger(__name__)


def run(
    hw: str,
    output: PathLike,
    *,
    plan: Plan | None = None,
    trajectory: Trajectory | None = None,
    rig: Rig | None = None,
    duration: float | None = None,
    plant: Model | None = None,
    seed: int = 0,
    disturbance: Trajectory | None = None,
    force: bool = False,
    inputs: Iterable[PathLike] = (),
    progress: bool = False,
) -> Ending:
    """Drive the device `hw` and stream the run to `output`. `plant`, `seed` and `disturbance` are for "sim".

    What is wrong before anything moves raises an error. Whatever happens later, Ctrl-C included, the mirror is
    parked, the samples are kept, and the result says how the run ended.
    """
    check_name(hw)
    job, path, stop = make_job(plan, trajectory, rig, duration), check_output(output, force), StopRequest()

    def attach_plan(root: h5py.File) -> None:
        """`report` takes the predicted loop and the model from it."""
        if plan:
            put_plan(root.create_group("plan"), replace(plan, trajectory=None, matrices={}))

    if hw == "sim":
        simulator, header = make_simulator(job, plant, seed, disturbance)
        log.info("simulating the mirror '%s'.", header.setup["plant"])
        with stop.listening():
            create_run_file(header, path, force, inputs, attach_plan)
            return record_simulation(job, simulator, path, stop, progress)

    if plant or disturbance:
        flag = "--plant" if plant else "--disturbance"
        raise InputError(f"{flag} is for the simulator; leave it out with --hw {hw}.")
    if job.rig.placeholder:
        raise InputError("the plan was compiled without a rig, so its wiring is made up; give the real one with --rig.")
    if plan and plan.review.get("stable") is False:
        log.warning("this plan is unstable by its own design review; the guards may stop it.")
    live = LiveRun(job)
    with contextlib.ExitStack() as opened:
        device = open_device(hw, job.rig)
        opened.callback(release, device)
        if isinstance(device, ClockedCard) and device.self_paced:  # its writes appear at the next clock edge
            job = replace(job, rig=replace(job.rig, latency=max(job.rig.latency, 1 / job.rig.rate)))
            if plan:
                check_latency(plan, job.rig.latency)
        with stop.listening():
            keeps_own_time = bool(getattr(device, "self_paced", False)) and not isinstance(device, ClockedCard)
            create_run_file(job.header(False, device=hw, self_paced=keeps_own_time), path, force, inputs, attach_plan)
            return live.record(device, opened.close, path, stop, progress)
