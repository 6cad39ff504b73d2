"""The `predict` stage: a model's outputs from its inputs alone."""

import numpy as np

from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.errors import InputError, check_kinds
from pfsm_cli.files.paths import PathLike, atomic_write
from pfsm_cli.files.safe_text import to_csv
from pfsm_cli.jit import kernel, multiply
from pfsm_cli.model.hysteresis import apply_hysteresis
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.sampling import check_rate, sample_exactly
from pfsm_cli.rig import Rig


@kernel
def _run(stepping: Array, inputs: Array, state: Array, product: Array, out: Array) -> None:
    order = len(state) - inputs.shape[1]
    for k in range(len(inputs)):
        for j in range(inputs.shape[1]):
            state[order + j] = inputs[k, j]
        multiply(stepping, state, product)
        for i in range(order):
            state[i] = product[i] + 1e-100  # keeps a resting state from going subnormal
        for i in range(out.shape[1]):
            out[k, i] = product[order + i]


def predict(model: Model, inputs: Array, rate: float | None = None) -> Array:
    """Outputs, shape (samples, outputs), for `inputs` in V, shape (samples, inputs), starting at rest at neutral.

    A continuous model needs `rate` in Hz. Each input then takes effect half a sample after that row's reading,
    as on the paper's bench.
    """
    check_kinds(model=(model, Model))
    inputs = np.asarray(inputs, dtype=float).reshape(len(inputs), -1)
    if inputs.shape[1] != model.inputs:
        raise InputError(
            f"the model '{model.name}' has {model.inputs} inputs, not {inputs.shape[1]}; give --input for each."
        )
    if not np.isfinite(inputs).all():
        raise InputError("the inputs hold NaN or infinity; mend them.")
    rate = rate or model.rate
    if rate is None:
        raise InputError(f"the model '{model.name}' is continuous and the data states no rate; give --rate in Hz.")
    check_rate(model, rate)
    if model.rate:
        system, late = model.linear(), round(model.delay * model.rate)
    else:
        system, late = sample_exactly(model, rate, Rig.latency * Rig.rate / rate), 1
    v = apply_hysteresis(model.hysteresis, model.input_range, model.neutral, inputs) - model.neutral
    stepping = system.stepping()
    out = np.zeros((len(v) + late, model.outputs))
    _run(stepping, v, np.zeros(len(stepping)), np.zeros(stepping.shape[1]), out[late:])
    return out[: len(v)] + model.rest


def save_prediction(model: Model, inputs: Array, rate: float | None, path: PathLike, force: bool) -> None:
    """A CSV of time, the inputs, then the outputs in the model's own units."""
    outputs = predict(model, inputs, rate)
    header = ["time (s)", *(f"input {name} (V)" for name in axis_names(model.inputs))]
    header += [
        f"output {name} ({unit})" for name, unit in zip(axis_names(model.outputs), model.output_units, strict=True)
    ]
    table = np.column_stack([np.arange(len(inputs)) / (rate or model.rate or 1), inputs, outputs])
    with atomic_write(path, force) as draft:
        np.savetxt(draft, table, "%.12g", ",", header=to_csv(header, []).rstrip(), comments="", encoding="utf-8")
