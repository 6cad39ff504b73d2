"""Finds a model's structure: its delay, its modes, its kind of hysteresis, and whether it moves with the level."""

import itertools
import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pfsm_cli import maxima
from pfsm_cli.errors import InputError
from pfsm_cli.identification.candidate import Candidate, Slope
from pfsm_cli.identification.cost import SEEN, Cost, Weighting
from pfsm_cli.identification.curvature import is_only_a_curve
from pfsm_cli.identification.dataset import FIT, Dataset
from pfsm_cli.identification.disturbance import examine
from pfsm_cli.identification.excitation import FAIR_SHARE, covers_band, is_one_tone
from pfsm_cli.identification.modal import Modes
from pfsm_cli.identification.moves import FAR_BETTER, SEARCHING, Moves
from pfsm_cli.identification.nonlinearity import InputNonlinearity
from pfsm_cli.identification.realisation import find_delay, weak_lags
from pfsm_cli.identification.refinement import Effort, refine
from pfsm_cli.identification.scales import SAMPLES_PER_UNKNOWN, USUAL_ERROR
from pfsm_cli.identification.spurious_modes import without_spurious_modes
from pfsm_cli.model.hysteresis import Hysteresis, NoHysteresis

log = logging.getLogger(__name__)

_FIRST_ORDER = 3  # per output
_FASTEST_CREEP = 10  # samples
_STATIC_DELAYS = 4  # that are tried when there are no dynamics
_WHOLE_BAND = 0.9  # with less of it driven, an ARX model is not to be trusted
_DRIFT_PAYS = 0.92  # what allowing for a steady drift must bring the error down to, for there to be one
_FINISHING = Effort(most_steps=60, least_gain=0.0005)


@dataclass(frozen=True)
class Request:
    """What the user has fixed. None is to be found."""

    families: tuple[type[Hysteresis], ...]  # to choose from, simplest first
    order: int | None  # of the dynamics alone
    delay: int | None
    creep: int | None  # terms per input
    paths: bool  # whether each path has poles of its own, as in Eq. 4


class Found(NamedTuple):
    best: Candidate
    linear: Candidate  # the best without hysteresis
    cost: Cost  # that `best` minimises


def nonlinearities(data: Dataset, creep: int | None) -> tuple[InputNonlinearity, ...]:
    """That as yet do nothing."""
    slowest = max(data.longest_creep, 2 * _FASTEST_CREEP)
    if creep is None:
        times = np.geomspace(_FASTEST_CREEP, slowest, round(1.3 * np.log10(slowest / _FASTEST_CREEP)) + 1)
        # Over one record a far slower term is an integrator, like Eq. 40's. Periodic data cannot show one.
        times = times if data.periodic else np.r_[times, 30 * slowest]
    else:
        times = np.geomspace(_FASTEST_CREEP, slowest, 2 * creep + 1)[1::2]
    return tuple(
        InputNonlinearity(NoHysteresis, np.zeros(len(times)), times, input_range, float(neutral), float(half_swing))
        for input_range, neutral, half_swing in zip(data.input_range, data.neutral, data.half_swing, strict=True)
    )


def _with_family(candidate: Candidate, family: type[Hysteresis]) -> Candidate:
    return replace(candidate, nonlinearities=tuple(each.with_family(family) for each in candidate.nonlinearities))


def _under_whitened_cost(start: Candidate, moves: Moves) -> Candidate:
    """The last word on each mode comes from the whitened error, even with no disturbance.

    Otherwise a resonance at the frequency of the hysteresis loops would earn its place, by taking up what the
    hysteresis leaves. But the filter can foretell a smooth response as well as a disturbance, and then sees no need
    for a true mode. So the result must not be far worse in a free run.
    """
    data = moves.cost.data
    whitened = moves.weighted_by(start, whitened=True, drifts=not data.periodic)
    best = whitened.scanned(whitened.fit(start))
    whitened = whitened.rewhitened(best)
    best = without_spurious_modes(whitened.completed(whitened.fit(best)), whitened)
    if data.is_closed_loop or moves.error(start) > FAR_BETTER * moves.error(best):
        return best
    plain = without_spurious_modes(moves.pruned(start), moves)
    return plain if moves.error(plain) < FAR_BETTER * moves.error(moves.fit(best)) else best


