"""How good a fit is: its error on each record, at each frequency, and on records that it has not seen."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from pfsm_cli.arrays import Array
from pfsm_cli.errors import InputError
from pfsm_cli.identification.candidate import Candidate
from pfsm_cli.identification.cost import Cost
from pfsm_cli.identification.dataset import REPORT, WARM_UP, Dataset, as_columns
from pfsm_cli.identification.disturbance import Findings
from pfsm_cli.identification.free_run import predict
from pfsm_cli.identification.prediction import prediction_error
from pfsm_cli.identification.records import Record
from pfsm_cli.identification.scales import NOISE_ALLOWANCE
from pfsm_cli.model.linear import norms
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.notes import RecordFit

_SLOW = 0.05  # cycles per sample
_EDGES = np.r_[np.geomspace(0.001, _SLOW, 9), np.linspace(0.075, 0.5, 18)]
_BEYOND_CHANCE = 4  # times the coherent power that chance gives on average
_TAPER = 30  # samples at each end of a record
_MOST_DISTURBANCE = 200_000  # samples that a model keeps
_LEAST_REST = 2000  # samples at rest that describe a disturbance better than a residual does


def model_and_residuals(data: Dataset, candidate: Candidate, name: str) -> tuple[Model, list[Array]]:
    """The candidate as a model, and what that leaves of each stretch, in spreads."""
    model = candidate.as_model(data, name)
    gaps = []
    for index, stretch in enumerate(data.stretches):
        # The fit took each record's level as fixed. Errors are those of the model, which has to follow it.
        from_rest = predict(model, stretch.inputs) / data.spread
        from_start = candidate.free_response(index, stretch)
        gaps.append(stretch.outputs - from_rest - from_start)
    offsets = [gap[stretch.seen].mean(axis=0) for gap, stretch in zip(gaps, data.stretches, strict=True)]
    residuals = [gap - offset for gap, offset in zip(gaps, offsets, strict=True)]
    return replace(model, rest=np.mean(offsets, axis=0) * data.spread), residuals


def record_fits(data: Dataset, residuals: list[Array]) -> list[RecordFit]:
    """Each driven record's error on the samples kept for reporting, over its own outputs' standard deviation."""
    fits = []
    for stretch, residual in zip(data.stretches, residuals, strict=True):
        if stretch.is_driven:
            errors = np.sqrt(np.mean(residual[stretch.roles == REPORT] ** 2, axis=0))
            shares = errors / (stretch.outputs[stretch.used].std(axis=0) + 1e-100)
            fits.append(RecordFit(name=stretch.name, level_v=stretch.level, held_out=shares.tolist()))
    return fits


def held_out(data: Dataset, residuals: list[Array]) -> list[float]:
    """The mean over the records of their errors."""
    errors: list[float] = np.mean([fit["held_out"] for fit in record_fits(data, residuals)], axis=0).tolist()
    return errors


def validation_error(model: Model, records: Sequence[Record], period: int | None) -> list[float]:
    """The mean over the records of std(error) / std(output) in a free run."""
    shares = []
    for record in records:
        inputs, outputs, usable = as_columns(record)
        lead = np.tile(inputs[:period], (-(-WARM_UP // period), 1)) if period else inputs[:0]
        predicted = predict(model, np.vstack([lead, inputs]), record.rate)[len(lead) :]
        error = prediction_error(model, predicted, outputs, usable)
        if error is None:
            raise InputError(f"{record.name}: it has too few usable readings; record again with a smaller amplitude.")
        shares.append(error.share)
    errors: list[float] = np.mean(shares, axis=0).tolist()
    return errors


def disturbance_record(data: Dataset, residuals: list[Array]) -> Array:
    """The best view of the disturbance: a record at rest, or else the scatter between periods, or else a residual."""
    pairs = list(zip(data.stretches, residuals, strict=True))
    at_rest = [pair for pair in pairs if not pair[0].is_driven and pair[0].used.sum() >= _LEAST_REST]
    stretch, residual = max(at_rest or pairs, key=lambda pair: pair[0].used.sum())
    if stretch.scatter is not None:
        record = stretch.scatter
    else:
        used = np.flatnonzero(stretch.used)
        time = np.arange(used[0], used[-1] + 1)
        record = np.column_stack([np.interp(time, used, column[used]) for column in residual.T])
    record = record[:_MOST_DISTURBANCE]
    return (record - record.mean(axis=0)) * data.spread


class _Spectra(NamedTuple):
    """The lines of all the stretches together."""

    cycles: Array  # per sample
    inputs: Array  # (lines, inputs): V entering the dynamics
    residuals: Array  # (lines, outputs), in spreads
    samples: Array  # that are used, of each line's stretch


def _spectra(cost: Cost, candidate: Candidate, residuals: list[Array]) -> _Spectra:
    """Whitened as in the fit, so that hum does not drown its whole band."""
    data, filtered = cost.data, cost.weighting.filtered
    parts = []
    for stretch, residual in zip(data.stretches, residuals, strict=True):
        if not stretch.is_driven:
            continue
        first = int(stretch.used.argmax())
        used = stretch.used[first:]
        from_an_end = np.minimum(np.arange(len(used)), np.arange(len(used))[::-1])
        taper = (np.sin(np.minimum(from_an_end / _TAPER, 1) * np.pi / 2) ** 2)[:, None]
        inputs = filtered(candidate.linear_input(stretch.drive))[first:] * data.half_swing
        input_lines = fft.rfft((inputs - inputs.mean(axis=0)) * taper, axis=0)
        errors = filtered((residual - stretch.drift(residual)) * stretch.used[:, None])[first:]
        error_lines = fft.rfft(errors * taper, axis=0)
        parts.append((fft.rfftfreq(len(used)), input_lines, error_lines, np.full(len(input_lines), used.sum())))
    return _Spectra(*(np.concatenate(each) for each in zip(*parts, strict=True)))


def uncertainty(cost: Cost, candidate: Candidate, residuals: list[Array], findings: Findings, model: Model) -> Array:
    """Rows of Hz and the model's own error in units per V: in each band, its part of the residual, over the input.

    That part is all of the residual above the noise, or with a disturbance only what is coherent with the input.
    Where the input has no power, nothing is known, and the error is taken to be twice the largest gain.
    """
    data = cost.data
    spectra = _spectra(cost, candidate, residuals)
    bands = np.searchsorted(_EDGES, spectra.cycles) - 1
    to_units = data.spread / model.output_scale()
    rows: list[tuple[float, float]] = []
    for band in np.intersect1d(bands, range(len(_EDGES) - 1))[::-1]:
        _, inputs, errors, samples = (values[bands == band] for values in spectra)
        whole = np.sum(np.abs(errors) ** 2, axis=0)
        own = np.sum(np.abs(inputs @ np.linalg.lstsq(inputs, errors, rcond=1e-6)[0]) ** 2, axis=0)
        if not findings.disturbed and not cost.weighting.whitens:
            own = np.maximum(own, whole - NOISE_ALLOWANCE * samples.sum() * findings.noise)
        own = np.maximum(own, 2 * whole / len(errors))  # noise hides any error that is below its own scatter
        weakest_input = np.sum(np.abs(inputs) ** 2, axis=0).min()
        centre = (_EDGES[band] + _EDGES[band + 1]) / 2 * data.rate
        size = (np.sqrt(own / (weakest_input + 1e-300)) * to_units).max()
        # A slow band has so few lines that a disturbance there seems coherent. The model is smooth across such bands,
        # so unless more than chance is seen, it is taken to be as good as in the next one up.
        may_be_chance = (own < _BEYOND_CHANCE * inputs.shape[1] * whole / len(errors)).all()
        if rows and findings.disturbed and _EDGES[band] < _SLOW and may_be_chance:
            size = min(size, rows[-1][1])
        rows.append((centre, size))
    frequencies, sizes = np.array(rows[::-1]).T
    largest_gain = norms(model.response(frequencies) / model.output_scale()[:, None]).max()
    return np.column_stack([frequencies, np.minimum(sizes, 2 * largest_gain)])
