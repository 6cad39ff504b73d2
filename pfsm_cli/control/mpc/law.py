"""One MPC tick: observer and prediction in one product, the QP, then the hysteresis inverse."""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control import actuator as actuators
from pfsm_cli.control.actuator import Actuator, drive, make_actuator, reachable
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
    started: Array  # one flag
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
    }


def make_law(settings: MpcSettings, tables: dict[str, Array], model: Model, rig: Rig) -> MpcLaw:
    advance, moves = tables["advance"], settings.horizon * rig.axes
    problem = make_problem(tables["gram"], tables["softness"])
    fixed = np.subtract.outer(rig.voltage_range, model.neutral)
    slew = np.outer([-1, 1], np.full(rig.axes, rig.slew_per_tick))
    bounds = np.hstack([np.tile(each, settings.horizon) for each in (fixed, rig.angle_limits - model.rest, slew)])
    problem.rows[[LOW, HIGH]] = bounds[:, : len(problem.gram)]
    return MpcLaw(
        advance=advance.T.copy(),
        expect=tables["expect"].T.copy(),
        start=tables["start"].T.copy(),
        features=np.zeros(advance.shape[1]),
        product=np.zeros(len(advance)),
        rest=model.rest.copy(),
        problem=problem,
        actuator=make_actuator(model, rig, settings.inverse),
        started=np.zeros(1, dtype=bool),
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
def _coast(law: MpcLaw, ticks: int) -> None:
    """Through missed ticks the voltage was held, and the mirror is taken to have done as expected."""
    axes, memory = law.start.shape
    reading = law.features[memory + axes : memory + 2 * axes]
    for _ in range(min(ticks, _LONGEST_COAST)):
        multiply(law.expect, law.features, reading)
        for axis in range(axes):
            law.features[memory + 2 * axes + axis] = reading[axis]
        multiply(law.advance, law.features, law.product)
        _keep_memory(law, memory)


@kernel_part
def _gather(law: MpcLaw, angle: Array, targets: Array) -> None:
    """Put the reading and the targets, as departures from rest, into the features."""
    features, (axes, memory) = law.features, law.start.shape
    for axis in range(axes):
        rest = law.rest[axis]
        features[memory + axes + axis] = angle[axis] - rest
        for ahead in range((len(features) - memory) // axes - 2):
            features[memory + (2 + ahead) * axes + axis] = targets[ahead, axis] - rest
        if not law.started[0]:
            for i in range(memory):
                features[i] += law.start[axis, i] * (angle[axis] - rest)
    law.started[0] = True


@kernel_part
def lost_voltage(law: MpcLaw, axis: int) -> float:
    """By how much the limits cut the latest move."""
    return law.product[axis] - law.features[law.start.shape[1] + axis]


@kernel
def step(law: MpcLaw, angle: Array, targets: Array, skipped: int, voltage: Array) -> int:
    axes, memory = law.start.shape
    rows, actuator = law.problem.rows, law.actuator
    if skipped and law.started[0]:
        _coast(law, skipped)
    _gather(law, angle, targets)
    multiply(law.advance, law.features, law.product)
    for axis in range(axes if law.follow_reach else 0):
        low, high = reachable(actuator, axis)
        for move in range(axis, law.moves, axes):
            rows[LOW, move], rows[HIGH, move] = low, high
    if law.exact:
        outcome = solve_exactly(law.problem, law.product)[0]
    else:
        outcome = sweep_once(law.problem, law.product, law.moves)
    drive(actuator, rows[VALUES], voltage, law.features[memory:])
    at_limit = False
    for axis in range(axes):
        span = actuators.voltage_span(actuator, axis)
        at_limit |= abs(lost_voltage(law, axis)) > 1e-6 * span
    _keep_memory(law, memory - law.held_integrals if at_limit else memory)
    return outcome
