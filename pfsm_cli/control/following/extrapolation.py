"""Predicts a sampled reference from its own past, one axis at a time.

The model is autoregressive in the reference's change per tick, so that taps of zero hold the present value:

    change(k) = Σ taps[i] change(k - 1 - i)

It is fitted on every tick by recursive least squares, in Gentleman's square-root-free QR form, which copes with
signals as ill-conditioned as a pure sine. That form holds the fit of every lower order too, and order 0 is holding.

- A sample that the model misses by far is a *break*: a step, a corner, a glitch. The past is then dropped, so the
  prediction holds on that tick and gains one order with each later one. No break is ever extrapolated or fitted.
- The prediction also holds while the model has lately done no better than holding.
"""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.jit import clamp, kernel_part, records

ORDER = 16
_FORGETTING = 1 - 1 / 500  # per tick; the fit's own noise adds ORDER / 1000 to the squared error
_MEDIAN_STEP = 1.1  # a usual miss rises by this when exceeded and falls by it when not, and so finds the median
_BREAK = 9.0**2  # a squared miss over the usual one, from which it is a break; for Gaussian misses, six deviations
_WORTH_A_BREAK = 0.5**2  # and over holding's usual one: a smaller miss does less harm than holding would
_OUTLIER = 4.0**2  # a squared miss over the usual one, from which a sample counts for less in the fit
_CONTEST_WEIGHT = 1 / 100  # of one tick in the mean squared misses of the model and of holding
_BETTER = 0.9  # the first of those over the second, below which the model is used
_WORST = 2.0  # that ratio is kept below this, so that a bad spell is soon forgiven
_LEAST_MISS = 0.5  # of the converter's step
_LEAST_PIVOT = 1e-3  # added on each tick, so that a reference at rest leaves the fit as it is
_LONGEST_GAP = 4  # missed ticks that are filled in; more are a break


class Axis:
    value: float  # the newest sample
    known: int  # changes in the history since the last break; -1 before the first sample
    least_miss: float  # squared
    model_miss: float  # mean square, without the breaks
    holding_miss: float
    low: float  # the limits on a target
    high: float


class Extrapolator(NamedTuple):
    """Each axis' fit is R taps = z, where Rᵀ D R is the history's weighted covariance and R's diagonal is ones."""

    axes: Array  # of `Axis`
    changes: Array  # (axes, ahead + ORDER), latest first: the predicted ones, then from index `ahead` the history
    pivots: Array  # (axes, ORDER): D
    factor: Array  # (axes, ORDER, ORDER + 1): [R z]
    usual_miss: Array  # (axes, ORDER + 1): squared, one tick ahead, by order
    row: Array  # (ORDER + 1,): work space for [history, newest change]
    taps: Array  # (ORDER,): work space
    ahead: int  # ticks that are predicted


def make_extrapolator(ahead: int, resolution: Array, limits: Array) -> Extrapolator:
    """`resolution` is the converter's step on each axis; `limits` the lowest and highest target, shape (2, axes)."""
    axes, least_miss = len(resolution), (_LEAST_MISS * resolution) ** 2
    return Extrapolator(
        axes=records(Axis, axes, known=-1, least_miss=least_miss, low=limits[0], high=limits[1]),
        changes=np.zeros((axes, ahead + ORDER)),
        pivots=np.full((axes, ORDER), _LEAST_PIVOT),
        factor=np.zeros((axes, ORDER, ORDER + 1)),
        usual_miss=np.outer(least_miss, np.ones(ORDER + 1)),
        row=np.zeros(ORDER + 1),
        taps=np.zeros(ORDER),
        ahead=ahead,
    )


@kernel_part
def _load_row(row: Array, history: Array, change: float) -> None:
    for i in range(ORDER):
        row[i] = history[i]
    row[ORDER] = change


@kernel_part
def _judge(axis: Axis, factor: Array, usual_miss: Array, row: Array) -> float:
    """Score every order that the history allows on the newest change. Returns the highest one's squared miss.

    The usual misses of the orders above move with that one's, or each would have to catch up in turn.
    """
    miss = 0.0
    step = 1.0
    for order in range(ORDER + 1):
        if order <= axis.known:
            miss = row[ORDER] ** 2
            step = _MEDIAN_STEP if miss > usual_miss[order] else 1 / _MEDIAN_STEP
            for j in range(order + 1, ORDER + 1):
                row[j] -= row[order] * factor[order, j]
        usual_miss[order] = clamp(step * usual_miss[order], axis.least_miss, (axis.high - axis.low) ** 2)
    return miss


@kernel_part
def _fit(pivots: Array, factor: Array, row: Array, weight: float) -> None:
    """Rotate one weighted row into the factors."""
    for i in range(ORDER):
        entry = row[i]
        kept = _FORGETTING * pivots[i] + _LEAST_PIVOT
        pivots[i] = kept + weight * entry**2
        gain = weight * entry / pivots[i]
        weight *= kept / pivots[i]
        for j in range(i + 1, ORDER + 1):
            row[j] -= entry * factor[i, j]
            factor[i, j] += gain * row[j]


