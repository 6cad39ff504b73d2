"""The `identify` stage for frequency responses: checks them, runs the search, and makes a Model of what it finds."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NotRequired, TypedDict

import numpy as np
from threadpoolctl import threadpool_limits

from pfsm_cli import maxima, units
from pfsm_cli.arrays import Array
from pfsm_cli.errors import InputError
from pfsm_cli.files.fields import Fields
from pfsm_cli.files.frequency_response import FrequencyResponse
from pfsm_cli.identification.response.fitting import POOR, errors_of, fit_once, has_enough, relative_error
from pfsm_cli.identification.response.flaws import conjugate, fit_despite_flaws
from pfsm_cli.model.description import check_model
from pfsm_cli.model.linear import norms
from pfsm_cli.model.mirror import Model
from pfsm_cli.progress import progress_bar

log = logging.getLogger(__name__)

_BANDS = 24  # in which the model's error is stated
_LINEAR_ONLY = "Fitted to a frequency response, so it has no hysteresis"


class ResponseFit(TypedDict):
    """`notes["response_fit"]`. Errors are per output: the rms over frequency, as a share of the gain."""

    band_hz: list[float]
    held_out: list[float]
    validation: NotRequired[list[float]]


def _checked(response: FrequencyResponse) -> FrequencyResponse:
    """With arrays of full shape, a coherence, and a unit for each output."""
    if not isinstance(response, FrequencyResponse):
        raise InputError(f"got a {type(response).__name__}; give a FrequencyResponse, as from load_response().")
    frequencies = np.asarray(response.frequencies, dtype=float)
    gains = np.asarray(response.gains, dtype=complex)
    gains = gains[:, None, None] if gains.ndim == 1 else gains
    coherence = np.ones(gains.shape) if response.coherence is None else np.asarray(response.coherence, dtype=float)
    if gains.ndim != 3 or frequencies.shape != gains.shape[:1] or coherence.size != gains.size:
        raise InputError(
            f"{response.name}: {frequencies.size} frequencies do not go with gains of shape {gains.shape}; "
            "give the gains, and any coherence, as (frequencies, outputs, inputs)."
        )
    if not (all(np.isfinite(each).all() for each in (frequencies, gains, coherence)) and (frequencies > 0).all()):
        raise InputError(
            f"{response.name}: it holds NaN, infinity or a frequency that is not above 0; leave those out."
        )
    maxima.AXES.check(max(gains.shape[1:]), response.name)
    output_units = tuple(map(units.canonical, response.output_units)) or (units.UNKNOWN,) * gains.shape[1]
    if len(output_units) != gains.shape[1]:
        raise InputError(f"{response.name}: it has {gains.shape[1]} outputs; give as many units, or none.")
    return FrequencyResponse(frequencies, gains, response.name, output_units, coherence.reshape(gains.shape))


def _joined(responses: Sequence[FrequencyResponse], like: FrequencyResponse) -> FrequencyResponse:
    """Sweeps of the same paths as one, by rising frequency and in the units of `like`."""
    frequencies, gains, coherence = [], [], []
    for response in map(_checked, responses):
        factors = list(map(units.factor, response.output_units, like.output_units))
        if response.gains.shape[1:] != like.gains.shape[1:] or None in factors:
            raise InputError(f"{response.name} and {like.name} differ in paths or units; give sweeps of one system.")
        frequencies.append(response.frequencies)
        gains.append(response.gains * np.array(factors)[:, None])
        coherence.append(np.asarray(response.coherence))
    rising = np.argsort(np.concatenate(frequencies), kind="stable")
    all_frequencies, all_gains, all_coherence = (
        np.concatenate(each)[rising] for each in (frequencies, gains, coherence)
    )
    if not all_gains.any(axis=(0, 2)).all():
        raise InputError(f"{responses[0].name}: an output's gain is zero throughout; check the columns.")
    return replace(like, frequencies=all_frequencies, gains=all_gains, coherence=all_coherence)


def _uncertainty(model: Model, response: FrequencyResponse) -> Array:
    """Rows of Hz and the error beyond the noise. Above the sweep nothing is known, so it is twice the largest gain."""
    frequencies = response.frequencies
    scale = model.output_scale()[:, None]
    errors = errors_of(model, response) / scale
    rows = []
    for band in np.array_split(np.arange(len(frequencies)), min(_BANDS, len(frequencies) // 5)):
        power = np.mean(norms(errors[band]) ** 2)
        noise = np.mean(norms(np.diff(errors[band], axis=0)) ** 2) / 2
        hidden = 2 * power / len(band)  # noise hides any error that is below its own scatter
        rows.append([np.median(frequencies[band]), np.sqrt(max(power - noise, hidden))])
    top = frequencies[-1]
    return np.array([*rows, [top, rows[-1][1]], [1.5 * top, 2 * norms(response.gains / scale).max()]])


def identify_response(
    responses: FrequencyResponse | Sequence[FrequencyResponse],
    *,
    order: int | None = None,
    validate: Sequence[FrequencyResponse] = (),
    name: str | None = None,
    progress: bool = False,
) -> Model:
    """Fit a stable, continuous, linear model with its delay to one sweep, or to several of the same paths.

    `order` is the most states in all; without it, the order is found. `notes["response_fit"]` of the result has
    the errors at frequencies that the fit did not see.
    """
    responses = list(responses) if isinstance(responses, Sequence) else [responses]
    fields = Fields({"order": order, "responses": responses}, "identify", None)
    fields.items("responses")
    order = fields.integer("order", None, most=maxima.ORDER.most)
    response = _joined(responses, like=_checked(responses[0]))
    fresh = _joined(validate, like=response) if validate else None
    maxima.RESPONSE_GAINS.check(response.gains.size, response.name)
    if not has_enough(response, order):
        remedy = "measure more, or lower --order" if has_enough(response, None) else "measure more"
        distinct = len(np.unique(response.frequencies))
        raise InputError(f"{response.name}: {distinct} frequencies are too few for a fit; {remedy}.")
    title = name or Path(response.name).stem

    # One thread is as quick at these sizes, and gives the same model on every machine.
    with threadpool_limits(1), progress_bar("fitting", progress) as show:
        found, is_reversed = fit_despite_flaws(response, order, lambda each: fit_once(each, order, title, show))
    model, errors, response = found
    if is_reversed:
        fresh = fresh and conjugate(fresh)
    fit = ResponseFit(band_hz=response.frequencies[[0, -1]].tolist(), held_out=errors)
    if fresh:
        fit["validation"] = relative_error(model, fresh, slice(None))
    log.info("a frequency response shows no hysteresis, so the model has none; a record in time would add it.")
    notes: dict[str, object] = {"description": _LINEAR_ONLY, "response_fit": fit}
    if (worst := max(fit["held_out"] + fit.get("validation", []))) > POOR:
        warning = (
            f"the fit is poor ({100 * worst:.0f} % error); check the units of gain and phase, and that the drive was "
            "small enough for the mirror to be linear."
        )
        log.warning("%s", warning)
        notes["diagnosis"] = {"warning": warning}
    return check_model(replace(model, uncertainty=_uncertainty(model, response), notes=notes), response.name)
