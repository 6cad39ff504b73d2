"""One MPC tick.

1. Gather the reading and the targets into the features (layout.py).
2. Take the forecast of what the model does not know off the targets (forecast.py), unless the plan's observer
   corrects the model's state instead.
3. One product with `advance` steps the observer, and gives the best moves if no limit acted.
4. The QP brings the moves, and the angles that they lead to, within their limits.
5. The hysteresis inverse turns the first move into piezo volts. The observer is told what was really applied.
"""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.actuator import Actuator, drive, make_actuator, reachable, voltage_span
from pfsm_cli.control.mpc.forecast import Forecast, make_forecast, start_forecast, take_off_unknown
from pfsm_cli.control.mpc.layout import Features, name_features, name_limited
from pfsm_cli.control.mpc.settings import MpcSettings
from pfsm_cli.control.mpc.solvers import Problem, make_problem, solve_exactly, sweep_once
from pfsm_cli.control.options import Tables
from pfsm_cli.jit import aligned, kernel_part, multiply, multiply_to_few
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig

_LONGEST_COAST = 32  # ticks of a stall that are made up for; this bounds the work, and the mirror has settled by then
_AT_LIMIT = 1e-6  # of the voltage span: a move that was cut by more has met a limit


class Observed(NamedTuple):
    """The tables of condense.py, transposed as `multiply` takes them, and the vectors that they act on."""

    advance: Array
    expect: Array
    start: Array
    features: Features
    product: Array
    free_angles: Array  # (horizon, sensors); this and the next are views of `product`
    next_memory: Array
    unexplained: Array  # (sensors,): the reading less the model's
    rest: Array  # (sensors,): the reading at neutral
    started: Array  # one flag


class MpcLaw(NamedTuple):
    observed: Observed
    forecast: Forecast
    problem: Problem
    actuator: Actuator
    moves: int  # horizon times actuators
    held_integrals: int  # how many entries at the end of the memory stop while a voltage is at its limit
    forecasts: bool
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


def make_law(settings: MpcSettings, tables: Tables, model: Model, rig: Rig) -> MpcLaw:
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
        unexplained=np.zeros(rig.sensors),
        rest=model.rest.copy(),
        started=np.zeros(1, dtype=bool),
    )
    return MpcLaw(
        observed=observed,
        forecast=make_forecast(settings, tables, rig),
        problem=_bounded_problem(settings, tables, model, rig),
        actuator=make_actuator(model, rig, settings.inverse),
        moves=settings.horizon * rig.actuators,
        held_integrals=rig.sensors if settings.ki and settings.antiwindup else 0,
        forecasts=settings.observer == "forecast",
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
def _coast(observed: Observed, ticks: int) -> None:
    """Through missed ticks the voltage was held, and the mirror is taken to have done as expected."""
    features = observed.features
    for _ in range(ticks):
        multiply_to_few(observed.expect, features.whole, features.reading)
        for sensor in range(len(features.reading)):
            features.targets[0, sensor] = features.reading[sensor]  # no error, so the integral stands still
        multiply(observed.advance, features.whole, observed.product)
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
    if not observed.started[0]:
        multiply_to_few(observed.start, features.reading, features.memory)


@kernel_part
def _allow_for_unknown(observed: Observed, forecast: Forecast, missed: int) -> None:
    features, unexplained = observed.features, observed.unexplained
    multiply_to_few(observed.expect, features.whole, unexplained)
    for sensor in range(len(unexplained)):
        unexplained[sensor] = features.reading[sensor] - unexplained[sensor]
    if not observed.started[0]:
        start_forecast(forecast, unexplained, features.targets)
    take_off_unknown(forecast, unexplained, features.targets, missed)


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
def step(law: MpcLaw, angle: Array, targets: Array, skipped: int, voltage: Array) -> int:
    observed, problem = law.observed, law.problem
    missed = min(skipped, _LONGEST_COAST) if observed.started[0] else 0
    _coast(observed, missed)
    _gather(observed, angle, targets)
    if law.forecasts:
        _allow_for_unknown(observed, law.forecast, missed)
    observed.started[0] = True
    multiply(observed.advance, observed.features.whole, observed.product)
    if law.forecasts:
        _add_unknown_to_angles(observed, targets)

    if law.follows_reach:
        _bound_moves_by_reach(law.actuator, problem.low, problem.high, law.moves)
    if law.solves_exactly:
        outcome = solve_exactly(problem, observed.product)
    else:
        outcome = sweep_once(problem, observed.product, law.moves)
    drive(law.actuator, problem.values, voltage, observed.features.voltage)

    at_limit = False
    for index in range(len(voltage)):
        at_limit |= abs(lost_voltage(observed, index)) > _AT_LIMIT * voltage_span(law.actuator, index)
    _remember(observed, law.held_integrals if at_limit else 0)
    return outcome
