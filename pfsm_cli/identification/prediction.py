"""The `predict` stage: a free run on a file's inputs, and its error if the file has the outputs too."""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.files.paths import PathLike, atomic_write
from pfsm_cli.files.safe_text import to_csv
from pfsm_cli.identification.dataset import start_up
from pfsm_cli.identification.free_run import predict
from pfsm_cli.identification.records import Stimulus
from pfsm_cli.identification.scales import SAMPLES_PER_UNKNOWN
from pfsm_cli.model.mirror import Model

_MOST_RINGING = 50_000  # samples
_FADED = 1e-3


class PredictionError(NamedTuple):
    """Per output."""

    rms: Array  # about its mean
    share: Array  # of the output's standard deviation
    offset: Array  # the mean of measured less predicted


def _without_ringing(model: Model, error: Array, scored: Array) -> Array:
    """The scored part of the error, less the ringing of a mirror that did not begin at rest."""
    poles = model.dynamics.poles() if model.rate else np.zeros(0)
    time = np.flatnonzero(scored)[:_MOST_RINGING]
    lasting = poles[(poles.imag > 0) & (np.abs(poles) ** time[0] > _FADED)]
    ringing = lasting ** time[:, None]
    columns = np.column_stack([ringing.real, ringing.imag, np.ones(len(time))])
    left = error[scored]
    if len(time) > SAMPLES_PER_UNKNOWN * columns.shape[1]:
        left[: len(time)] -= columns[:, :-1] @ np.linalg.lstsq(columns, error[time], rcond=1e-6)[0][:-1]
    return left


def prediction_error(model: Model, predicted: Array, measured: Array, usable: Array) -> PredictionError | None:
    """Leaving out how the record began, which the model cannot know. None if no readings are left to score."""
    scored = usable & (np.arange(len(usable)) >= start_up(len(usable)))
    if scored.sum() < 2:
        return None
    error = _without_ringing(model, measured - predicted, scored)
    rms = error.std(axis=0)
    return PredictionError(rms, rms / (measured[scored].std(axis=0) + 1e-100), error.mean(axis=0))


def save_prediction(model: Model, stimulus: Stimulus, path: PathLike, force: bool) -> PredictionError | None:
    """Write a CSV of time, the inputs, then the outputs in the model's own units."""
    predicted = predict(model, stimulus.inputs, stimulus.rate)
    header = ["time (s)", *(f"input {name} (V)" for name in axis_names(model.inputs))]
    header += [
        f"output {name} ({unit})" for name, unit in zip(axis_names(model.outputs), model.output_units, strict=True)
    ]
    time = np.arange(len(predicted)) / (stimulus.rate or model.rate or 1)
    table = np.column_stack([time, stimulus.inputs, predicted])
    with atomic_write(path, force) as draft:
        np.savetxt(draft, table, "%.12g", ",", header=to_csv(header, []).rstrip(), comments="", encoding="utf-8")
    return None if stimulus.outputs is None else prediction_error(model, predicted, stimulus.outputs, stimulus.usable)
