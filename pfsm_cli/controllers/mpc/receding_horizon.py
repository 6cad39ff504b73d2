"""One MPC tick.

1. Gather the reading and the targets into the features (layout.py).
2. Take the prediction of what the model does not know off the targets (predictor.py), unless the plan's observer
   corrects the model's state instead.
3. One product with `advance` steps the observer, and gives the best moves if no limit acted.
4. The QP brings the moves, and the angles that they lead to, within their limits.
5. The hysteresis inverse turns the first move into piezo volts. The observer is told what was really applied.

With no reading, the MPC follows the targets on its model, and nothing that adapts learns.
"""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.actuator import Actuator, drive, make_actuator, met_a_limit, reachable
from pfsm_cli.control.law import Ports
from pfsm_cli.control.settings import Tables
from pfsm_cli.controllers.mpc.gain_tracking import estimated_gain
from pfsm_cli.controllers.mpc.layout import Features, name_features, name_limited
from pfsm_cli.controllers.mpc.predictor import (
    Predictor,
    make_predictor,
    miss_reading,
    start_predictor,
    take_off_unknown,
    take_reading,
)
from pfsm_cli.controllers.mpc.settings import MpcSettings
from pfsm_cli.controllers.mpc.solvers import Problem, make_problem, solve_exactly, sweep_once
from pfsm_cli.controllers.mpc.supervisor import Supervisor, interrupt, judge
from pfsm_cli.jit import ON_HOST, aligned, kernel_part, multiply, multiply_to_few, records
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig
from pfsm_cli.runs.outcomes import FREE

LONGEST_GAP = 32  # held ticks that the predictor fills in, which bounds the work; after more it starts afresh
LONGEST_STALL = 10_000  # ticks that a step makes up for, likewise


class History:
    started: bool
    missed: int  # held ticks since the last step
    upset: int  # readings still to come that teach nothing


class Observed(NamedTuple):
    """The tables of condense.py, transposed as `multiply` takes them, and the vectors that they act on."""

    advance: Array
    expect: Array
    start: Array
    features: Features
    product: Array
    free_angles: Array  # (horizon, sensors); this and the next are views of `product`
    next_memory: Array
    residual: Array  # (sensors,): the reading less the model's
    rest: Array  # (sensors,): the reading at neutral
    history: Array  # one `History`


class MpcLaw(NamedTuple):
    observed: Observed
    predictor: Predictor
    supervisor: Supervisor
    problem: Problem
    actuator: Actuator
    moves: int  # horizon times actuators
    held_integrals: int  # how many entries at the end of the memory stop while a voltage is at its limit
    voltage_span: float  # piezo V, from the lowest to the highest
    has_predictor: bool
    fits_first_reading: bool  # whether the memory starts from it
    solves_exactly: bool
    follows_reach: bool  # whether the bounds on the moves are what the hysteresis can now reach


def _bounded_problem(settings: MpcSettings, tables: Tables, model: Model, rig: Rig) -> Problem:
    problem = make_problem(tables["gram"], tables["softness"])
    slews = -rig.slew_per_tick, rig.slew_per_tick
    ends = zip((problem.low, problem.high), rig.voltage_range, rig.angle_limits, slews, strict=True)
    for whole, voltage, angle, slew in ends:
        bounds = name_limited(whole, settings.horizon, rig.actuators, rig.sensors)
        bounds.moves[:] = voltage - model.neutral
        bounds.angles[:] = angle - model.rest
        bounds.steps[:] = slew
    return problem


def make_mpc(settings: MpcSettings, tables: Tables, model: Model, rig: Rig, supervisor: Supervisor) -> MpcLaw:
    products, features = tables["advance"].shape
    memory = len(tables["start"])
    product = aligned(np.zeros(products))
    observed = Observed(
        advance=aligned(tables["advance"].T),
        expect=tables["expect"].T.copy(),
        start=tables["start"].T.copy(),
        features=name_features(np.zeros(features), memory, rig.actuators, rig.sensors),
        product=product,
        free_angles=name_limited(product[: products - memory], settings.horizon, rig.actuators, rig.sensors).angles,
        next_memory=product[products - memory :],
        residual=np.zeros(rig.sensors),
        rest=model.rest.copy(),
        history=records(History),
    )
    return MpcLaw(
        observed=observed,
        predictor=make_predictor(settings, tables, rig, supervisor),
        supervisor=supervisor,
        problem=_bounded_problem(settings, tables, model, rig),
        actuator=make_actuator(model, rig, settings.inverse),
        moves=settings.horizon * rig.actuators,
        held_integrals=rig.sensors if settings.ki and settings.antiwindup else 0,
        voltage_span=float(np.ptp(rig.voltage_range)),
        fits_first_reading=bool(tables["start"].any()),
        has_predictor=settings.observer == "forecast",
        solves_exactly=settings.solver == "exact",
        follows_reach=settings.bounds == "reachable",
    )


@kernel_part
def _remember(observed: Observed, held: int) -> None:
    """Take over the next memory, but for its last `held` entries."""
    memory = observed.features.memory
    for i in range(len(memory) - held):
        memory[i] = observed.next_memory[i]


@kernel_part
def find_product(observed: Observed) -> None:
    multiply(observed.advance, observed.features.whole, observed.product)


@kernel_part
def coast(law: MpcLaw) -> None:
    """A tick through which the voltage is held. The mirror is taken to do as expected."""
    observed, features = law.observed, law.observed.features
    history: History = observed.history[0]
    interrupt(law.supervisor)
    if not history.started:
        return
    history.missed += 1
    multiply_to_few(observed.expect, features.whole, features.reading)
    for sensor in range(len(features.reading)):
        features.targets[0, sensor] = features.reading[sensor]  # no error, so the integral stands still
    find_product(observed)
    _remember(observed, 0)


