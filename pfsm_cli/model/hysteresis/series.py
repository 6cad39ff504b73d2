"""A record of inputs through the operators."""

from collections.abc import Sequence

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.model.hysteresis import Hysteresis, pack


def apply_hysteresis(operators: Sequence[Hysteresis], ranges: Array, start: Array, inputs: Array) -> Array:
    """v for `inputs` of shape (samples, operators), from rest at `start`."""
    from pfsm_cli.model.hysteresis_kernels import advance_series  # loads numba

    out = np.empty(inputs.shape)
    advance_series(*pack(operators, ranges, start), np.array(inputs, dtype=float, order="C"), out)
    return out