@kernel_part
def _is_break(miss: float, usual_miss: Array, order: int) -> bool:
    """Holding's miss counts too: the highest order that a fast square wave allows may meet nothing but its edges."""
    return miss > _BREAK * min(usual_miss[order], usual_miss[0]) and miss > _WORTH_A_BREAK * usual_miss[0]


@kernel_part
def _compare_with_holding(axis: Axis, miss: float, change: float) -> None:
    axis.holding_miss += _CONTEST_WEIGHT * (change**2 + axis.least_miss - axis.holding_miss)
    axis.model_miss += _CONTEST_WEIGHT * (miss + axis.least_miss - axis.model_miss)
    axis.model_miss = min(axis.model_miss, _WORST * axis.holding_miss)


@kernel_part
def _push(axis: Axis, history: Array, change: float) -> None:
    for i in range(ORDER - 1, 0, -1):
        history[i] = history[i - 1]
    history[0] = change
    axis.known = min(axis.known + 1, ORDER)


@kernel_part
def _take_change(extrapolator: Extrapolator, index: int, change: float) -> None:
    axis: Axis = extrapolator.axes[index]
    history, row = extrapolator.changes[index, extrapolator.ahead :], extrapolator.row
    factor, usual_miss = extrapolator.factor[index], extrapolator.usual_miss[index]
    _load_row(row, history, change)
    miss = _judge(axis, factor, usual_miss, row)
    if _is_break(miss, usual_miss, axis.known):
        axis.known = 0
        return
    _compare_with_holding(axis, miss, change)
    if axis.known == ORDER:
        # Weighted by the misses of their own time, samples from before the model fitted are soon outweighed.
        _load_row(row, history, change)
        _fit(extrapolator.pivots[index], factor, row, 1 / max(usual_miss[ORDER], miss / _OUTLIER))
    _push(axis, history, change)


@kernel_part
def _bridge_gap(extrapolator: Extrapolator, index: int, change: float, ticks: int) -> None:
    """Over missed ticks, the changes are taken to have been those predicted, each with a share of what they miss."""
    axis: Axis = extrapolator.axes[index]
    changes, ahead = extrapolator.changes[index], extrapolator.ahead
    if ticks > min(_LONGEST_GAP + 1, ahead):
        axis.known = 0
        return
    share = change / ticks
    for tick in range(ticks):
        share -= changes[ahead - 1 - tick] / ticks
    if _is_break(share**2, extrapolator.usual_miss[index], axis.known):
        axis.known = 0
        return
    for tick in range(ticks):
        _push(axis, changes[ahead:], changes[ahead - 1 - tick] + share)


@kernel_part
def _solve_taps(factor: Array, order: int, taps: Array) -> None:
    for i in range(order - 1, -1, -1):
        tap = factor[i, ORDER]
        for j in range(i + 1, order):
            tap -= factor[i, j] * taps[j]
        taps[i] = tap


@kernel_part
def _beats_holding(axis: Axis, usual_miss: Array) -> bool:
    """The mean squares are the measure that counts. The medians tell sooner that a large motion has ended."""
    return axis.model_miss < _BETTER * axis.holding_miss and usual_miss[axis.known] <= usual_miss[0]


@kernel_part
def _predict(extrapolator: Extrapolator, index: int, targets: Array) -> None:
    axis: Axis = extrapolator.axes[index]
    changes, taps = extrapolator.changes[index], extrapolator.taps
    order = axis.known if _beats_holding(axis, extrapolator.usual_miss[index]) else 0
    _solve_taps(extrapolator.factor[index], order, taps)
    span = axis.high - axis.low
    value = axis.value
    targets[0, index] = clamp(value, axis.low, axis.high)
    for tick in range(1, extrapolator.ahead + 1):
        place = extrapolator.ahead - tick
        change = 0.0
        for i in range(order - 1, -1, -1):  # the newest last, so that the sum need not wait for it
            change += taps[i] * changes[place + 1 + i]
        changes[place] = clamp(change, -span, span)  # least squares does not promise a stable model
        value += changes[place]
        targets[tick, index] = clamp(value, axis.low, axis.high)


@kernel_part
def extrapolate(extrapolator: Extrapolator, present: Array, skipped: int, targets: Array) -> None:
    """Take in this tick's finite reference, and fill rows 0 to `ahead` of `targets`, within the limits.

    `skipped` is the number of ticks that were missed since the last call.
    """
    for index in range(len(present)):
        axis: Axis = extrapolator.axes[index]
        change = present[index] - axis.value
        axis.value = present[index]
        if axis.known < 0:
            axis.known = 0
        elif skipped:
            _bridge_gap(extrapolator, index, change, skipped + 1)
        else:
            _take_change(extrapolator, index, change)
        _predict(extrapolator, index, targets)
