"""Runs on the simulator: whole blocks of ticks at a time, since no card has to be called between them."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from pfsm_cli import maxima
from pfsm_cli.arrays import Array
from pfsm_cli.control.plan import Plan
from pfsm_cli.devices.simulator import BLOCK, Simulator, is_same_mirror
from pfsm_cli.errors import ControllerError, InputError
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.store import load_model
from pfsm_cli.progress import progress_bar
from pfsm_cli.rig import Rig
from pfsm_cli.runs.events import find_changes
from pfsm_cli.runs.kept_writer import open_writer
from pfsm_cli.runs.run import Run
from pfsm_cli.runs.signals import split_rows
from pfsm_cli.runtime.guards.faults import SAFE
from pfsm_cli.runtime.job import Job, make_job
from pfsm_cli.runtime.recording.ring import local_ring
from pfsm_cli.runtime.simulating.simulated_loop import bind_simulation
from pfsm_cli.runtime.stopping import DISK_FULL, Ending, StopRequest, ending_for
from pfsm_cli.trajectories.disturbance import warn_if_outlasted
from pfsm_cli.trajectories.generate import make_trajectory
from pfsm_cli.trajectories.trajectory import Trajectory

log = logging.getLogger(__name__)

_PACED_BLOCK = 256
_ANOTHER_MIRROR = 0.05  # relative rms difference; a model identified on a mirror is nearer to it


def usual_plant(plan: Plan | None, rig: Rig) -> Model:
    """s330 on a bench like the paper's; on any other, the plan's own model."""
    paper = Rig()
    alike = (
        not rig.placeholder
        and all(getattr(rig, name) == getattr(paper, name) for name in ("actuators", "sensors", "voltage_range"))
        and rig.sensor.unit == paper.sensor.unit
    )
    return plan.model if plan and not alike else load_model("s330")


def _warn_of_another_mirror(model: Model, plant: Model, rig: Rig) -> None:
    """A model that was identified on the plant has another name, so the two are given the same voltages."""
    chirp = make_trajectory("chirp", rig=rig, voltage=True, freq=rig.rate / 200, duration=1000 / rig.rate)
    ours, theirs = (simulate(None, chirp, plant=each, rig=rig).read("true_angle") for each in (model, plant))
    if len(ours) != len(theirs) or (np.std(ours - theirs, axis=0) > _ANOTHER_MIRROR * np.std(theirs, axis=0)).any():
        log.warning(
            "the simulated mirror is '%s', which is not the plan's mirror '%s', so the figures are not that one's; "
            "give its model with --plant.",
            *(plant.name, model.name),
        )


def make_simulator(job: Job, plant: Model | None, seed: int, disturbance: Trajectory | None) -> tuple[Simulator, Run]:
    """The simulated bench for this job, and the header of its run."""
    is_chosen, plant = plant is not None, plant or usual_plant(job.plan, job.rig)
    simulator = Simulator(plant, job.rig, seed, disturbance)
    is_model = job.plan is not None and is_same_mirror(job.plan.model, plant, job.rig)
    if job.plan and not (is_chosen or is_model):
        _warn_of_another_mirror(job.plan.model, plant, job.rig)
    setup = {"device": "sim", "plant": plant.name, "plant_is_model": is_model, "seed": seed}
    header = replace(job.header(True, **setup), mirror=plant)
    if disturbance:
        warn_if_outlasted(disturbance, job.ticks and job.ticks / job.rig.rate)
        header.setup["disturbance"] = disturbance.name
    return simulator, header


class Simulation:
    """Everything is compiled and allocated here, before any file is made.

    A run with no end always keeps to the clock, or it would fill the disk.
    """

    def __init__(self, job: Job, device: Simulator, on_the_clock: bool = False) -> None:
        self._job, self._device, self._on_the_clock = job, device, on_the_clock or job.ticks is None
        self._ring = local_ring(job.rig, _PACED_BLOCK if self._on_the_clock else BLOCK)
        self._loop = job.make_loop(self._ring.signals)
        self._advance = bind_simulation(self._loop, self._ring, device.plant).call

    def run(self, save: Callable[[Array], Ending | None]) -> Ending:
        ring, ticks, fault = self._ring, self._job.last_slot + 1, SAFE
        while not fault and (done := ring.recorded) < ticks:
            count = min(len(ring.rows), ticks - done)
            self._device.draw_noise(count)
            try:
                fault = self._advance(count)
            except ControllerError as error:
                save(ring.rows[: ring.recorded - done])
                error.show_cause()
                return ending_for(error)
            if (ending := save(ring.rows[: ring.recorded - done])) and not fault:
                return ending
        return self._job.ending(self._loop, fault)

    def record(self, path: Path, stop: StopRequest, progress: bool) -> Ending:
        """Stream to the run file at `path`."""
        job, writer, started = self._job, open_writer(path), time.perf_counter()
        with progress_bar("simulating", progress) as show:

            def save(rows: Array) -> Ending | None:
                if not writer.append(rows):
                    return DISK_FULL
                show(job.ticks and writer.rows / job.ticks)
                if self._on_the_clock:
                    time.sleep(max(started + writer.rows / job.rig.rate - time.perf_counter(), 0))
                return stop.ending() if stop.signal and writer.rows != job.ticks else None

            ending = self.run(save)
        writer.close(ending.status, ending.reason)
        return ending


def simulate(
    plan: Plan | None = None,
    trajectory: Trajectory | None = None,
    *,
    plant: Model | None = None,
    rig: Rig | None = None,
    duration: float | None = None,
    seed: int = 0,
    disturbance: Trajectory | None = None,
) -> Run:
    """What `pfsm run --hw sim` records, kept in memory. Check the result's `status`: a guard may stop it."""
    job = make_job(plan, trajectory, rig, duration)
    if job.ticks is None:
        raise InputError("there is no trajectory and no duration; give either.")
    maxima.SAMPLES.check(job.ticks, "a simulation in memory")
    simulator, header = make_simulator(job, plant, seed, disturbance)
    blocks: list[Array] = []
    ending = Simulation(job, simulator).run(lambda rows: blocks.append(rows.copy()))
    columns = split_rows(np.concatenate(blocks), job.rig)
    data = {name: columns[name] for name in header.data}
    return replace(header, data=data, changes=find_changes(columns), status=ending.status, reason=ending.reason)
