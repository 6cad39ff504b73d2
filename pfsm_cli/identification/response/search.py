"""Chooses the number of poles and the delay: more poles while they pay for themselves, then fewer where they do not."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.identification.response.peaks import overshooting, unproven_peaks
from pfsm_cli.identification.response.rational import Rational, Structure, polish, relocate
from pfsm_cli.identification.response.sweep import Sweep, reweighted

_PATIENCE = 5  # orders in a row that gain nothing, before the search ends
_LEAST_TRIED = 8  # poles; a fit with fewer may explain nothing yet
_WORTHWHILE = 0.003  # the least fall in the score for which a larger model is taken
_STEPS = 3  # of vector fitting, from each start
_SCANNED_ORDERS = 16  # above this, the delay is only polished
_SCAN_POINTS = 1000  # of all paths together
_SCAN_OFFSETS = np.r_[
    -np.geomspace(60, 14, 8), np.arange(-12, 3.1)
]  # radians from the arrival, which the poles' own lag makes late
_START_DAMPING = 0.01
_INDISPENSABLE = np.log(2)  # the rise in the score without a pole: the typical error doubles


def _best(fits: list[Rational]) -> Rational:
    return min(fits, key=lambda fit: fit.score)


def _arrival(sweep: Sweep, longest_delay: float) -> float:
    """When the impulse response peaks, with the gain levelled by the weights. This needs no unwrapped phase."""
    widths = np.gradient(sweep.s.imag)
    unambiguous = np.pi / max(np.average(widths, weights=widths), 1e-4)  # later, the phase would wrap between points
    delays = np.arange(0, min(longest_delay, unambiguous), 0.5)
    whitened = widths * sweep.weights * sweep.gains
    heights = [np.sum(np.abs(whitened @ np.exp(sweep.s * delay)) ** 2) for delay in delays]
    return float(delays[np.argmax(heights)])


def _spread_poles(sweep: Sweep, order: int) -> Array:
    """Vector fitting's usual start: lightly damped pairs, as dense as the points are."""
    pairs, reals = divmod(order, 2)
    frequencies = np.quantile(sweep.s.imag, np.linspace(0, 1, pairs + 2)[1:-1])
    return np.r_[frequencies * (1j - _START_DAMPING), [-np.median(sweep.s.imag)] * reals]


def _with_more_poles(fit: Rational, count: int) -> Structure:
    """With a pair, or one real pole, where the fit is worst."""
    misfit = np.abs(fit.sweep.weights * fit.errors).sum(axis=0)
    worst = fit.sweep.s[np.argmax(np.convolve(misfit, np.ones(3), "same"))].imag
    pole = worst * (1j - _START_DAMPING) if count == 2 else -worst
    return replace(fit.structure, poles=np.r_[fit.structure.poles, pole])


def _simpler(structure: Structure) -> Iterator[Structure]:
    if structure.has_direct and structure.order:
        yield replace(structure, has_direct=False)
    if structure.delay:
        yield replace(structure, delay=0.0)


