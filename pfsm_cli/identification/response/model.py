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
from pfsm_cli.identification.response.rational import Rational
from pfsm_cli.identification.response.search import Search
from pfsm_cli.identification.response.states import realise
from pfsm_cli.identification.response.sweep import Sweep, gain_scale, make_sweep
from pfsm_cli.model.description import check_model
from pfsm_cli.model.hysteresis import NoHysteresis
from pfsm_cli.model.linear import StateSpace, norms
from pfsm_cli.model.mirror import Model
from pfsm_cli.progress import progress_bar
from pfsm_cli.rig import Rig

log = logging.getLogger(__name__)

_FEWEST_POINTS = 10
_POINTS_PER_POLE = 3
_MOST_POLES = 60  # unless an order is given
_HELD_OUT = 5  # one point in so many
_POOR = 0.15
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


def _as_model(dynamics: StateSpace, delay: float, response: FrequencyResponse, name: str) -> Model:
    """A sweep shows neither range nor noise, so the range is the default rig's, and there is no noise."""
    input_range = np.tile(Rig().voltage_range, (dynamics.inputs, 1))
    nothing = np.zeros(dynamics.outputs)
    return Model(
        name=name,
        hysteresis=(NoHysteresis(),) * dynamics.inputs,
        creep=np.zeros((0, 3)),
        dynamics=dynamics,
        delay=delay,
        input_range=input_range,
        neutral=input_range.mean(axis=1),
        rest=nothing,
        output_units=response.output_units,
        noise=nothing,
        sensor_offset=nothing,
    )


def _errors(model: Model, response: FrequencyResponse) -> Array:
    """In pieces, since each frequency takes a matrix the size of A."""
    pieces = np.array_split(response.frequencies, len(response.frequencies) // 1000 + 1)
    return np.concatenate([model.response(piece) for piece in pieces]) - response.gains


def _relative_error(model: Model, response: FrequencyResponse, points: Array | slice) -> list[float]:
    errors = np.linalg.norm(_errors(model, response), axis=2)
    found = []
    for output, gains in enumerate(response.gains.transpose(1, 2, 0)):
        scale = np.linalg.norm(gain_scale(gains[gains.any(axis=1)]), axis=0)
        found.append(float(np.sqrt(np.mean((errors[:, output] / scale)[points] ** 2))))
    return found


def _uncertainty(model: Model, response: FrequencyResponse) -> Array:
    """Rows of Hz and the error beyond the noise. Above the sweep nothing is known, so it is twice the largest gain."""
    frequencies = response.frequencies
    scale = model.output_scale()[:, None]
    errors = _errors(model, response) / scale
    rows = []
    for band in np.array_split(np.arange(len(frequencies)), min(_BANDS, len(frequencies) // 5)):
        power = np.mean(norms(errors[band]) ** 2)
        noise = np.mean(norms(np.diff(errors[band], axis=0)) ** 2) / 2
        hidden = 2 * power / len(band)  # noise hides any error that is below its own scatter
        rows.append([np.median(frequencies[band]), np.sqrt(max(power - noise, hidden))])
    top = frequencies[-1]
    return np.array([*rows, [top, rows[-1][1]], [1.5 * top, 2 * norms(response.gains / scale).max()]])


def _of_given_order(search: Search, sweep: Sweep, outputs: int, inputs: int, order: int) -> Rational:
    """With several inputs and outputs a pole may take several states, so fewer poles may serve better."""
    fits = search.fits_by_order(sweep, to_the_top=True)
    enough = [search.simplified(fit) for poles, fit in fits.items() if poles * min(outputs, inputs) >= order]
    return min(enough, key=lambda fit: realise(fit, outputs, inputs, 1.0, order).log_error)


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
    points, outputs, inputs = response.gains.shape
    maxima.RESPONSE_GAINS.check(response.gains.size, response.name)
    distinct = len(np.unique(response.frequencies))
    if distinct < max(_FEWEST_POINTS, _POINTS_PER_POLE * (order or 0)):
        remedy = "measure more" if distinct < _FEWEST_POINTS else "measure more, or lower --order"
        raise InputError(f"{response.name}: {distinct} frequencies are too few for a fit; {remedy}.")
    top = 2 * np.pi * float(response.frequencies[-1])
    sweep = make_sweep(response.frequencies, response.gains, np.asarray(response.coherence))
    held_out = np.arange(points) % _HELD_OUT == _HELD_OUT // 2
    longest_delay = 0.999 * maxima.DELAY.most / Rig.rate * top
    most_poles = min(_MOST_POLES, distinct // _POINTS_PER_POLE, maxima.ORDER.most // min(outputs, inputs))

    def model_of(fit: Rational) -> Model:
        dynamics = realise(fit, outputs, inputs, top, order).system
        return _as_model(dynamics, fit.structure.delay / top, response, name or Path(response.name).stem)

    # One thread is as quick at these sizes, and gives the same model on every machine.
    with threadpool_limits(1), progress_bar("fitting", progress) as show:
        search = Search(longest_delay, most_poles if order is None else order, show)
        seen = sweep.at(~held_out)
        trial = search.best_fit(seen) if order is None else _of_given_order(search, seen, outputs, inputs, order)
        model = model_of(search.finished(trial, sweep))
    errors = _relative_error(model_of(trial), response, held_out)
    fit = ResponseFit(band_hz=response.frequencies[[0, -1]].tolist(), held_out=errors)
    if fresh:
        fit["validation"] = _relative_error(model, fresh, slice(None))
    log.info("a frequency response shows no hysteresis, so the model has none; a record in time would add it.")
    notes: dict[str, object] = {"description": _LINEAR_ONLY, "response_fit": fit}
    if (worst := max(fit["held_out"] + fit.get("validation", []))) > _POOR:
        warning = (
            f"the fit is poor ({100 * worst:.0f} % error); check the units of gain and phase, that a lag has a "
            "negative phase, and that the sweep does not run on into noise."
        )
        log.warning("%s", warning)
        notes["diagnosis"] = {"warning": warning}
    return check_model(replace(model, uncertainty=_uncertainty(model, response), notes=notes), response.name)
