"""Minimises a cost over all of a candidate's parameters at once, by the Levenberg-Marquardt method with bounds.

Each step linearises the simulated outputs in the parameters, as J, and solves for the change that best removes the
error r:

    (JᵀJ + damping diag(JᵀJ)) change = Jᵀr

With little damping that is the Gauss-Newton step; with much, a short step downhill. A step that lowers the cost is
taken, and the damping falls. Otherwise the damping rises, and the step is tried again. Every candidate on the way is
stable, and has an invertible hysteresis.
"""

import enum
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.identification.candidate import Candidate
from pfsm_cli.identification.cost import Cost
from pfsm_cli.identification.normal_equations import NormalEquations, normal_equations

_FIRST_DAMPING = 1e-4
_LEAST_DAMPING = 1e-10  # some is always needed: a mode's b and c can trade size at no cost
_DAMPING_RISE = 8
_DAMPING_FALL = 6
_TRIES = 10  # per step, each with more damping
_BOUND_PASSES = 6
_ROUNDING = 1e-16  # a cost below this is exact


class Effort(NamedTuple):
    most_steps: int
    least_gain: float  # two steps in a row that each remove less than this share of the cost end the fit
    moves_poles: bool = True


class Outcome(enum.Enum):
    CONVERGED = "further steps would gain too little"
    EXACT = "the error is rounding"
    STUCK = "no step lowers the cost, however short"
    OUT_OF_STEPS = "the steps ran out while it was still improving"


class Refined(NamedTuple):
    candidate: Candidate
    outcome: Outcome


class _Point(NamedTuple):
    candidate: Candidate
    errors: list[Array]
    cost: float


def _evaluate(candidate: Candidate, cost: Cost) -> _Point:
    errors = cost.errors(candidate)
    return _Point(candidate, errors, cost.of(errors))


def _damped_change(equations: NormalEquations, damping: float, room: Array, free: Array) -> Array:
    """The change in the `free` parameters, within `room` (least, most).

    One that would leave its room stops at the edge, and the others are solved for again.
    """
    hessian, gradient = equations
    diagonal = np.abs(np.diag(hessian))
    scale = np.sqrt(diagonal + 1e-12 * diagonal.max() + 1e-300)
    change = np.zeros(len(gradient))
    for _ in range(_BOUND_PASSES):
        system = hessian[np.ix_(free, free)] / np.outer(scale[free], scale[free]) + damping * np.eye(free.sum())
        pull = gradient[free] - hessian[np.ix_(free, ~free)] @ change[~free]
        change[free] = np.linalg.solve(system, pull / scale[free]) / scale[free]
        outside = (change < room[0]) | (change > room[1])
        change = np.clip(change, *room)
        free = free & ~outside
        if not outside.any():
            break
    return change


def _step(point: _Point, cost: Cost, damping: float, moves_poles: bool) -> tuple[_Point | None, float]:
    """A point of lower cost, if one is found, and the damping that led to it."""
    candidate = point.candidate
    equations = normal_equations(candidate, cost, point.errors)
    vector, bounds = candidate.vector(), candidate.bounds()
    held_low = (vector <= bounds[0]) & (equations.gradient < 0)
    held_high = (vector >= bounds[1]) & (equations.gradient > 0)
    free = candidate.free(cost.data) & ~held_low & ~held_high
    free[: 2 * len(candidate.modes.poles)] &= moves_poles  # they come first in the vector
    first_damping = damping
    for attempt in range(_TRIES):
        change = _damped_change(equations, damping, bounds - vector, free)
        trial = candidate.moved(np.clip(vector + change, *bounds))
        if all(each.is_allowed() for each in trial.nonlinearities):
            reached = _evaluate(trial, cost)
            if reached.cost < point.cost:
                return reached, damping
        elif attempt >= _TRIES // 2:  # the hysteresis is at the edge of invertibility: let the dynamics move alone
            free[candidate.layout().nonlinearities] = False
            damping = first_damping
            continue
        damping *= _DAMPING_RISE
    return None, damping


def refine(candidate: Candidate, cost: Cost, effort: Effort) -> Refined:
    """The best candidate reached from this one, and why the search for it ended."""
    point = _evaluate(candidate, cost)
    damping = _FIRST_DAMPING
    slow_steps = 0
    for _ in range(effort.most_steps):
        better, damping = _step(point, cost, damping, effort.moves_poles)
        if better is None:
            return Refined(point.candidate, Outcome.STUCK)
        gain = 1 - better.cost / point.cost
        slow_steps = slow_steps + 1 if gain < effort.least_gain else 0
        point = better
        damping = max(damping / _DAMPING_FALL, _LEAST_DAMPING)
        if point.cost < _ROUNDING:
            return Refined(point.candidate, Outcome.EXACT)
        if slow_steps == 2:
            return Refined(point.candidate, Outcome.CONVERGED)
    return Refined(point.candidate, Outcome.OUT_OF_STEPS)
