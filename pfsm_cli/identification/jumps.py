"""Finds where a record's level jumps, as when the mount is knocked. Creep and slow modes would be fitted to that."""

from dataclasses import replace

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.identification.cost import Weighting
from pfsm_cli.identification.dataset import Dataset, Stretch


def _jump(stretch: Stretch, residual: Array, whitening: Weighting) -> int | None:
    """By a matched filter on the whitened residual: a jump is twice any other match, and above the residual's rms."""
    residual = residual - stretch.drift(residual)
    shape = np.cumsum(whitening.taps)  # of a unit jump, once whitened
    reach = len(shape)
    errors = whitening.filtered(residual) * stretch.used[:, None]
    sizes = np.abs([np.correlate(column, shape) for column in errors.T]) / (shape @ shape)
    sizes = (sizes / (residual[stretch.used].std(axis=0)[:, None] + 1e-100)).max(axis=0)
    sizes[: stretch.used.argmax() + reach] = 0
    row = int(sizes.argmax())
    elsewhere = sizes[np.abs(np.arange(len(sizes)) - row) > reach].max()
    return row if sizes[row] > max(1, 2 * elsewhere) else None


def with_jumps(data: Dataset, residuals: list[Array]) -> Dataset | None:
    """With at most one marked in each record; None if there is none. A model's error at a lone step looks the same."""
    if data.periodic or data.is_step:
        return None
    whitening = Weighting.by_residuals(data, residuals, whitened=True, drifts=True)
    jumps = [_jump(*pair, whitening) for pair in zip(data.stretches, residuals, strict=True)]
    if not any(jumps):
        return None
    return replace(data, stretches=[s._replace(jump=jump) for s, jump in zip(data.stretches, jumps, strict=True)])
