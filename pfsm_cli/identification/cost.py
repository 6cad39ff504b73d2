"""What the fit minimises: the free-run error, weighed by what is known of the noise.

With no disturbance this is the output-error method. With one, the error first passes through a whitening filter, the
inverse of an autoregressive model of it, as in a Box-Jenkins model. That filter is deaf where the disturbance is loud,
so hum or vibration can neither be fitted as a mode nor hide one.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.legendre import legvander

from pfsm_cli.arrays import Array
from pfsm_cli.identification.candidate import Candidate
from pfsm_cli.identification.dataset import CHOOSE, FIT, UNUSED, Dataset
from pfsm_cli.jit import kernel

SEEN = (FIT, CHOOSE)
_MOST_ROWS = 20_000  # of each signal, that the filter is estimated from
WANDER = 0.3  # s over which a tone's amplitude and phase may change, as those of the mains do
_MOST_WANDERS = 24  # in one record, which bounds the work
_LEAST_SCALE = 0.01  # of the largest: an exact output, or a record at rest, must not take all the weight


@kernel
def _convolve(taps: Array, signals: Array, width: int, out: Array) -> None:
    """Filters the columns of a table that is `width` wide, given flat. A block at a time stays in the cache."""
    for start in range(0, len(out), 2048):
        end = min(start + 2048, len(out))
        for lag in range(len(taps)):
            first = min(max(start, lag * width), end)
            target, source = out[first:end], signals[first - lag * width :]
            for i in range(len(target)):
                target[i] += taps[lag] * source[i]


def _rows(roles: Array, wanted: Collection[int], lags: int) -> Array:
    """Those with a wanted role, whose last `lags` readings may all be seen."""
    is_hidden = ~np.isin(roles, SEEN)
    is_hidden[: np.argmax(roles != UNUSED)] = False  # the start-up is not scored, but it is no secret
    hidden = np.cumsum(np.r_[np.ones(lags + 1), is_hidden])
    return np.isin(roles, list(wanted)) & (hidden[lags + 1 :] == hidden[: len(roles)])


@dataclass(frozen=True)
class Weighting:
    taps: Array  # of the whitening filter
    scales: Array  # (stretches, outputs): the size of each filtered error, with an rms of one over all
    drifts: bool  # whether each record may have a steady drift, as well as an offset
    tones: tuple[float, ...] = ()  # rad per sample, of tones that each record may have too

    @classmethod
    def by_spread(cls, data: Dataset, drifts: bool) -> "Weighting":
        """Before anything is known of the error: each record counts alike, however strongly it was driven."""
        spreads = np.array([stretch.outputs[stretch.used].std(axis=0) for stretch in data.stretches])
        is_driven = np.array([[stretch.is_driven] for stretch in data.stretches])
        return cls(np.ones(1), _normalised(np.where(is_driven, spreads, spreads.max())), drifts)

    @classmethod
    def by_residuals(cls, data: Dataset, residuals: list[Array], whitened: bool, drifts: bool) -> "Weighting":
        """The maximum-likelihood weights for errors like these."""
        if drifts:
            residuals = [each - stretch.drift(each) for stretch, each in zip(data.stretches, residuals, strict=True)]
        taps = _whitening_filter(data, residuals) if whitened else np.ones(1)
        unscaled = cls(taps, np.ones((len(residuals), data.outputs)), drifts)
        rows = [_rows(stretch.roles, SEEN, len(taps) - 1) for stretch in data.stretches]
        sizes = [unscaled.filtered(r)[kept].std(axis=0) for r, kept in zip(residuals, rows, strict=True)]
        return cls(taps, _normalised(np.array(sizes)), drifts)

    @property
    def whitens(self) -> bool:
        return len(self.taps) > 1

    def filtered(self, signals: Array) -> Array:
        if not self.whitens:
            return signals
        out = np.zeros(signals.shape)
        _convolve(self.taps, np.ascontiguousarray(signals).ravel(), signals.shape[1], out.ravel())
        return out


def _normalised(sizes: Array) -> Array:
    sizes = np.maximum(sizes, _LEAST_SCALE * sizes.max() + 1e-100)
    return sizes / np.sqrt(np.mean(sizes**2))


def _whitening_filter(data: Dataset, residuals: list[Array]) -> Array:
    """The prediction-error filter of one autoregressive model for all outputs, by least squares."""
    roles = [stretch.roles for stretch in data.stretches]
    lags = min(stretch.memory for stretch in data.stretches)
    while any(_rows(each, SEEN, lags).sum() < 0.5 * np.isin(each, SEEN).sum() for each in roles):
        lags //= 2  # every clipped reading costs the rows after it
    gram = np.zeros((lags + 1, lags + 1))
    for each, residual in zip(roles, residuals, strict=True):
        rows = np.flatnonzero(_rows(each, SEEN, lags))
        # Not from the start-up: the filter would learn to cancel the ringing of a wrong start, which then stays wrong.
        rows = rows[rows >= np.argmax(each != UNUSED) + lags]
        for column in residual.T:
            windows = sliding_window_view(column, lags + 1)[rows[:: len(rows) // _MOST_ROWS + 1] - lags, ::-1]
            gram += windows.T @ windows
    return np.r_[1.0, -np.linalg.lstsq(gram[1:, 1:], gram[1:, 0], rcond=1e-10)[0]]


@dataclass(frozen=True)
class Cost:
    """The mean square of the weighted error, over the samples with the `fitted` roles."""

    data: Dataset
    weighting: Weighting
    fitted: tuple[int, ...]

    def rows(self, roles: Collection[int]) -> list[Array]:
        return [_rows(stretch.roles, roles, len(self.weighting.taps) - 1) for stretch in self.data.stretches]

    @cached_property
    def fitted_rows(self) -> list[Array]:
        return self.rows(self.fitted)

    @cached_property
    def trends(self) -> list[Array]:
        """Per stretch, signals that the error may hold at no cost: an offset, and perhaps a drift and tones.

        They are orthonormal over the fitted rows; shape (samples, trends).
        """
        trends = []
        for stretch, rows in zip(self.data.stretches, self.fitted_rows, strict=True):
            degree = min(round(len(rows) / self.data.rate / WANDER), _MOST_WANDERS)
            time = np.linspace(-1, 1, len(rows))
            columns: list[Array] = [np.ones((len(rows), 1))]
            if self.weighting.drifts:  # filtered, a steady drift can be very small
                drifts = self.weighting.filtered(stretch.drifts)
                columns.append(drifts / (drifts[rows].std(axis=0) + 1e-100))
            for angle in self.weighting.tones:
                tones = legvander(time, degree) * np.exp(1j * angle * np.arange(len(rows)))[:, None]
                columns += [tones.real, tones.imag]
            signals = np.hstack(columns)
            powers, directions = np.linalg.eigh(signals[rows].T @ signals[rows])
            distinct = powers > 1e-8 * powers[-1]
            trends.append(signals @ (directions[:, distinct] / np.sqrt(powers[distinct])))
        return trends

    def errors(self, candidate: Candidate) -> list[Array]:
        """Measured less simulated: filtered, scaled, and without trends. Per stretch, shape (samples, outputs)."""
        errors = []
        for index, stretch in enumerate(self.data.stretches):
            error = self.weighting.filtered(stretch.outputs - candidate.simulate(index, stretch))
            trends = self.trends[index]
            error = error - trends @ (trends.T @ (error * self.fitted_rows[index][:, None]))
            errors.append(error / self.weighting.scales[index])
        return errors

    def of(self, errors: list[Array], rows: list[Array] | None = None) -> float:
        """On the fitted rows, unless others are given."""
        rows = rows or self.fitted_rows
        total = sum((kept @ error**2).mean() for kept, error in zip(rows, errors, strict=True))
        return float(total / sum(kept.sum() for kept in rows))
