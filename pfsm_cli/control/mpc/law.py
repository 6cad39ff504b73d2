"""One MPC tick: observer and prediction in one product, the QP, then the hysteresis inverse."""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control import actuator as actuators
from pfsm_cli.control.actuator import Actuator, drive, make_actuator, reachable
from pfsm_cli.control.mpc.learning import TICK, Learner, learn, make_learner, next_tick, note_lost_voltage, pause
from pfsm_cli.control.mpc.linear_form import shortfall_model
from pfsm_cli.control.mpc.settings import MpcSettings
from pfsm_cli.control.mpc.solvers import HIGH, LOW, VALUES, Problem, make_problem, solve_exactly, sweep_once
from pfsm_cli.jit import kernel, kernel_part, multiply
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig

_LONGEST_COAST = 32  # ticks; bounds the work after a stall


class MpcLaw(NamedTuple):
    advance: Array  # these three are transposed
    expect: Array
    start: Array
    features: Array
    product: Array
    rest: Array
    problem: Problem
    actuator: Actuator
    learner: Learner
    moves: int  # horizon times axes
    held_integrals: int  # how many entries at the end of the memory stop while a voltage is at its limit
    exact: bool
    follow_reach: bool


def table_shapes(settings: MpcSettings, rig: Rig, tables: dict[str, Array]) -> dict[str, tuple[int | None, ...]]:
    axes, memory = rig.axes, len(np.atleast_1d(tables.get("start", [])))
    limited = settings.horizon * axes * (3 if rig.limits.slew else 2)
    return {
        "advance": (limited + memory, memory + axes * (3 + settings.horizon + settings.tail)),
        "gram": (limited, limited),
        "softness": (limited,),
        "expect": (axes, memory + axes),
        "start": (max(memory, axes if settings.ki else 0), axes),
        "smoothing": (None,),
        **({"bold_smoothing": np.shape(tables.get("smoothing"))} if "bold_smoothing" in tables else {}),
    }


def make_law(settings: MpcSettings, tables: dict[str, Array], model: Model, rig: Rig, period: float | None) -> MpcLaw:
    advance, moves = tables["advance"], settings.horizon * rig.axes
    problem = make_problem(tables["gram"], tables["softness"])
    fixed = np.subtract.outer(rig.voltage_range, model.neutral)
    slew = np.outer([-1, 1], np.full(rig.axes, rig.slew_per_tick))
    bounds = np.hstack([np.tile(each, settings.horizon) for each in (fixed, rig.angle_limits - model.rest, slew)])
    problem.rows[[LOW, HIGH]] = bounds[:, : len(problem.gram)]
    shortfall, window = shortfall_model(advance, tables["expect"]), settings.horizon + settings.tail
    filters = tables["smoothing"], tables.get("bold_smoothing", tables["smoothing"])
    return MpcLaw(
        advance=advance.T.copy(),
        expect=tables["expect"].T.copy(),
        start=tables["start"].T.copy(),
        features=np.zeros(advance.shape[1]),
        product=np.zeros(len(advance)),
        rest=model.rest.copy(),
        problem=problem,
        actuator=make_actuator(model, rig, settings.inverse),
        learner=make_learner(*filters, shortfall, period, window, float(rig.half_range.min() / 2)),
        moves=moves,
        held_integrals=rig.axes if settings.ki and settings.antiwindup else 0,
        exact=settings.solver == "exact",
        follow_reach=settings.bounds == "reachable",
    )


@kernel_part
def _keep_memory(law: MpcLaw, count: int) -> None:
    first = len(law.problem.gram)
    for i in range(count):
        law.features[i] = law.product[first + i]


@kernel_part
def _coast(law: MpcLaw, ticks: int, window: int) -> None:
    """Through missed ticks the voltage was held, and the mirror is taken to have done as expected."""
    axes, memory = law.start.shape
    reading = law.features[memory + axes : memory + 2 * axes]
    pause(law.learner, ticks)
    for tick in range(ticks):
        if tick < _LONGEST_COAST:
            multiply(law.expect, law.features, reading)
            for axis in range(axes):
                law.features[memory + 2 * axes + axis] = reading[axis]
            multiply(law.advance, law.features, law.product)
            _keep_memory(law, memory)
        if law.learner.lag:
            for axis in range(axes):
                learn(law.learner, axis, 0.0, window)
        law.learner.clock[TICK] += 1


@kernel_part
def _gather(law: MpcLaw, angle: Array, targets: Array, window: int) -> None:
    """Put the reading and the targets, as departures from rest, into the features."""
    features, learner = law.features, law.learner
    axes, memory = law.start.shape
    for axis in range(axes):
        rest = law.rest[axis]
        features[memory + axes + axis] = angle[axis] - rest
        for ahead in range(window + 1):
            features[memory + (2 + ahead) * axes + axis] = targets[ahead, axis] - rest
        if learner.clock[TICK] == 0:
            for i in range(memory):
                features[i] += law.start[axis, i] * (angle[axis] - rest)
    if learner.lag:
        next_tick(learner)
        now, mask = learner.clock[TICK], learner.ring.shape[1] - 1
        for axis in range(axes):
            learn(learner, axis, targets[0, axis] - angle[axis], window)
            for ahead in range(window + 1):
                features[memory + (2 + ahead) * axes + axis] += learner.ring[0, (now + ahead) & mask, axis]
    learner.clock[TICK] += 1


@kernel
def step(law: MpcLaw, angle: Array, targets: Array, skipped: int, voltage: Array) -> int:
    axes, memory = law.start.shape
    window = (len(law.features) - memory) // axes - 3
    rows, actuator = law.problem.rows, law.actuator
    if skipped and law.learner.clock[TICK]:
        _coast(law, skipped, window)
    _gather(law, angle, targets, window)
    multiply(law.advance, law.features, law.product)
    for axis in range(axes if law.follow_reach else 0):
        low, high = reachable(actuator, axis)
        for move in range(axis, law.moves, axes):
            rows[LOW, move], rows[HIGH, move] = low, high
    if law.exact:
        outcome = solve_exactly(law.problem, law.product)[0]
    else:
        outcome = sweep_once(law.problem, law.product, law.moves)
    at_limit = False
    for axis in range(axes):
        applied = drive(actuator, axis, rows[VALUES, axis], voltage)
        law.features[memory + axis] = applied
        if law.learner.lag:
            note_lost_voltage(law.learner, axis, law.product[axis] - applied)
        at_limit |= abs(law.product[axis] - applied) > 1e-6 * (
            actuator.limits[axis, actuators.HIGH] - actuator.limits[axis, actuators.LOW]
        )
    _keep_memory(law, memory - law.held_integrals if at_limit else memory)
    return outcome
