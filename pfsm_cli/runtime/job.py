"""Checks that a plan, a trajectory and a rig belong together, before anything moves."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pfsm_cli import maxima, units
from pfsm_cli.control.law import Law, Ports
from pfsm_cli.control.plan import Plan
from pfsm_cli.errors import InputError, check_kinds
from pfsm_cli.files.fields import Fields
from pfsm_cli.jit import kernel_part
from pfsm_cli.model.mirror import same_rate
from pfsm_cli.model.piezo_range import within_stated_range
from pfsm_cli.rig import LATENCY_MARGIN, Reference, Rig
from pfsm_cli.runs.metrics import is_best_rate
from pfsm_cli.runs.outcomes import FREE
from pfsm_cli.runs.run import Run
from pfsm_cli.runs.signals import Signals, dataset_names
from pfsm_cli.runtime.guards.checks import explain, fault_at_end, make_guards
from pfsm_cli.runtime.loop.tick import Loop, make_loop
from pfsm_cli.runtime.references.live import bind_live
from pfsm_cli.runtime.references.mailbox import Mailbox, open_mailbox
from pfsm_cli.runtime.references.table import bind_table
from pfsm_cli.runtime.stopping import Ending
from pfsm_cli.trajectories.generate import far_outside, made_again
from pfsm_cli.trajectories.trajectory import Trajectory

log = logging.getLogger(__name__)

ANALOG, SET_POINTS = "analog", "set-points"  # the live references
_WRONG_UNIT = 5  # times the rig's range; a reference that goes further is refused
_ENDLESS = 1 << 53  # ticks: 285 years at 1 MHz


@kernel_part
def _play_voltages(state: tuple[()], ports: Ports, skipped: int) -> int:
    """The law of an open loop."""
    for index in range(len(ports.demand)):
        ports.demand[index] = ports.targets[0, index]
    return FREE


@dataclass(frozen=True)
class Job:
    """With a live reference, `trajectory` is where that starts, and what a simulator has on its analogue inputs."""

    plan: Plan | None
    trajectory: Trajectory
    rig: Rig
    ticks: int | None  # None: until stopped
    follow: str | None = None
    mailbox: Mailbox | None = None  # by which set-points come
    keep: float | None = None  # s of full samples; with None, all

    @property
    def last_slot(self) -> int:
        """Of the loop's clock. Only a run that keeps all its samples must end."""
        return (self.ticks or (_ENDLESS if self.keep else maxima.RUN_SAMPLES.most)) - 1

    def ending(self, loop: Loop, fault: int) -> Ending:
        """Of a loop that a fault has stopped, or that has come to its last slot."""
        if loop.guards.limit_cycle["has_rung"][0] and loop.guards.limit_cycle["only_warns"][0]:
            log.warning("the voltage rang by itself, as this plan's review foretold; compile a stable one.")
        if fault := fault or fault_at_end(loop.guards, self.rig):
            return Ending("fault", explain(loop.guards, fault, self.rig))
        return Ending() if self.ticks else Ending("fault", "the run's file holds no more samples; give --keep")

    @property
    def period(self) -> float | None:
        return None if self.follow else self.trajectory.period

    @property
    def predicted_rmse(self) -> float | None:
        """If this is the trajectory that the plan was compiled with."""
        planned = None if self.follow else self.plan and self.plan.trajectory
        if not (self.plan and planned and np.array_equal(planned.table, self.trajectory.table)):
            return None
        return self.plan.review.get("predicted_rmse")

    def make_loop(self, signals: Signals) -> Loop:
        """A fresh one, on these signals."""
        plan, rig = self.plan, self.rig
        targets = np.zeros((plan.ticks_ahead + 1 if plan else 1, self.trajectory.axes))
        if self.follow and plan:
            mailbox = self.mailbox or open_mailbox(rig.sensors)
            source = bind_live(plan, rig, self.trajectory.table[0], mailbox, self.follow == ANALOG, signals, targets)
        else:
            source = bind_table(self.trajectory, rig, signals["reference"], targets)
        law = plan.make_law(rig, self.period, signals) if plan else Law((), _play_voltages)
        loop = make_loop(rig, signals, source, targets, law, make_guards(rig, plan))
        loop.progress["is_open"] = self.follow == ANALOG  # an input may start anywhere, so it is joined gently
        return loop

    def header(self, simulated: bool, **device: Any) -> Run:
        """The run that this job will make, with no rows yet."""
        plan, trajectory = self.plan, self.trajectory
        name = f"live {self.follow}" if self.follow else trajectory.name
        setup = {
            **device,
            "controller": (plan.settings.label or plan.controller) if plan else "open loop",
            "settings": plan.described_settings() if plan else {},
            "model": plan and plan.model.name,
            "trajectory": name,
            "shape": {"follow": self.follow} if self.follow else trajectory.description,
            "duration_s": self.ticks and self.ticks / self.rig.rate,
            "predicted_rmse": self.predicted_rmse,
            "at_best_rate": plan and is_best_rate(plan.model, self.rig.rate),
        }
        data = {name: np.zeros(0) for name in dataset_names(self.rig, plan is not None, simulated)}
        return Run(name, self.rig, data, "recording", period=self.period, setup=setup, keep=self.keep)


