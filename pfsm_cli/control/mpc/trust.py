"""How far learning is trusted. No Q-filter is safe against every model error, so its effect is watched as it runs.

Trust is one number, which blends the filter in use: none at 0, the safe one at 1, the bold one at 2. The error is
averaged over spans of a learning period or more. After each harmless span trust rises a little, up to a ceiling.
After a harmful one, trust drops to the safe filter or below, and the ceiling to just under where the harm arose; the
ceiling then recovers slowly. Errors are squares, summed over the sensors.

A *wary* watch is stricter above the safe filter, where a false alarm costs little. It sees even a slow divergence, and
acts at once. If the error built up, as it does not after a knock, the watch gives up most of the boldness that caused
it, and tries again only after many minutes. So bursts do not recur. Nor does it stay bold while much error is left,
as in jitter: boldness gains nothing there, and a divergence could hide in it.
"""

import math

from pfsm_cli.arrays import Array
from pfsm_cli.jit import kernel_part, records

SAFE, BOLD = 1.0, 2.0  # levels of trust
WAITING, HARMLESS, HARMFUL = range(3)  # verdicts

_LEAST_SPAN = 60  # ticks; a shorter mean is mostly noise
_RISE = 1 / 1000  # of the trust, per tick
_FORGIVENESS = 1 / 100_000  # rise of the ceiling, per tick
_SETBACK = 0.8  # the new trust, over that at which the error grew
_CEILING_SETBACK = 0.875  # the new ceiling, likewise
_WARY_SETBACK = 0.4  # share of the trust above SAFE that a wary ceiling keeps
_WARY_SLOWNESS = 0.01  # of forgetting above SAFE, and of forgiving there after a divergence
_BUILDING_UP = 1.5  # the span before a harmful one, over the best
_QUIET = 1 / 16  # of a small error: bold learning should soon leave less
_NOISY_TICKS, _NOISY_SPANS = 2000, 10  # that it has for that, whichever is longer
_NEGLIGIBLE_TRUST = 0.05
_GROWTH = 4.0  # over the best span: the rms has doubled
_WORSE_THAN_UNLEARNT = 2.0  # the rms is 1.4 times that without learning
_FORGETTING = 0.02  # rise of the best error per span, so that one lucky stretch is not the measure for ever


class Watch:
    trust: float
    ceiling: float
    total: float  # of the errors in this span
    left: float  # the same of the tracking errors alone
    ticks: int  # in this span so far
    noisy_ticks: int  # for which bold learning has not made it quiet
    unlearnt: float  # mean error without learning; 0 until the first span has given it
    best: float  # least recent mean error
    last: float  # mean error in the last span
    has_diverged: bool
    period: int  # ticks from a lesson to its effect
    span: int  # ticks
    small: float  # above this mean error, the model is too far off for the bold filter
    is_wary: bool


def make_watch(period: int, small: float, is_wary: bool) -> Array:
    span = max(period, _LEAST_SPAN)
    fixed = {"period": period, "span": span, "small": small, "is_wary": is_wary}
    return records(Watch, 1, trust=SAFE, ceiling=BOLD, best=math.inf, **fixed)


@kernel_part
def _allowed_error(watch: Watch) -> float:
    tolerable = watch.small if watch.trust > SAFE else _WORSE_THAN_UNLEARNT * watch.unlearnt
    return min(_GROWTH * watch.best, tolerable)


@kernel_part
def _set_back(watch: Watch, is_wary: bool) -> None:
    watch.ceiling = _CEILING_SETBACK * watch.trust
    if is_wary and watch.last > _BUILDING_UP * watch.best:
        watch.has_diverged = True
        watch.ceiling = min(watch.ceiling, SAFE + _WARY_SETBACK * (watch.trust - SAFE))
    watch.trust = min(_SETBACK * watch.trust, SAFE)
    watch.best = math.inf


@kernel_part
def _limit_boldness_in_noise(watch: Watch, is_wary: bool) -> None:
    is_noisy = is_wary and watch.left > _QUIET * watch.small * watch.ticks
    watch.noisy_ticks = watch.noisy_ticks + watch.ticks if is_noisy else 0
    watch.left = 0.0
    if watch.noisy_ticks > max(_NOISY_TICKS, _NOISY_SPANS * watch.span):
        watch.ceiling = SAFE
        watch.noisy_ticks = 0


@kernel_part
def judge(watch: Watch, tracking_error: float, correction: float) -> int:
    """Take in one tick's error, which is the sum of these two.

    The verdict is WAITING until a span ends, which harm can make it do early.
    """
    watch.total += tracking_error + correction
    watch.left += tracking_error
    watch.ticks += 1
    trust, ticks = watch.trust, watch.ticks
    harmful = trust > _NEGLIGIBLE_TRUST and watch.total > _allowed_error(watch) * watch.span
    is_wary = watch.is_wary and trust > SAFE
    patience = 0 if is_wary else watch.period
    if ticks < (patience if harmful else watch.span):
        return WAITING

    _limit_boldness_in_noise(watch, is_wary)
    mean = watch.total / ticks
    watch.total = 0.0
    watch.ticks = 0
    if watch.unlearnt == 0 or trust <= _NEGLIGIBLE_TRUST:  # with nothing learnt, it is the surroundings that changed
        watch.unlearnt = mean
        watch.ceiling = max(watch.ceiling, SAFE)
    elif harmful:
        _set_back(watch, is_wary)
        return HARMFUL
    forgetting = _FORGETTING * (_WARY_SLOWNESS if is_wary else 1.0)
    forgiveness = _FORGIVENESS * (_WARY_SLOWNESS if watch.has_diverged and watch.ceiling > SAFE else 1.0)
    watch.last = mean
    watch.best = min((1 + forgetting) * watch.best, mean)
    watch.ceiling = min(watch.ceiling + forgiveness * ticks, BOLD)
    deserved = BOLD if mean < watch.small else SAFE
    watch.trust = min(trust + _RISE * ticks, watch.ceiling, deserved)
    return HARMLESS
