"""The moves of the search for a model's structure. Each is judged on samples that the fit does not see."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.identification import pursuit
from pfsm_cli.identification.candidate import Candidate
from pfsm_cli.identification.cost import SEEN, WANDER, Cost, Weighting
from pfsm_cli.identification.dataset import CHOOSE
from pfsm_cli.identification.excitation import FAIR_SHARE, covers_band, top_of_band
from pfsm_cli.identification.realisation import impulse_response, realise, realise_paths
from pfsm_cli.identification.refinement import Effort, refine
from pfsm_cli.identification.scales import USUAL_ERROR

_ORDERS = (1, 2, 3, 4, 6, 8, 10, 12, 15, 20)  # per output
WORTHWHILE = 0.98  # what a larger model must bring the error down to
_CLEARLY_BETTER = 0.95  # the same for a direct term, which gains up to 2 % by chance if the input is smooth
_HARMLESS = WORTHWHILE**-0.5  # what a smaller one may raise it to; half the step, so that no mode comes and goes
FAR_BETTER = 0.5  # what one must bring it down to, where luck or a disturbance may favour either
_EXACT = 1e-5  # an error below this is rounding
_CHANCE_GAIN = 16  # χ² of a parameter that is four standard errors from zero
_STANDS_OUT = 2  # times the whitened error's power in a resonance's own band, that the resonance must account for
_SLOW = 0.07  # rad per sample: about a hundredth of the rate
_RESONANCE_TRIES = 3  # that may fail
_SAME_BAND = 0.05  # of the frequency of one that failed
SEARCHING = Effort(most_steps=25, least_gain=0.003)


def may_imitate(poles: Array, rate: float) -> Array:
    """A slow mode can imitate creep or what the hysteresis leaves, and one that rings for as long as a tone, a tone."""
    return (np.abs(poles - 1) < _SLOW) | (np.abs(poles) > np.exp(-2 / (WANDER * rate)))


@dataclass(frozen=True)
class Moves:
    """Under one cost. Errors under different costs cannot be compared."""

    cost: Cost
    most_order: int
    delays: range  # that are allowed
    paths: bool  # whether each path has poles of its own, as in Eq. 4
    on_fit: Callable[[], None]

    @cached_property
    def choosing_rows(self) -> list[Array]:
        """A step shows some modes in so few samples that none can be spared."""
        return self.cost.rows(SEEN if self.cost.data.is_step else [CHOOSE])

    @cached_property
    def top_of_band(self) -> float:
        return top_of_band(self.cost.data.driven)

    def error(self, candidate: Candidate) -> float:
        """Weighted rms, on the samples kept for choosing."""
        return max(float(np.sqrt(self.cost.of(self.cost.errors(candidate), self.choosing_rows))), _EXACT)

    def pays(self, larger: Candidate, smaller: Candidate) -> bool:
        return self.error(larger) < WORTHWHILE * self.error(smaller)

    def is_beyond_chance(self, larger: Candidate, smaller: Candidate, parameters: int) -> bool:
        """Whether what so many more parameters gain on the fitted samples is more than luck."""
        readings = sum(map(self.cost.data.count, self.cost.fitted)) * self.cost.data.outputs
        with_them, without_them = (self.cost.of(self.cost.errors(each)) for each in (larger, smaller))
        return (without_them - with_them) * readings > _CHANCE_GAIN * parameters * with_them

    def least_worth(self, poles: Array) -> Array:
        """For each mode, the share of the cost from which it stands out in its own band.

        A sharp resonance fills little of the spectrum, so it can be plain to see, and upset a loop, yet hardly lower
        the whole error. Whitened error is spread evenly, and a mode's share of the spectrum is its decay per sample.
        The result is infinite if the error is not whitened, above the inputs' band, and for a likely imitation.
        """
        data = self.cost.data
        if not self.cost.weighting.whitens:
            return np.full(len(poles), np.inf)
        band = -np.log(np.abs(poles) + 1e-300)
        pairs = zip(self.choosing_rows, data.stretches, strict=True)
        samples = sum(rows.sum() for rows, stretch in pairs if stretch.is_driven)
        least = np.maximum(_STANDS_OUT * band, _CHANCE_GAIN / max(samples, 1)) / data.outputs
        is_undriven = np.abs(np.angle(poles)) > self.top_of_band
        return np.where(is_undriven | may_imitate(poles, data.rate), np.inf, least)

    def stands_out(self, pole: complex, larger: Candidate, smaller: Candidate) -> bool:
        """Whether the mode at `pole`, which only `larger` has, is a resonance that the data shows clearly."""
        gain = 1 - (self.error(larger) / self.error(smaller)) ** 2
        return bool(gain > self.least_worth(np.array([pole]))[0])

    def is_better(self, candidate: Candidate, other: Candidate) -> bool:
        """Whether it has clearly less error, or as little with fewer states."""
        allowed = _HARMLESS if candidate.modes.order < other.modes.order else WORTHWHILE
        return self.error(candidate) < allowed * self.error(other)

    def weighted_by(self, candidate: Candidate, *, whitened: bool, drifts: bool) -> "Moves":
        """Under the cost that suits errors like this candidate's."""
        weighting = Weighting.by_residuals(self.cost.data, candidate.residuals(self.cost.data), whitened, drifts)
        return replace(self, cost=replace(self.cost, weighting=weighting))

    def with_tone(self, pole: complex) -> "Moves":
        """Under a cost in which a tone at this pole's frequency is free."""
        weighting = replace(self.cost.weighting, tones=(abs(float(np.angle(pole))),))
        return replace(self, cost=replace(self.cost, weighting=weighting))

    def fit(self, candidate: Candidate) -> Candidate:
        self.on_fit()
        return refine(candidate, self.cost, SEARCHING).candidate

    def fit_dynamics(self, candidate: Candidate) -> Candidate:
        """Those alone: it is quick, and a poor first guess at them cannot drag the hysteresis off."""
        self.on_fit()
        cost = replace(self.cost, data=candidate.linear_part(self.cost.data))
        linear = refine(replace(candidate, nonlinearities=(), delay=0), cost, SEARCHING).candidate
        return replace(linear, nonlinearities=candidate.nonlinearities, delay=candidate.delay)

    def restarted(self, candidate: Candidate, order: int) -> Candidate:
        """With fresh dynamics of this order, from an ARX model, behind the same nonlinearities."""
        stretches = candidate.linear_part(self.cost.data).driven
        if candidate.slope:  # an ARX model of several levels at once would hold each mode several times
            loudest = [stretch for stretch in stretches if stretch.position > 0.5]
            stretches = loudest if covers_band(loudest, FAIR_SHARE) else stretches
        realised = (realise_paths if self.paths else realise)(impulse_response(stretches, order), order)
        return self.fit_dynamics(candidate.with_modes(realised))

    def rewhitened(self, candidate: Candidate) -> "Moves":
        """With the whitening filter, if there is one, estimated again from this candidate's error."""
        weighting = self.cost.weighting
        return self.weighted_by(candidate, whitened=True, drifts=weighting.drifts) if weighting.whitens else self

    def scanned(self, best: Candidate) -> Candidate:
        """Restart at rising orders, until two in a row gain nothing.

        A whitening filter has a notch at each resonance that its candidate lacks, which hides what another gains
        there. So each is judged through its own filter.
        """
        moves, failures = self.rewhitened(best), 0
        for order in sorted({min(n * self.cost.data.outputs, self.most_order) for n in _ORDERS}):
            if order < best.modes.order or failures == 2:
                continue
            trial = moves.restarted(best, order)
            for_trial = self.rewhitened(trial)
            if for_trial.error(trial) < WORTHWHILE * moves.error(best):
                best, failures = for_trial.fit(trial), 0
                moves = self.rewhitened(best)
            else:
                failures += 1
        return best

    def grown(self, best: Candidate) -> Candidate:
        """Add modes one at a time, while that pays. It finds those that an ARX model misses.

        While the error is large, one useless mode does not end the search.
        """
        trial = best
        while trial.modes.order + 2 <= self.most_order:
            is_first_try = trial is best
            trial = self.fit_dynamics(trial.adding(pursuit.missing_mode(trial, self.cost, self.paths)))
            if self.pays(trial, best):
                best = trial = self.fit(trial)
            elif not (is_first_try and self.error(best) > USUAL_ERROR):
                break
        return best

    def with_resonances(self, best: Candidate) -> Candidate:
        """Add those that stand out in their own band. `grown` stops at the first mode that fails, often a tone."""
        failed: list[float] = []  # rad per sample

        def price(poles: Array) -> Array:
            is_tried = np.isclose(np.angle(poles)[:, None], failed, rtol=_SAME_BAND).any(axis=1)
            return np.where(is_tried, np.inf, self.least_worth(poles))

        while len(failed) < _RESONANCE_TRIES and best.modes.order + 2 <= self.most_order:
            missing = pursuit.missing_mode(best, self.cost, self.paths, price)
            trial = self.fit_dynamics(best.adding(missing))
            if self.stands_out(trial.modes.poles[-1], trial, best):
                best = self.fit(trial)
            else:
                failed.append(float(np.angle(missing.poles[0])))
        return best

    def pruned(self, best: Candidate) -> Candidate:
        """Drop the modes that the data does not call for, weakest first."""
        allowed = _HARMLESS * self.error(best)
        while len(best.modes.poles):
            needed = np.minimum(self.least_worth(best.modes.poles), _HARMLESS**2 - 1)
            weakest_first = np.argsort(pursuit.losses_without_each_mode(best, self.cost) / needed)
            smaller = self.fit_dynamics(best.keeping(weakest_first[1:]))
            if not self.error(smaller) <= allowed or self.stands_out(best.modes.poles[weakest_first[0]], best, smaller):
                break
            best = smaller
        return best

    def with_best_delay(self, best: Candidate) -> Candidate:
        """Move the delay a sample at a time, while that lowers the error or saves a mode."""
        for step in (-1, 1):
            while best.delay + step in self.delays:
                moved = self.fit_dynamics(replace(best, delay=best.delay + step))
                if self.pays(best, moved):
                    break
                moved = self.pruned(moved)
                if not self.is_better(moved, best):
                    break
                best = moved
        return best

    def with_proven_direct_term(self, best: Candidate) -> Candidate:
        """An answer within the row of the input must pay clearly, since it makes a loop's plan a sample later."""
        if best.delay or 1 not in self.delays:
            return best
        later = self.fit(replace(best, delay=1, modes=best.modes.advanced()))
        return best if self.error(best) < _CLEARLY_BETTER * self.error(later) else later

    def completed(self, best: Candidate) -> Candidate:
        """With every mode that pays and no other, at the best delay."""
        while True:
            best = self.grown(best)
            if self.cost.weighting.whitens:
                best = self.with_resonances(best)
            before = self.pruned(best)
            best = self.with_best_delay(before)
            if not self.pays(best, before):
                return best

    def at_order(self, best: Candidate, order: int) -> Candidate:
        """A fit at just this order can miss a mode; one with states to spare rarely does."""
        spare = min(order // 3, 10)
        larger = self.fit(self.restarted(best, order + spare))
        larger = replace(self, most_order=order + spare + min(order + 2, 8)).grown(larger)
        weakest_first = np.argsort(pursuit.losses_without_each_mode(larger, self.cost))
        kept: list[int] = []
        for index in weakest_first[::-1]:
            if larger.modes.states[[*kept, index]].sum() <= order:
                kept.append(index)
        starts = [self.restarted(best, order)]
        if larger.modes.states[kept].sum() == order:
            starts.append(self.fit_dynamics(larger.keeping(np.array(kept, dtype=int))))
        return min(best, *map(self.fit, starts), key=self.error)

    def with_proven_creep(self, best: Candidate) -> Candidate:
        """Drop the slowest creep terms, while a slow disturbance could account for what they gain."""
        while len(best.nonlinearities[0].creep_times):
            fewer = tuple(each.without_slowest_creep() for each in best.nonlinearities)
            smaller = self.fit(replace(best, nonlinearities=fewer))
            if self.is_beyond_chance(best, smaller, len(fewer)):
                break
            best = smaller
        return best

    def with_proven_damping(self, best: Candidate) -> Candidate:
        """A mode that rings for longer than the records claims a peak finer than they resolve, so it must prove that.

        Otherwise it is damped until it fades within one.
        """
        radius = np.exp(-1 / max(len(stretch.inputs) for stretch in self.cost.data.driven))
        for index in np.flatnonzero(np.abs(best.modes.poles) > radius) if best.slope is None else ():
            poles = best.modes.poles.copy()
            poles[index] *= radius / abs(poles[index])
            start = replace(best, modes=replace(best.modes, poles=poles))
            damped = refine(start, self.cost, SEARCHING._replace(moves_poles=False)).candidate
            best = best if self.is_beyond_chance(best, damped, 1) else damped
        return best