@dataclass(frozen=True)
class Search:
    longest_delay: float
    most_poles: int
    progress: Callable[[float], None]
    may_sharpen: bool = True  # as in `polish`

    def polished(self, fit: Rational, tolerance: float = 1e-3) -> Rational:
        """A delay of exactly zero was chosen, and stays."""
        return polish(fit, self.longest_delay if fit.structure.delay else 0.0, tolerance, self.may_sharpen)

    def _likely_delays(self, sweep: Sweep) -> Array:
        delays = _arrival(sweep, self.longest_delay) + _SCAN_OFFSETS
        return np.unique(np.r_[0.0, delays.clip(0, self.longest_delay)])

    def _scanned(self, sweep: Sweep, order: int, delays: Array) -> Structure:
        """The best fresh start over `delays`, judged on some of the points."""
        stride = max(sweep.points // max(_SCAN_POINTS // len(sweep.gains), 300), 1)
        thinned = sweep.at(slice(None, None, stride))
        poles = _spread_poles(thinned, order)
        return _best([relocate(thinned, Structure(poles, float(delay)), _STEPS) for delay in delays]).structure

    def _of_order(self, sweep: Sweep, order: int, fits: dict[int, Rational], delays: Array) -> Rational:
        starts = [_with_more_poles(fits[order - count], count) for count in (1, 2) if order - count in fits]
        if len(delays) and (order <= _SCANNED_ORDERS or not starts):
            starts.append(self._scanned(sweep, order, delays))
        return polish(_best([relocate(sweep, start, _STEPS) for start in starts]), self.longest_delay)

    def _climb(self, sweep: Sweep, fits: dict[int, Rational], delays: Array, to_the_top: bool) -> Rational:
        """Adds fits of higher orders to `fits`, and returns the best."""
        best = _best(list(fits.values()))
        for order in range(max(fits) + 1, self.most_poles + 1):
            if order > max(best.structure.order + _PATIENCE, _LEAST_TRIED) and not to_the_top:
                break
            self.progress(1 - 0.92**order)
            fits[order] = self._of_order(sweep, order, fits, delays)
            if fits[order].score < best.score - _WORTHWHILE:
                best = fits[order]
        return best

    def fits_by_order(self, sweep: Sweep, to_the_top: bool) -> dict[int, Rational]:
        """From no poles upward: to `most_poles` if `to_the_top`, or else until more gain nothing."""
        delays = self._likely_delays(sweep)
        fits = {0: polish(Rational(sweep, self._scanned(sweep, 0, delays)), self.longest_delay)}
        self._climb(sweep, fits, delays, to_the_top)
        return fits

    def simplified(self, fit: Rational) -> Rational:
        """Without a direct term or a delay that it does not need. A small one of each can stand in for the other."""
        for _ in range(2):
            fit = _best([fit, *(self.polished(Rational(fit.sweep, each)) for each in _simpler(fit.structure))])
        return fit

    def _without_one(self, fit: Rational, indices: Iterable[int]) -> Rational:
        """Without whichever of these poles is missed least."""
        fewer = [replace(fit.structure, poles=np.delete(fit.structure.poles, index)) for index in indices]
        start = _best([Rational(fit.sweep, structure) for structure in fewer])
        return polish(start, self.longest_delay, may_sharpen=self.may_sharpen)

    def _pruned(self, fit: Rational) -> Rational:
        """Without the poles that it does not need."""
        while fit.structure.order:
            trial = self._without_one(fit, range(len(fit.structure.poles)))
            if trial.score > fit.score + _WORTHWHILE:
                break
            fit = trial
        return fit

    def _without_spikes(self, fit: Rational) -> Rational:
        """Without the resonances that only one point shows. That point is an outlier, and loses its weight."""
        frequencies = fit.sweep.s.imag
        spacings = np.gradient(frequencies)
        for pole in fit.structure.poles[fit.structure.is_pair]:
            nearest = int(np.argmin(np.abs(frequencies - pole.imag)))
            if -pole.real > spacings[nearest]:
                continue
            sweep = fit.sweep.downweighting(nearest)
            poles = fit.structure.poles
            others = replace(fit.structure, poles=np.delete(poles, np.argmin(np.abs(poles - pole))))
            trial = self.polished(Rational(sweep, others))
            if trial.score < Rational(sweep, fit.structure).score + _WORTHWHILE:
                fit = trial
        return fit

    def without_false_peaks(self, fit: Rational) -> Rational:
        """A pole that overshoots the measured gains goes, unless it is indispensable. An unproven peak is widened."""
        guarded = replace(self, may_sharpen=False)
        for _ in range(2 * len(fit.structure.poles)):
            if (suspects := np.flatnonzero(overshooting(fit))).size:
                trial = guarded._without_one(fit, suspects)
                if trial.score < fit.score + _INDISPENSABLE:
                    fit = trial
                    continue
            is_unproven = unproven_peaks(fit)
            if not is_unproven.any():
                break
            poles = fit.structure.poles
            widened = np.where(is_unproven, 1j * poles.imag - fit.sweep.resolution(poles), poles)
            fit = guarded._pruned(guarded.polished(Rational(fit.sweep, replace(fit.structure, poles=widened))))
        return fit

    def finished(self, fit: Rational, sweep: Sweep) -> Rational:
        """Polished on a `sweep` with more points than `fit` has seen."""
        errors = fit.coefficients @ fit.structure.basis(sweep.s).T - sweep.advanced(fit.structure.delay)
        return self.polished(Rational(reweighted(sweep, errors), fit.structure), tolerance=1e-6)

    def best_fit(self, sweep: Sweep) -> Rational:
        """A first search shows the noise; weighted by that, a second may find weaker modes."""
        first = _best(list(self.fits_by_order(sweep, to_the_top=False).values()))
        first = self.polished(Rational(reweighted(sweep, first.errors), first.structure))
        order = first.structure.order
        afresh = self._of_order(first.sweep, order, {}, self._likely_delays(sweep))
        second = self._climb(first.sweep, {order: _best([first, afresh])}, np.zeros(0), to_the_top=False)
        return self.simplified(self._pruned(self._without_spikes(second)))
