"""A frequency response as the fit sees it: scaled, one row per path, and weighted by its noise."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from pfsm_cli.arrays import Array

EXACT = 1e-4  # a relative error below this is rounding
_GAIN_FLOOR = 0.1  # of a path's median gain: errors in a notch or far down the roll-off are judged against this
_NEIGHBOURS = 41  # points from which the noise at one is estimated
_OUTLIER = 5.0  # times the noise, beyond which a point loses weight
_OUTLIER_WEIGHT = 1e-3
_QUIETEST = 0.02  # of the usual noise, which no stretch is believed to be below


@dataclass(frozen=True, eq=False)
class Sweep:
    """Frequencies are shares of the highest one; so are poles, and a delay is in radians at that frequency."""

    s: Array  # (points,), jω, rising
    gains: Array  # (paths, points)
    weights: Array  # (paths, points), the inverse of each gain's likely error, up to a factor
    outputs: Array  # (paths,), which output each path leads to
    inputs: Array  # (paths,), and from which input

    @property
    def points(self) -> int:
        return len(self.s)

    def at(self, points: Array | slice) -> "Sweep":
        return replace(self, s=self.s[points], gains=self.gains[:, points], weights=self.weights[:, points])

    def downweighting(self, point: int) -> "Sweep":
        weights = self.weights.copy()
        weights[:, point] *= _OUTLIER_WEIGHT
        return replace(self, weights=weights)

    def resolution(self, poles: Array) -> Array:
        """The least decay at which a resonance is sure to show: the farthest that the next point can be from it."""
        frequencies = np.unique(self.s.imag)
        beyond = np.abs(poles.imag - poles.imag.clip(frequencies[0], frequencies[-1]))
        return np.interp(poles.imag, frequencies, np.gradient(frequencies)) / 2 + beyond

    def advanced(self, delay: float) -> Array:
        """The gains without a delay."""
        return self.gains * np.exp(self.s * delay)

    @property
    def parameter_cost(self) -> float:
        """By how much a parameter must lower the log of the rms error: the Bayesian information criterion."""
        equations = 2 * self.gains.size
        return float(np.log(equations) / (2 * equations))


def _locally(values: Array) -> Array:
    """The median around each point of `values` (paths, points)."""
    size = min(_NEIGHBOURS, values.shape[1])
    return np.array([ndimage.median_filter(row, size, mode="mirror") for row in values])


def _neighbours(values: Array) -> tuple[Array, Array]:
    """The points before and after each; at either end, both are its only neighbour."""
    padded = np.pad(values, [(0, 0), (1, 1)], mode="reflect")
    return padded[:, :-2], padded[:, 2:]


def _roughness(values: Array) -> Array:
    """How far each point is from the middle of its neighbours. Noise shows in this, and a smooth error does not."""
    before, after = _neighbours(values)
    return np.abs(values - (before + after) / 2)


def gain_scale(gains: Array) -> Array:
    """What the errors of `gains` (paths, points) are relative to: their size, but not below a floor."""
    sizes = np.abs(gains)
    typical = np.array([np.median(row[row > 0]) for row in sizes])
    noise_floor = _locally(_roughness(gains)).min(axis=1)
    floor = _GAIN_FLOOR * np.clip(noise_floor / _GAIN_FLOOR**2, typical, sizes.max(axis=1))
    return np.hypot(sizes, floor[:, None])


def _is_outlier(gains: Array) -> Array:
    """Far from neighbours that agree, as where mains hum meets the sweep. Across a resonance they would not agree."""
    before, after = _neighbours(gains)
    roughness = _roughness(gains)
    is_outlier = roughness > _OUTLIER * np.maximum(np.abs(after - before), _locally(roughness))
    is_outlier[:, [0, -1]] = False
    return is_outlier


def make_sweep(frequencies: Array, gains: Array, coherence: Array) -> Sweep:
    """From arrays of shape (points, outputs, inputs). Until a fit shows the noise, errors are taken as relative."""
    outputs, inputs = np.nonzero(gains.any(axis=0))
    paths = gains[:, outputs, inputs].T
    trust = coherence[:, outputs, inputs].T.clip(0.01, 1)
    # The variance of a gain goes as (1 - γ²) / γ²; the offset keeps a coherence of 1 from outweighing all else.
    weights = np.sqrt(trust / (1 - 0.9 * trust) / 10) / gain_scale(paths)
    weights[_is_outlier(paths)] *= _OUTLIER_WEIGHT
    return Sweep(1j * frequencies / frequencies[-1], paths, weights, outputs, inputs)


def reweighted(sweep: Sweep, errors: Array) -> Sweep:
    """Weighted by the noise that a fit's `errors` show. A resonance that the fit missed is smooth, and is no noise."""
    weighted = errors * sweep.weights
    noise = _locally(_roughness(weighted))
    noise = np.maximum(noise, _QUIETEST * np.median(noise, axis=1, keepdims=True) + EXACT)
    weights = sweep.weights * np.median(noise) / noise
    weights[_is_outlier(weighted)] *= _OUTLIER_WEIGHT
    return replace(sweep, weights=weights)
