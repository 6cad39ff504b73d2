"""How far learning is trusted. No filter is safe against every model error, so its effect is watched as it runs.

At a trust of 2 the bold filter is in use, at 1 the safe one, and at 0 none. Errors are squares, summed over the axes.
"""

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.jit import kernel_part

TRUST, _CEILING, _SUM, _TICKS, _UNLEARNT, _BEST, _LAG, _SPAN, _SMALL = range(9)  # entries of a watch
WAITING, HARMLESS, HARMFUL = range(3)

_LEAST_SPAN = 60  # ticks over which the error is judged
_RISE, _FORGIVENESS = 1 / 1000, 1 / 100_000  # per tick: of the trust, and of its ceiling
_SETBACK = 0.875  # the new ceiling, over the trust at which the error grew
_NO_TRUST = 0.05


def make_watch(lag: int, small: float) -> Array:
    """`lag` is in ticks. With an error above `small`, the model is too far off for the bold filter."""
    watch = np.zeros(9)
    watch[[TRUST, _CEILING, _BEST, _LAG, _SPAN, _SMALL]] = 1, 2, np.inf, lag, max(lag, _LEAST_SPAN), small
    return watch


@kernel_part
def judge(watch: Array, error: float) -> int:
    """Take in one tick's error. Trust rises step by step, and falls when the error grows.

    The first lag gives the error without learning.
    """
    trust = watch[TRUST]
    watch[_SUM], watch[_TICKS] = watch[_SUM] + error, watch[_TICKS] + 1
    allowed = min(4 * watch[_BEST], watch[_SMALL] if trust > 1 else 2 * watch[_UNLEARNT])
    harmful = trust > _NO_TRUST and watch[_SUM] > allowed * watch[_SPAN]
    if watch[_TICKS] < watch[_LAG if harmful else _SPAN]:
        return WAITING
    ticks, mean = watch[_TICKS], watch[_SUM] / watch[_TICKS]
    watch[_SUM] = watch[_TICKS] = 0.0
    if watch[_UNLEARNT] == 0 or trust <= _NO_TRUST:  # with nothing learnt, it is the surroundings that changed
        watch[_UNLEARNT], watch[_CEILING] = mean, max(watch[_CEILING], 1.0)
    elif harmful:
        watch[TRUST], watch[_CEILING], watch[_BEST] = min(0.8 * trust, 1.0), _SETBACK * trust, np.inf
        return HARMFUL
    watch[_BEST] = min(1.02 * watch[_BEST], mean)  # a lucky stretch is forgotten
    watch[_CEILING] = min(watch[_CEILING] + _FORGIVENESS * ticks, 2.0)
    watch[TRUST] = min(trust + _RISE * ticks, watch[_CEILING], 2.0 if mean < watch[_SMALL] else 1.0)
    return HARMLESS
