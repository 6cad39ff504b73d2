"""How good a fit is: its noise, its error at each frequency, and its error on another record."""

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.identification.dataset import UNUSED, WARM_UP, Dataset, as_columns, start_up
from pfsm_cli.identification.free_run import predict
from pfsm_cli.identification.realisation import prediction_error
from pfsm_cli.identification.records import Record
from pfsm_cli.identification.refinement import Candidate
from pfsm_cli.model.linear import norms
from pfsm_cli.model.mirror import Model

_EDGES = np.r_[np.geomspace(0.001, 0.05, 9), np.linspace(0.075, 0.5, 18)]  # cycles per sample


def noise_level(data: Dataset, candidate: Candidate, residuals: list[Array]) -> Array:
    """Rms per output: the scatter between periods, or else how the residual jumps in its quietest stretches."""
    if data.noise is not None:
        return data.noise
    jumps = np.vstack([np.diff(r[s.roles != UNUSED], axis=0) for s, r in zip(data.stretches, residuals, strict=True)])
    powers = [(block**2).mean(axis=0) / 2 for block in np.array_split(jumps, min(40, len(jumps) // 30))]
    return (
        np.minimum(np.sqrt(np.percentile(powers, 25, axis=0)), prediction_error(candidate.linear_part(data)))
        * data.spread
    )


def uncertainty(data: Dataset, candidate: Candidate, residuals: list[Array], noise: Array, model: Model) -> Array:
    """Rows of Hz and error in units per V: in each band, the residual above the noise, over the input.

    Where the input has no power, nothing is known, and the error is taken to be twice the largest gain.
    """
    unexplained, driven, lines = np.zeros((len(_EDGES) - 1, data.outputs)), np.zeros(len(_EDGES) - 1), 0
    swings, floor = [front.half_swing for front in candidate.fronts], np.zeros_like(unexplained)
    for stretch, residual in zip(data.stretches, residuals, strict=True):
        used = (stretch.roles != UNUSED)[:, None]
        bands = np.searchsorted(_EDGES, np.fft.rfftfreq(len(used))) - 1
        members = bands == np.arange(len(driven))[:, None]
        taper = np.minimum(np.minimum(np.arange(len(used)), np.arange(len(used))[::-1]) / 30, 1)[:, None]
        unexplained += members @ np.abs(np.fft.rfft(residual * used * data.spread, axis=0)) ** 2
        driven += (members @ np.abs(np.fft.rfft(candidate.drive(stretch.inputs) * taper * swings, axis=0)) ** 2).min(
            axis=1
        )
        floor += np.outer(members.sum(axis=1), used.sum() * noise**2)
        lines += members.sum(axis=1)
    known = np.asarray(lines) > 0
    # Noise is not model error, but it hides any that is below its own scatter.
    excess = np.maximum(unexplained - floor, 2 * unexplained / np.maximum(lines, 1)[:, None]).max(axis=1)
    frequencies = ((_EDGES[1:] + _EDGES[:-1]) / 2 * data.rate)[known]
    errors = np.sqrt(excess / (driven + 1e-300))[known]
    return np.column_stack([frequencies, np.minimum(errors, 2 * norms(model.response(frequencies)).max())])


def validation_error(model: Model, record: Record, period: int | None) -> Array:
    """Per output, std(error) / std(output) of a free run, after the start has been forgotten."""
    inputs, outputs, usable = as_columns(record)
    lead = np.tile(inputs[:period], (-(-WARM_UP // period), 1)) if period else inputs[:0]
    scored = usable & (np.arange(len(usable)) >= (0 if period else start_up(len(usable))))
    error = outputs - predict(model, np.vstack([lead, inputs]), record.rate)[len(lead) :]
    return error[scored].std(axis=0) / (outputs[scored].std(axis=0) + 1e-300)
