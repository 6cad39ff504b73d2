"""The QP of Eq. 19, solved through its dual (Eq. 24) on a precomputed Gram matrix.

Both solvers start from `free`, the limited values at the optimum without limits. Multipliers μ, one per limit, move
them to

    values = free - gram μ

and must bring them within [low, high]. A multiplier is positive at an upper limit, negative at a lower one, and zero
otherwise. The first values are the moves themselves, so nothing needs to be recovered afterwards.

`solve_exactly` is the default. `sweep_once` is the paper's Algorithm 1.
"""

import math
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.jit import aligned, kernel_part
from pfsm_cli.runs.outcomes import FREE, LIMITED, SOFTENED, UNFINISHED

STEPS_PER_LIMIT = 4  # bounds the work; about one per active limit is usual
TOLERANCE = 1e-9  # of the width between low and high: a smaller excess is rounding
_NONE = -1  # in place of an index


class ActiveSet(NamedTuple):
    """The limits that now hold a value, in the order in which they were added. Only the first `count` entries count."""

    indices: Array
    sides: Array  # +1 at the upper limit, -1 at the lower
    multipliers: Array
    factor: Array  # L of the LDLᵀ factorisation of `gram` over these limits
    inverse_pivots: Array  # 1 / D
    scaled_row: Array  # work space: the newest row of L, times D
    direction: Array  # work space: how fast each multiplier falls as a new one grows


class Problem(NamedTuple):
    """Each vector has one entry per limit."""

    gram: Array  # with the softness added to its diagonal, which turns a limit into a quadratic penalty
    softness: Array
    inverse_norms: Array  # 1 / √diag(gram)
    low: Array
    high: Array
    values: Array  # the answer
    active: ActiveSet  # for `solve_exactly`
    upper_multipliers: Array  # these two are for `sweep_once`, which keeps them from tick to tick
    lower_multipliers: Array


def make_problem(gram: Array, softness: Array) -> Problem:
    """The caller fills in `low` and `high`."""
    size = len(gram)
    gram = gram + np.diag(softness)
    norms = np.sqrt(np.maximum(np.diag(gram), 0))
    active = ActiveSet(
        indices=np.zeros(size, dtype=np.int64),
        sides=np.zeros(size),
        multipliers=np.zeros(size),
        factor=np.zeros((size, size)),
        inverse_pivots=np.zeros(size),
        scaled_row=np.zeros(size),
        direction=np.zeros(size),
    )
    return Problem(
        gram=aligned(gram),
        softness=softness.copy(),
        inverse_norms=np.divide(1, norms, out=np.zeros(size), where=norms > 0),  # no move reaches an angle in the delay
        low=np.zeros(size),
        high=np.zeros(size),
        values=aligned(np.zeros(size)),
        active=active,
        upper_multipliers=np.zeros(size),
        lower_multipliers=np.zeros(size),
    )


@kernel_part
def _copy(source: Array, destination: Array) -> None:
    for i in range(len(destination)):
        destination[i] = source[i]


@kernel_part
def _apply_multiplier(gram: Array, values: Array, limit: int, multiplier: float) -> None:
    for i in range(len(values)):
        values[i] -= multiplier * gram[limit, i]


@kernel_part
def _most_violated(problem: Problem) -> int:
    """The limit whose enforcement costs most, or _NONE if all hold."""
    highest_cost, found = 0.0, _NONE
    for i in range(len(problem.values)):
        value, low, high = problem.values[i], problem.low[i], problem.high[i]
        excess = max(value - high, low - value)
        cost = excess * problem.inverse_norms[i]
        if cost > highest_cost and excess > TOLERANCE * (high - low):
            highest_cost, found = cost, i
    return found


@kernel_part
def _extend_factor(gram: Array, active: ActiveSet, count: int, limit: int) -> float:
    """Write row `count` of the factorisation for `limit`, and return its pivot."""
    pivot = gram[limit, limit]
    for i in range(count):
        entry = gram[limit, active.indices[i]]
        for j in range(i):
            entry -= active.factor[i, j] * active.scaled_row[j]
        active.scaled_row[i] = entry
        active.factor[count, i] = entry * active.inverse_pivots[i]
        pivot -= entry * active.factor[count, i]
    active.inverse_pivots[count] = 1 / pivot
    return pivot


@kernel_part
def _ratio_test(active: ActiveSet, count: int, side: float, step: float) -> tuple[float, int]:
    """Shorten `step`, the growth of a new multiplier, to where an active one reaches zero.

    Returns the step, and the place of that blocking multiplier in the set, or _NONE.
    """
    blocking = _NONE
    for i in range(count - 1, -1, -1):
        fall = side * active.factor[count, i]
        for j in range(i + 1, count):
            fall -= active.factor[j, i] * active.direction[j]
        active.direction[i] = fall
        if active.sides[i] * fall * step > abs(active.multipliers[i]):
            step = abs(active.multipliers[i] / fall)
            blocking = i
    return step, blocking