def in_rigs_terms(trajectory: Trajectory, rig: Rig) -> Trajectory:
    """At the rig's rate and in its unit."""
    trajectory = made_again(trajectory, rig.rate)
    name = f"the trajectory '{trajectory.name}'"
    if not same_rate(trajectory.rate, rig.rate):
        raise InputError(
            f"{name} is sampled at {trajectory.rate:g} Hz, but the loop runs at {rig.rate:g} Hz; make it with "
            f"`gentraj --rate {rig.rate:g}`, or give a rig file with its rate."
        )
    axes = rig.actuators if trajectory.is_voltage else rig.sensors
    if trajectory.axes != axes:
        remedy = "one `gentraj --column` for each" if "file" in trajectory.description else f"`gentraj --axes {axes}`"
        raise InputError(f"{name} has {trajectory.axes} axes, but the rig has {axes}; make it with {remedy}.")
    if trajectory.is_voltage or all(units.agree(trajectory.unit, each) for each in rig.sensor_units):
        return trajectory
    factors = [units.factor(trajectory.unit, each) for each in rig.sensor_units]
    if not any(factors):
        unit = rig.sensor_units[0]
        raise InputError(f"{name} is in {trajectory.unit}, but the mirror is in {unit}; use `gentraj --unit {unit}`.")
    # A trajectory has one unit, so its column for a sensor of another kind, as piston beside tilt, is taken as it is.
    table = trajectory.table * [factor or 1.0 for factor in factors]
    return replace(trajectory, table=table, unit=rig.sensor.unit)


def fitted_to(trajectory: Trajectory, rig: Rig) -> Trajectory:
    """The same, for one that is to be played."""
    trajectory = in_rigs_terms(trajectory, rig)
    if problem := far_outside(trajectory, rig, _WRONG_UNIT):
        raise InputError(problem)
    return trajectory


def _timing_remedy(plan: Plan) -> str:
    """A sampled model has its rig's rate and latency in it."""
    return "identify the mirror through this rig" if plan.model.rate else "compile with this --rig"


def check_latency(plan: Plan, latency: float) -> None:
    gap, remedy = abs(latency - plan.rig.latency) * plan.rig.rate, _timing_remedy(plan)
    message = f"the plan's latency is {1e3 * plan.rig.latency:g} ms, but this rig's is {1e3 * latency:g} ms; {remedy}."
    if gap > LATENCY_MARGIN + 1e-9:
        raise InputError(message)
    if gap > 1e-3:
        log.warning("%s", message)


def _check_plan(plan: Plan, rig: Rig) -> None:
    made_for = plan.rig
    for what, planned, found, agree in (
        ("rate", f"{made_for.rate:g} Hz", f"{rig.rate:g} Hz", same_rate(made_for.rate, rig.rate)),
        ("axis count", made_for.sensors, rig.sensors, made_for.sensors == rig.sensors),
        ("actuator count", made_for.actuators, rig.actuators, made_for.actuators == rig.actuators),
        *(
            ("unit", ours, theirs, units.agree(ours, theirs))
            for ours, theirs in zip(made_for.sensor_units, rig.sensor_units, strict=False)
        ),
    ):
        if not agree:
            remedy = _timing_remedy(plan) if what == "rate" and not plan.model.continuous else "compile with this --rig"
            raise InputError(f"the plan's {what} is {planned}, but the rig's is {found}; {remedy}.")
    check_latency(plan, rig.latency)
    if not made_for.placeholder and not np.allclose(made_for.sensor.angles, rig.sensor.angles):
        log.warning("the rig's sensor scale is not the one that the plan was compiled for.")


