"""The `run` stage from end to end: check, open, create the file, drive, park, close."""

import contextlib
import functools
import logging
import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import h5py

from pfsm_cli.control.plan import Plan, put_plan
from pfsm_cli.devices.device import ClockedCard, check_name, keeps_own_time
from pfsm_cli.devices.simulated_card import SimulatedCard
from pfsm_cli.errors import InputError, describe
from pfsm_cli.files.artifact import read_artifact
from pfsm_cli.files.paths import PathLike, check_output, new_path
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.piezo_range import tell_of_unstated_range
from pfsm_cli.rig import Rig
from pfsm_cli.runs.events import events_note
from pfsm_cli.runs.outcomes import limit_warning
from pfsm_cli.runs.run import Run, open_run
from pfsm_cli.runs.verdict import assumption, deadline_warning, tracking_warning
from pfsm_cli.runs.writer import create_run_file
from pfsm_cli.runtime.driving.device_run import DeviceRun
from pfsm_cli.runtime.driving.driven_device import opened_alone
from pfsm_cli.runtime.job import ANALOG, SET_POINTS, check_latency, make_job
from pfsm_cli.runtime.recording.shared_memory import SharedMemory
from pfsm_cli.runtime.references.mailbox import open_mailbox
from pfsm_cli.runtime.simulating.simulation import Simulation, make_simulator
from pfsm_cli.runtime.stopping import Ending, StopRequest
from pfsm_cli.trajectories.trajectory import Trajectory

log = logging.getLogger(__name__)

_MOST_EVENTS = 100_000  # that are summed up at the end


class Link(NamedTuple):
    """To the process that steers this run."""

    stop: StopRequest
    ring: SharedMemory
    mailbox: SharedMemory


def _conclude(ending: Ending, recording: Path, path: Path) -> Ending:
    """Warn of what the samples show, and put them in place of an older run, unless there are none."""
    with read_artifact(recording, "run") as node:
        counts = node.json("outcomes")
        if "gaps" in node:
            log.warning("the disk was full, so parts of the record are missing; the loop went on.")
    with open_run(recording) as recorded:
        if note := events_note(recorded.latest_events(_MOST_EVENTS)):
            log.info("%s.", note)
        at_limit = limit_warning(counts, recorded.rig.rate)
        for warning in filter(None, [at_limit, tracking_warning(recorded), deadline_warning(recorded)]):
            log.warning("%s.", warning)
        if recorded.samples and (assumed := assumption(recorded)):
            log.info("it is assumed that %s.", assumed)
    if recording != path and not any(counts.values()):
        recording.unlink()
        return ending
    try:
        if recording != path:
            os.replace(recording, path)
    except OSError as error:
        log.warning("%s could not be replaced (%s), so the run is in %s.", path, describe(error), recording)
        return replace(ending, path=recording)
    return replace(ending, path=path)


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
    follow: str | None = None,
    force: bool = False,
    inputs: Iterable[PathLike] = (),
    progress: bool = False,
    may_end_process: bool = False,
    on_recording: Callable[[Path], None] | None = None,
    link: Link | None = None,
    keep: float | None = None,
) -> Ending:
    """Drive the device `hw` and stream the run to `output`. `plant`, `seed` and `disturbance` are for "sim".

    What is wrong before anything moves raises an error. Whatever happens later, Ctrl-C included, the mirror is
    parked, the samples are kept, and the result says how the run ended. With `force`, an older run is replaced only
    once this one has ended. If the loop hangs, another process parks the mirror; `may_end_process` lets that one
    end this process first, to free a card that only one can hold.

    With `follow="analog"` the reference comes from the rig's `reference` inputs; the simulator has `trajectory` on
    them. `on_recording` is given the file as soon as it exists, to watch it; a simulation then keeps to the clock.
    With `keep`, full samples are kept only for the last so many s and around events, beside a summary of each second.
    `link` is for `connect` alone.
    """
    check_name(hw)
    if follow not in (None, ANALOG):
        raise InputError(f"'follow' is {follow!r}; give 'analog', or send set-points with connect().")
    job = make_job(plan, trajectory, rig, duration, SET_POINTS if link else follow, hw == "sim", keep)
    if link:
        job = replace(job, mailbox=open_mailbox(job.rig.sensors, link.mailbox.buffer))
    path = check_output(output, force)
    recording = new_path(str(path.parent), path.stem) if path.exists() else path
    stop, ring_memory = (link.stop, link.ring) if link else (StopRequest(), None)

    def attach_plan(root: h5py.File) -> None:
        """`report` takes the predicted loop and the model from it."""
        if plan:
            put_plan(root.create_group("plan"), replace(plan, trajectory=None, matrices={}))

    def create_file(header: Run) -> None:
        create_run_file(header, recording, force, inputs, attach_plan)
        if on_recording:
            on_recording(recording)

    if hw == "sim":
        simulator, header = make_simulator(job, plant, seed, disturbance)
        log.info("simulating the mirror '%s'.", header.setup["plant"])
        if job.follow:
            steered = DeviceRun(job, hw, may_end_process, ring_memory)
            simulator.true_angle = steered.signals["true_angle"]
            card = SimulatedCard(simulator, job.rig, job.trajectory)
            record = functools.partial(steered.record, card, card.close)
        else:
            record = functools.partial(Simulation(job, simulator, on_the_clock=on_recording is not None).record)
        with stop.listening():
            create_file(header)
            return _conclude(record(recording, stop, progress), recording, path)

    if plant or disturbance:
        flag = "--plant" if plant else "--disturbance"
        raise InputError(f"{flag} is for the simulator; leave it out with --hw {hw}.")
    if job.rig.placeholder:
        raise InputError("the plan was compiled without a rig, so its wiring is made up; give the real one with --rig.")
    if plan and plan.review.get("stable") is False:
        log.warning("this plan is unstable by its own design review; the guards may stop it.")
    tell_of_unstated_range(job.rig, plan.model if plan else None, will_write=True)
    device_run = DeviceRun(job, hw, may_end_process, ring_memory)
    with contextlib.ExitStack() as opened:
        device = opened.enter_context(opened_alone(hw, job.rig))
        if isinstance(device, ClockedCard) and device.self_paced:  # its writes appear at the next clock edge
            job = replace(job, rig=replace(job.rig, latency=max(job.rig.latency, 1 / job.rig.rate)))
            if plan:
                measured_through = plan.model.rig if plan.model.rate else None  # that latency is in the model
                check_latency(replace(plan, rig=measured_through or plan.rig), job.rig.latency)
        with stop.listening():
            create_file(job.header(False, device=hw, self_paced=keeps_own_time(device)))
            return _conclude(device_run.record(device, opened.close, recording, stop, progress), recording, path)
