"""One fit of a frequency response, as a Model with its error at frequencies that it did not see."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pfsm_cli import maxima
from pfsm_cli.arrays import Array
from pfsm_cli.files.frequency_response import FrequencyResponse
from pfsm_cli.identification.response.rational import Rational
from pfsm_cli.identification.response.search import Search
from pfsm_cli.identification.response.states import realise
from pfsm_cli.identification.response.sweep import Sweep, gain_scale, make_sweep
from pfsm_cli.model.hysteresis import NoHysteresis
from pfsm_cli.model.linear import StateSpace
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig

_FEWEST_POINTS = 10
POOR = 0.15
_POINTS_PER_POLE = 3
_MOST_POLES = 60  # unless an order is given
_HELD_OUT = 5  # one point in so many


class Fitted(NamedTuple):
    model: Model
    held_out: list[float]
    response: FrequencyResponse  # that it was fitted to


def has_enough(response: FrequencyResponse, order: int | None) -> bool:
    return len(np.unique(response.frequencies)) >= max(_FEWEST_POINTS, _POINTS_PER_POLE * (order or 0))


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


def errors_of(model: Model, response: FrequencyResponse) -> Array:
    """In pieces, since each frequency takes a matrix the size of A."""
    pieces = np.array_split(response.frequencies, len(response.frequencies) // 1000 + 1)
    return np.concatenate([model.response(piece) for piece in pieces]) - response.gains


def relative_error(model: Model, response: FrequencyResponse, points: Array | slice) -> list[float]:
    errors = np.linalg.norm(errors_of(model, response), axis=2)
    found = []
    for output, gains in enumerate(response.gains.transpose(1, 2, 0)):
        scale = np.linalg.norm(gain_scale(gains[gains.any(axis=1)]), axis=0)
        found.append(float(np.sqrt(np.mean((errors[:, output] / scale)[points] ** 2))))
    return found


def _of_given_order(search: Search, sweep: Sweep, outputs: int, inputs: int, order: int) -> Rational:
    """With several inputs and outputs a pole may take several states, so fewer poles may serve better."""
    fits = search.fits_by_order(sweep, to_the_top=True)
    enough = [search.simplified(fit) for poles, fit in fits.items() if poles * min(outputs, inputs) >= order]
    return min(enough, key=lambda fit: realise(fit, outputs, inputs, 1.0, order).log_error)


def fit_once(response: FrequencyResponse, order: int | None, name: str, show: Callable[[float], None]) -> Fitted:
    points, outputs, inputs = response.gains.shape
    top = 2 * np.pi * float(response.frequencies[-1])
    sweep = make_sweep(response.frequencies, response.gains, np.asarray(response.coherence))
    held_out = np.arange(points) % _HELD_OUT == _HELD_OUT // 2
    longest_delay = 0.999 * maxima.DELAY.most / Rig.rate * top
    supported = len(np.unique(response.frequencies)) // _POINTS_PER_POLE
    most_poles = min(_MOST_POLES, supported, maxima.ORDER.most // min(outputs, inputs))
    search = Search(longest_delay, most_poles if order is None else order, show)

    def model_of(fit: Rational) -> Model:
        fit = search.without_false_peaks(fit)
        return _as_model(realise(fit, outputs, inputs, top, order).system, fit.structure.delay / top, response, name)

    seen = sweep.at(~held_out)
    trial = search.best_fit(seen) if order is None else _of_given_order(search, seen, outputs, inputs, order)
    errors = relative_error(model_of(trial), response, held_out)
    return Fitted(model_of(search.finished(trial, sweep)), errors, response)