@kernel_part
def _release(gram: Array, active: ActiveSet, count: int, place: int) -> None:
    """Take one limit out of the set, and factorise those after it again."""
    for i in range(place, count - 1):
        active.indices[i] = active.indices[i + 1]
        active.multipliers[i] = active.multipliers[i + 1]
        active.sides[i] = active.sides[i + 1]
        _extend_factor(gram, active, i, active.indices[i])


@kernel_part
def _bound(problem: Problem, limit: int, side: float) -> float:
    return problem.high[limit] if side > 0 else problem.low[limit]


@kernel_part
def _update_values(problem: Problem, free: Array, count: int) -> None:
    active = problem.active
    _copy(free, problem.values)
    for i in range(count):
        _apply_multiplier(problem.gram, problem.values, active.indices[i], active.multipliers[i])
    for i in range(count):  # exactly, so that rounding cannot make an active limit look violated
        problem.values[active.indices[i]] = _bound(problem, active.indices[i], active.sides[i])


@kernel_part
def solve_exactly(problem: Problem, free: Array) -> int:
    """Goldfarb and Idnani's dual active-set method: enforce the worst violated limit, until none is left.

    Enforcing a limit raises its multiplier while the active limits keep holding. If another multiplier reaches zero
    on the way, that limit is released. The hard limits are a box and all others are soft, so there is always a
    solution. A cold start is quickest here: on a fast reference the active set changes at every tick.

    Ends FREE, LIMITED or SOFTENED at the optimum, or UNFINISHED if the steps run out or rounding spoils a pivot.
    """
    gram, active = problem.gram, problem.active
    count = 0
    steps_left = STEPS_PER_LIMIT * len(gram)
    _copy(free, problem.values)
    limit = _most_violated(problem)
    while limit != _NONE:
        side = 1.0 if problem.values[limit] > problem.high[limit] else -1.0
        excess = side * (problem.values[limit] - _bound(problem, limit, side))
        multiplier = 0.0
        while True:
            pivot = _extend_factor(gram, active, count, limit)
            steps_left -= 1
            if steps_left < 0 or not pivot > 0:
                return UNFINISHED
            step, blocking = _ratio_test(active, count, side, excess * active.inverse_pivots[count])
            for i in range(count):
                active.multipliers[i] -= step * active.direction[i]
            multiplier += side * step
            excess -= step * pivot
            if blocking == _NONE:
                break
            _release(gram, active, count, blocking)
            count -= 1
        active.indices[count] = limit
        active.multipliers[count] = multiplier
        active.sides[count] = side
        count += 1
        _update_values(problem, free, count)
        limit = _most_violated(problem)
    for i in range(count):
        if problem.softness[active.indices[i]] > 0:
            return SOFTENED
    return LIMITED if count else FREE


@kernel_part
def _descend(problem: Problem, first: int, last: int) -> None:
    """Eq. 25 and 26 for these limits, the upper ones and then the lower: each multiplier to its own optimum."""
    for side in (1.0, -1.0):
        multipliers = problem.upper_multipliers if side > 0 else problem.lower_multipliers
        for i in range(first, last):
            excess = side * (problem.values[i] - _bound(problem, i, side))
            change = max(excess * problem.inverse_norms[i] ** 2, -multipliers[i])
            if change != 0:
                multipliers[i] += change
                _apply_multiplier(problem.gram, problem.values, i, side * change)


@kernel_part
def sweep_once(problem: Problem, free: Array, moves: int) -> int:
    """Algorithm 1: one sweep of Hildreth's coordinate descent, from the last tick's multipliers.

    It goes in the order of the paper's W: the angles, then the `moves`. Ends FREE, or else UNFINISHED.
    """
    upper, lower = problem.upper_multipliers, problem.lower_multipliers
    _copy(free, problem.values)
    for i in range(len(upper)):
        if upper[i] != lower[i]:
            _apply_multiplier(problem.gram, problem.values, i, upper[i] - lower[i])
    for first, last in ((moves, len(upper)), (0, moves)):
        _descend(problem, first, last)
    total = 0.0
    for i in range(len(upper)):
        total += upper[i] + lower[i]
    if not math.isfinite(total):  # hard angle limits can be infeasible, and then the multipliers grow for ever
        for i in range(len(upper)):
            upper[i] = lower[i] = 0.0
    return FREE if total == 0 else UNFINISHED