def _with_dynamics(blank: Candidate, moves: Moves, request: Request) -> Candidate:
    data, richest = moves.cost.data, request.families[-1]
    is_broadband = covers_band(data.driven, _WHOLE_BAND) and not data.is_step
    delays = find_delay(blank.linear_part(data).driven, moves.delays)
    start = replace(blank, delay=delays.likely, slope=Slope.none_for(blank.modes) if data.level_range else None)
    first_order = min(_FIRST_ORDER * data.outputs, moves.most_order) if request.order is None else request.order
    best = moves.fit(_with_family(moves.restarted(start, first_order), richest))
    if request.order is not None:
        best = moves.at_order(best, request.order)
        if delays.likely == moves.delays.start or is_broadband:
            return best
        return min(best, moves.at_order(replace(best, delay=moves.delays.start), request.order), key=moves.error)

    # Whitening hides a missing mode as well as it hides a disturbance, so the plain error is brought down first.
    best = moves.grown(moves.scanned(best))
    may_be_too_late = delays.likely > moves.delays.start and moves.error(best) > USUAL_ERROR
    if (may_be_too_late or not is_broadband) and not data.level_range:
        best = moves.completed(best)
        for delay in sorted({moves.delays.start, delays.earliest}, reverse=True):
            mode_by_mode = moves.completed(moves.fit_dynamics(replace(blank, delay=delay)))
            rival = moves.fit(_with_family(mode_by_mode, richest))
            best = best if moves.is_better(best, rival) else rival

    return _under_whitened_cost(best, moves)


def _richest(blank: Candidate, moves: Moves, request: Request) -> Candidate:
    """The best candidate with the last of the families."""
    data = moves.cost.data
    if data.is_step or covers_band(data.driven, FAIR_SHARE):
        return _with_dynamics(blank, moves, request)
    # Only the fit can now tell delay from hysteresis.
    alone = tuple(replace(each, before_modes=False) for each in blank.nonlinearities)
    start = _with_family(replace(blank, nonlinearities=alone), request.families[-1])
    fits = [moves.fit(moves.fit_dynamics(replace(start, delay=delay))) for delay in moves.delays[:_STATIC_DELAYS]]
    static = min(fits, key=moves.error)
    if not is_one_tone(data):
        dynamic = _with_dynamics(blank, moves, request)
        # With a slow input, dynamics and hysteresis can pass for each other, so dynamics must do far better.
        if moves.error(moves.fit(dynamic)) < FAR_BETTER * moves.error(static):
            return dynamic
    log.warning(
        "the input is one tone or all slow, so it shows no dynamics%s; record `pfsm gentraj excite` for those.",
        "" if request.order else ", and only hysteresis, creep and delay are fitted",
    )
    return moves.fit(static.with_modes(weak_lags(static.modes.d, request.order))) if request.order else static


def _under_plain_cost(best: Candidate, moves: Moves) -> tuple[Candidate, Moves]:
    """Allowing for a steady drift only if there is one."""
    steady = moves.weighted_by(best, whitened=False, drifts=False)
    steady_best = steady.fit(best)
    if moves.cost.data.periodic:
        return steady_best, steady
    drifting = replace(steady, cost=replace(steady.cost, weighting=replace(steady.cost.weighting, drifts=True)))
    drifting_best = drifting.fit(best)
    if drifting.error(drifting_best) < _DRIFT_PAYS * steady.error(steady_best):
        return drifting_best, drifting
    return steady_best, steady


