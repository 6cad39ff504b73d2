"""The QP of Eq. 19, solved through its dual (Eq. 24) on a precomputed Gram matrix.

Both solvers start from `free`, the limited values at the optimum without limits. Multipliers μ move them to
free - gram μ, and must bring them within [low, high]. The first of them are the moves themselves.
"""

import math
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.jit import kernel_part
from pfsm_cli.runs.outcomes import FREE, LIMITED, SOFTENED, UNFINISHED

# Rows of `Problem.rows`
LOW, HIGH, VALUES, SOFTNESS, INVERSE_NORM, MULTIPLIER, SIDE, PIVOT, COLUMN, DIRECTION, UPPER, LOWER = range(12)
STEPS_PER_ROW = 4  # bounds the work
TOLERANCE = 1e-9  # relative to the width between the limits


class Problem(NamedTuple):
    gram: Array  # (limits, limits), with the softness added to its diagonal
    rows: Array  # (12, limits): bounds, answer and work space
    factor: Array  # L of the LDLᵀ of `gram` over the active limits
    active: Array  # their indices


def make_problem(gram: Array, softness: Array) -> Problem:
    gram = gram + np.diag(softness)
    rows = np.zeros((12, len(gram)))
    rows[SOFTNESS] = softness
    rows[INVERSE_NORM] = np.where(np.diag(gram) > 0, 1 / np.sqrt(np.maximum(np.diag(gram), 1e-300)), 0)
    return Problem(gram, rows, np.zeros_like(gram), np.zeros(len(gram), dtype=np.int64))


@kernel_part
def _most_violated(rows: Array) -> int:
    """The limit whose enforcement costs most; -1 if all hold."""
    worst, found = 0.0, -1
    for i in range(rows.shape[1]):
        excess = max(rows[VALUES, i] - rows[HIGH, i], rows[LOW, i] - rows[VALUES, i])
        if excess * rows[INVERSE_NORM, i] > worst and excess > TOLERANCE * (rows[HIGH, i] - rows[LOW, i]):
            worst, found = excess * rows[INVERSE_NORM, i], i
    return found


@kernel_part
def _extend_factor(problem: Problem, count: int, limit: int) -> float:
    """Write row `count` of the factor for `limit`, and return its pivot."""
    gram, rows, factor, active = problem
    pivot = gram[limit, limit]
    for i in range(count):
        entry = gram[limit, active[i]]
        for j in range(i):
            entry -= factor[i, j] * rows[COLUMN, j]
        rows[COLUMN, i] = entry
        factor[count, i] = entry * rows[PIVOT, i]
        pivot -= entry * factor[count, i]
    rows[PIVOT, count] = 1 / pivot
    return pivot


@kernel_part
def _longest_step(problem: Problem, count: int, side: float, step: float) -> tuple[float, int]:
    """Find how the active multipliers answer a new one, and which of them reaches zero within `step`."""
    rows, factor = problem.rows, problem.factor
    blocking = -1
    for i in range(count - 1, -1, -1):
        change = side * factor[count, i]
        for j in range(i + 1, count):
            change -= factor[j, i] * rows[DIRECTION, j]
        rows[DIRECTION, i] = change
        if rows[SIDE, i] * change * step > abs(rows[MULTIPLIER, i]):
            step, blocking = abs(rows[MULTIPLIER, i] / change), i
    return step, blocking


@kernel_part
def _release(problem: Problem, count: int, position: int) -> None:
    rows, active = problem.rows, problem.active
    for i in range(position, count - 1):
        active[i], rows[MULTIPLIER, i], rows[SIDE, i] = active[i + 1], rows[MULTIPLIER, i + 1], rows[SIDE, i + 1]
        _extend_factor(problem, i, active[i])


@kernel_part
def _update_values(problem: Problem, free: Array, count: int) -> None:
    gram, rows, _, active = problem
    for j in range(len(gram)):
        rows[VALUES, j] = free[j]
    for i in range(count):
        multiplier, limit = rows[MULTIPLIER, i], active[i]
        for j in range(len(gram)):
            rows[VALUES, j] -= multiplier * gram[limit, j]
    for i in range(count):
        rows[VALUES, active[i]] = rows[HIGH if rows[SIDE, i] > 0 else LOW, active[i]]


@kernel_part
def solve_exactly(problem: Problem, free: Array) -> tuple[int, int]:
    """Goldfarb and Idnani's dual active-set method. Returns the outcome and the number of active limits.

    The hard limits are a box and all others are soft, so the problem is always feasible and `gram` is definite.
    A cold start is quickest here: on a fast reference the active set changes at every tick.
    """
    rows, active = problem.rows, problem.active
    count, steps = 0, STEPS_PER_ROW * len(active)
    _update_values(problem, free, count)
    limit = _most_violated(rows)
    while limit >= 0:
        side = 1.0 if rows[VALUES, limit] > rows[HIGH, limit] else -1.0
        excess = side * (rows[VALUES, limit] - rows[HIGH if side > 0 else LOW, limit])
        multiplier = 0.0
        while True:
            pivot, steps = _extend_factor(problem, count, limit), steps - 1
            if steps < 0 or not pivot > 0:
                return UNFINISHED, count
            step, blocking = _longest_step(problem, count, side, excess * rows[PIVOT, count])
            for i in range(count):
                rows[MULTIPLIER, i] -= step * rows[DIRECTION, i]
            multiplier, excess = multiplier + side * step, excess - step * pivot
            if blocking < 0:
                break
            _release(problem, count, blocking)
            count -= 1
        active[count], rows[MULTIPLIER, count], rows[SIDE, count] = limit, multiplier, side
        count += 1
        _update_values(problem, free, count)
        limit = _most_violated(rows)
    for i in range(count):
        if rows[SOFTNESS, active[i]] > 0:
            return SOFTENED, count
    return LIMITED if count else FREE, count


@kernel_part
def _descend(problem: Problem, first: int, last: int, kind: int) -> None:
    """Eq. 25 and 26 for the upper or the lower limits of these rows."""
    gram, rows = problem.gram, problem.rows
    side, bound = (1.0, HIGH) if kind == UPPER else (-1.0, LOW)
    for i in range(first, last):
        excess = side * (rows[VALUES, i] - rows[bound, i])
        change = max(excess * rows[INVERSE_NORM, i] ** 2, -rows[kind, i])
        if change != 0:
            rows[kind, i] += change
            for j in range(len(gram)):
                rows[VALUES, j] -= side * change * gram[i, j]


@kernel_part
def sweep_once(problem: Problem, free: Array, moves: int) -> int:
    """Algorithm 1: one sweep of coordinate descent, in the order of W, from the last tick's multipliers."""
    gram, rows = problem.gram, problem.rows
    for j in range(len(gram)):
        rows[VALUES, j] = free[j]
    for i in range(len(gram)):
        multiplier = rows[UPPER, i] - rows[LOWER, i]
        if multiplier != 0:
            for j in range(len(gram)):
                rows[VALUES, j] -= multiplier * gram[i, j]
    for first, last in ((moves, len(gram)), (0, moves)):
        _descend(problem, first, last, UPPER)
        _descend(problem, first, last, LOWER)
    total = 0.0
    for i in range(len(gram)):
        total += rows[UPPER, i] + rows[LOWER, i]
    if not math.isfinite(total):  # hard angle limits can be infeasible, and then the multipliers grow for ever
        rows[UPPER], rows[LOWER] = 0.0, 0.0
    return FREE if total == 0 else UNFINISHED
