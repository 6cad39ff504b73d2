"""A gain that bends with the input, as a MEMS mirror's does, has no memory. Hysteresis can still take up some of it."""

from dataclasses import replace

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.identification.candidate import Candidate
from pfsm_cli.identification.moves import FAR_BETTER, Moves


def _bent(moves: Moves, bends: Array) -> Moves:
    """With each input's first three powers added to it, in half swings. `bends` has their weights, input by input."""
    data = moves.cost.data
    stretches = []
    for stretch in data.stretches:
        swings = (stretch.inputs - data.neutral) / data.half_swing
        added = np.polynomial.polynomial.polyval(swings, bends.reshape(data.inputs, -1).T, tensor=False) * swings
        stretches.append(stretch._replace(inputs=stretch.inputs + added * data.half_swing))
    return replace(moves, cost=replace(moves.cost, data=replace(data, stretches=stretches)))


def is_only_a_curve(with_hysteresis: Candidate, linear: Candidate, moves: Moves) -> bool:
    """Whether a cubic curve before each input removes far more of the error's power than the hysteresis does."""

    def fitted_errors(under: Moves) -> Array:
        pairs = zip(under.cost.errors(linear), moves.cost.fitted_rows, strict=True)
        return np.concatenate([errors[rows].ravel() for errors, rows in pairs])

    power = moves.error(linear) ** 2
    to_beat = power - (power - moves.error(with_hysteresis) ** 2) / FAR_BETTER
    if to_beat < 0:
        return False
    errors = fitted_errors(moves)
    effects = [errors - fitted_errors(_bent(moves, unit)) for unit in np.eye(3 * moves.cost.data.inputs)]
    curved = _bent(moves, np.linalg.lstsq(np.transpose(effects), errors)[0])
    return curved.error(curved.fit(linear)) ** 2 < to_beat