def _under_final_cost(best: Candidate, moves: Moves, request: Request) -> tuple[Candidate, Moves]:
    """The plain error is what a free run shows, so it is minimised unless a disturbance is much of it."""
    data = moves.cost.data

    def is_disturbed(candidate: Candidate, under: Moves) -> bool:
        return examine(data, candidate.residuals(data), under.cost.weighting.drifts).matters

    plain_best, plain = _under_plain_cost(best, moves)
    if not (data.is_closed_loop or is_disturbed(plain_best, plain)):
        return plain_best, plain
    # On a mirror that integrates, the wrong kind of hysteresis leaves an error that wanders like a disturbance.
    for family in request.families[:-1]:
        if family is not NoHysteresis:
            other = plain.fit(_with_family(plain_best, family))
            if plain.error(other) < FAR_BETTER * plain.error(plain_best):
                return _under_final_cost(other, plain, replace(request, families=(family,)))
    whitened = moves.weighted_by(best, whitened=True, drifts=not data.periodic)
    best = whitened.fit(best)
    if request.order:
        best = whitened.at_order(best, request.order)
    if request.creep is None:
        best = whitened.with_proven_creep(best)
    is_deaf = not data.is_closed_loop and plain.error(plain_best) < FAR_BETTER * plain.error(best)
    return (plain_best, plain) if is_deaf else (best, whitened)


def _finished(start: Candidate, moves: Moves, families: tuple[type[Hysteresis], ...]) -> Found:
    """With the simplest family that is as good as that of `start`, fitted to all the samples that may be seen."""
    cost = replace(moves.cost, fitted=SEEN)

    def finish(candidate: Candidate, effort: Effort) -> Candidate:
        refined = refine(candidate, cost, effort)
        log.debug("the last fit ended because %s.", refined.outcome.value)
        return replace(moves, cost=cost).with_proven_damping(refined.candidate)

    present = start.nonlinearities[0].family
    linear = start if present is NoHysteresis else moves.fit(_with_family(start, NoHysteresis))
    may_be_linear = NoHysteresis in families
    if may_be_linear and (not moves.pays(start, linear) or is_only_a_curve(start, linear, moves)):
        linear = finish(linear, _FINISHING)
        return Found(linear, linear, cost)
    best = start
    for family in reversed(families[: families.index(present)]):
        if family is not NoHysteresis:
            simpler = moves.fit(_with_family(start, family))
            best = best if moves.pays(best, simpler) else simpler
    best, linear = finish(best, _FINISHING), finish(linear, SEARCHING)
    free_run = moves.weighted_by(linear, whitened=False, drifts=False)
    is_worse = moves.error(linear) < moves.error(best) or free_run.error(linear) < FAR_BETTER * free_run.error(best)
    return Found(linear if may_be_linear and is_worse else best, linear, cost)


def find_model(data: Dataset, request: Request, progress: Callable[[float], None]) -> Found:
    gain = Modes.static(np.eye(data.outputs, data.inputs))
    blank = Candidate(nonlinearities(data, request.creep), 0, gain, np.zeros((len(data.stretches), 0), complex))
    supported = data.count(FIT) * data.outputs // (SAMPLES_PER_UNKNOWN * (1 + data.inputs + data.outputs))
    if request.order and request.order > 4 * supported:
        raise InputError(
            f"--order {request.order} is too high for {data.count(FIT)} samples; lower it, or record longer."
        )
    creep_states = sum(len(each.creep_times) for each in blank.nonlinearities)
    # A loop reads and then writes, so a direct term could only fit its controller.
    least_delay = 1 if data.rig or data.is_closed_loop else 0
    fits = itertools.count(1)
    moves = Moves(
        cost=Cost(data, Weighting.by_spread(data, drifts=not data.periodic), (FIT,)),
        most_order=min(supported, maxima.ORDER.most - creep_states),
        delays=range(least_delay, maxima.DELAY.most + 1)
        if request.delay is None
        else range(request.delay, request.delay + 1),
        paths=request.paths,
        on_fit=lambda: progress(1 - 0.93 ** next(fits)),
    )
    best, moves = _under_final_cost(_richest(blank, moves, request), moves, request)
    best = moves.with_proven_direct_term(best)
    if best.slope:
        fixed = moves.fit(replace(best, slope=None))
        best = best if moves.pays(best, fixed) else fixed
    return _finished(best, moves, request.families)