@kernel_part
def _gather(observed: Observed, angle: Array, targets: Array) -> None:
    """Put the reading and the targets, as departures from rest, into the features."""
    features = observed.features
    for sensor in range(len(angle)):
        rest = observed.rest[sensor]
        features.reading[sensor] = angle[sensor] - rest
        for ahead in range(len(features.targets)):
            features.targets[ahead, sensor] = targets[ahead, sensor] - rest


@kernel_part
def _explain_reading(observed: Observed, predictor: Predictor) -> None:
    features, residual = observed.features, observed.residual
    multiply_to_few(observed.expect, features.whole, residual)
    for sensor in range(len(residual)):
        residual[sensor] = features.reading[sensor] - residual[sensor]
    history: History = observed.history[0]
    if not history.started or history.missed > LONGEST_GAP:
        start_predictor(predictor, residual, features.targets)
        history.missed = 0
    take_reading(predictor, residual, features.targets, not history.upset)
    history.upset = max(history.upset - 1, 0)


@kernel_part
def _take_reading(law: MpcLaw) -> None:
    observed = law.observed
    history: History = observed.history[0]
    if law.fits_first_reading and not history.started:
        multiply_to_few(observed.start, observed.features.reading, observed.features.memory)
    if law.has_predictor:
        _explain_reading(observed, law.predictor)
    history.started = True


@kernel_part
def _miss_reading(law: MpcLaw) -> None:
    features = law.observed.features
    multiply_to_few(law.observed.expect, features.whole, features.reading)
    if law.has_predictor:
        miss_reading(law.predictor, features.targets)


@kernel_part
def _add_unknown_to_angles(observed: Observed, targets: Array) -> None:
    """The angle limits are on the reading, which is the model's angle plus what was taken off the targets."""
    for ahead in range(1, 1 + len(observed.free_angles)):
        for sensor in range(len(observed.rest)):
            unknown = targets[ahead, sensor] - observed.rest[sensor] - observed.features.targets[ahead, sensor]
            observed.free_angles[ahead - 1, sensor] += unknown


@kernel_part
def _bound_moves_by_reach(actuator: Actuator, low: Array, high: Array, moves: int) -> None:
    actuators = len(actuator.limits)
    for index in range(actuators):
        lowest, highest = reachable(actuator, index)
        for move in range(index, moves, actuators):
            low[move], high[move] = lowest, highest


@kernel_part
def lost_voltage(observed: Observed, index: int) -> float:
    """By how much the limits cut this actuator's latest move."""
    return observed.product[index] - observed.features.voltage[index]


@kernel_part
def move_within_limits(law: MpcLaw, voltage: Array) -> int:
    """Solve the QP, and turn its first move into piezo volts. Returns the outcome."""
    observed, problem = law.observed, law.problem
    if law.follows_reach:
        _bound_moves_by_reach(law.actuator, problem.low, problem.high, law.moves)
    if law.solves_exactly:
        outcome = solve_exactly(problem, observed.product)
    else:
        outcome = sweep_once(problem, observed.product, law.moves)
    drive(law.actuator, problem.values, voltage, observed.features.voltage)
    return outcome


@kernel_part
def _has_met_limit(law: MpcLaw) -> bool:
    cut = 0.0
    for index in range(len(law.observed.features.voltage)):
        cut = max(cut, abs(lost_voltage(law.observed, index)))
    return met_a_limit(cut, law.voltage_span)


@kernel_part
def follow(law: MpcLaw, ports: Ports, targets: Array) -> int:
    """The five steps above."""
    observed = law.observed
    history: History = observed.history[0]
    _gather(observed, ports.reading, targets)
    if ports.trust[0].is_blind:
        _miss_reading(law)
    else:
        _take_reading(law)
    is_fresh = history.missed <= LONGEST_GAP  # otherwise the next reading restarts the predictor
    if law.has_predictor:
        take_off_unknown(law.predictor, observed.features.targets, history.missed if is_fresh else 0)
    if is_fresh:
        history.missed = 0
    find_product(observed)
    if law.has_predictor:
        _add_unknown_to_angles(observed, targets)
    outcome = move_within_limits(law, ports.demand)
    _remember(observed, law.held_integrals if law.held_integrals and _has_met_limit(law) else 0)
    if ON_HOST:
        for sensor in range(len(ports.gain)):
            ports.gain[sensor] = estimated_gain(law.predictor.trackers[sensor])
    return outcome


@kernel_part
def heed_upset(law: MpcLaw, ports: Ports) -> None:
    """Nothing is to be learnt until the beam has settled."""
    if ports.trust[0].is_upset:
        interrupt(law.supervisor)
        law.observed.history[0].upset = law.supervisor.settling


@kernel_part
def step(law: MpcLaw, ports: Ports, skipped: int) -> int:
    heed_upset(law, ports)
    if ON_HOST:
        for _ in range(min(skipped, LONGEST_STALL)):
            coast(law)
    if law.has_predictor and not ports.trust[0].is_blind:
        squared_error = 0.0
        for sensor in range(len(ports.reading)):
            squared_error += (ports.targets[0, sensor] - ports.reading[sensor]) ** 2
        judge(law.supervisor, squared_error)
    return follow(law, ports, ports.targets)


@kernel_part
def hold(law: MpcLaw, ports: Ports, skipped: int) -> int:
    """Bring the law's own demand to the voltage that was written in its place, within a few ticks."""
    applied, wanted = law.observed.features.voltage, law.observed.product  # which `coast` fills again
    for index in range(len(ports.voltage)):
        wanted[index] = applied[index] + ports.voltage[index] - ports.demand[index]
    drive(law.actuator, wanted, ports.demand, applied)
    coast(law)
    return FREE