def _warn_of_limits(trajectory: Trajectory, rig: Rig) -> None:
    low, high = rig.voltage_range if trajectory.is_voltage else rig.angle_limits
    if (trajectory.table < low).any() or (trajectory.table > high).any():
        log.warning(
            "the trajectory goes past the rig's limits, %.4g to %.4g %s, and is held within them.",
            *(np.max(low), np.min(high), trajectory.unit),
        )


def _with_reference_inputs(rig: Rig, simulated: bool) -> Rig:
    """A simulator that has none is given some like its sensors'."""
    if rig.reference:
        return rig
    if not simulated:
        raise InputError(
            "the rig has no inputs for a reference; add 'reference: {channels: [2, 3]}' or the like to the rig file, "
            "and give that with --rig."
        )
    unused = [channel for channel in range(rig.sensors + len(rig.input_channels)) if channel not in rig.input_channels]
    return replace(rig, reference=Reference(tuple(unused[: rig.sensors]), rig.sensor.range, rig.sensor.angles))


def make_job(
    plan: Plan | None,
    trajectory: Trajectory | None,
    rig: Rig | None,
    duration: float | None,
    follow: str | None = None,
    simulated: bool = False,
    keep: float | None = None,
) -> Job:
    check_kinds(plan=(plan, Plan), trajectory=(trajectory, Trajectory), rig=(rig, Rig))
    if rig is None:  # what the card put out on the day of a plan says nothing of today
        rig = replace(plan.rig, command=replace(plan.rig.command, start=None)) if plan else Rig()
    if plan:
        rig = rig.timed_like(plan.rig.rate, plan.rig)
    rig = within_stated_range(rig, plan.model if plan else None, plan.rig if plan else None)
    if follow and plan is None:
        raise InputError("there is no --plan to follow the reference with; `pfsm compile` makes one.")
    if follow and trajectory and not (follow == ANALOG and simulated):
        raise InputError("--follow and --traj each give the reference; leave one out.")
    if follow == ANALOG:
        rig = _with_reference_inputs(rig, simulated)
    trajectory = trajectory or (plan.trajectory if plan and not follow else None)
    trajectory = trajectory and made_again(trajectory, rig.rate)
    duration = Fields({"duration": duration}, "run", None).number("duration", None, least=1 / rig.rate)
    ticks = round(duration * rig.rate) if duration else trajectory.samples if trajectory else None
    if keep := Fields({"keep": keep}, "run", None).number("keep", None, above=0):
        maxima.SAMPLES.check(keep * rig.rate, "--keep")
    else:
        maxima.RUN_SAMPLES.check(ticks or 0, "--duration")
    if plan is None and not (trajectory and trajectory.is_voltage):
        raise InputError("there is no --plan; `pfsm compile` makes one. Only a voltage trajectory runs without.")
    if plan and trajectory and trajectory.is_voltage:
        raise InputError(f"the trajectory '{trajectory.name}' is open-loop voltage; `run` it with no --plan.")
    if plan:
        _check_plan(plan, rig)
    if trajectory is None:
        low, high = rig.angle_limits
        hold = np.where((low < 0) & (high > 0), 0.0, (low + high) / 2)
        trajectory = Trajectory("hold", hold[None], 1, rig.rate, rig.sensor.unit)
    trajectory = fitted_to(trajectory, rig)
    _warn_of_limits(trajectory, rig)
    job = Job(plan, trajectory, rig, ticks and min(ticks, _ENDLESS), follow, keep=keep)
    if plan and getattr(plan.settings, "learn", False) and not job.period:
        what = "a live reference has no known period" if follow else "the trajectory is not periodic"
        log.warning("%s, so there is nothing for `compile --learn` to learn.", what)
    return job
