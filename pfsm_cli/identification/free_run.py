"""A model's outputs from its inputs alone."""

from dataclasses import replace

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.errors import InputError, check_kinds
from pfsm_cli.jit import kernel, multiply
from pfsm_cli.kernel_sources import compile_sources
from pfsm_cli.model.hysteresis.series import apply_hysteresis
from pfsm_cli.model.levels import make_meter, track_level
from pfsm_cli.model.linear import StateSpace
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.sampling import at_rate, sample_exactly
from pfsm_cli.rig import Rig

compile_sources()


@kernel
def _fill_levels(meter: Array, means: Array, inputs: Array, out: Array) -> None:
    for k in range(len(inputs)):
        out[k] = track_level(meter, means, inputs[k])


def drive_levels(inputs: Array, memory: float) -> Array:
    """V rms at each sample, taken over about `memory` samples."""
    levels = np.empty(len(inputs))
    _fill_levels(make_meter(memory), np.zeros(inputs.shape[1]), np.array(inputs, order="C"), levels)
    return levels


@kernel
def _run(stepping: Array, slope: Array, positions: Array, inputs: Array, work: Array, out: Array) -> None:
    """Steps with the matrix `stepping` + position * `slope`. `work` has three rows, which start as zeros."""
    state, product, change = work[0], work[1], work[2]
    order = len(stepping) - inputs.shape[1]
    for k in range(len(inputs)):
        for j in range(inputs.shape[1]):
            state[order + j] = inputs[k, j]
        multiply(stepping, state, product)
        if positions[k]:
            multiply(slope, state, change)
            for i in range(stepping.shape[1]):
                product[i] += positions[k] * change[i]
        for i in range(order):
            state[i] = product[i] + 1e-100  # keeps a resting state from going subnormal
        for i in range(out.shape[1]):
            out[k, i] = product[order + i]


def respond(system: StateSpace, inputs: Array) -> Array:
    """Of a discrete system from rest; shape (samples, outputs)."""
    stepping, out = system.stepping(), np.zeros((len(inputs), system.outputs))
    _run(stepping, stepping, np.zeros(len(inputs)), inputs, np.zeros((3, max(stepping.shape))), out)
    return out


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
    model = at_rate(model, rate)
    if model.rate:
        system, late = model.linear(), round(model.delay * model.rate)
    else:
        whole = int(model.delay * rate)  # samples, which a shift of the rows delays at no cost
        prompt = replace(model, delay=model.delay - whole / rate)
        system, late = sample_exactly(prompt, rate, Rig.latency * Rig.rate / rate), whole + 1
    v = apply_hysteresis(model.hysteresis, model.input_range, model.neutral, inputs) - model.neutral
    stepping = system.stepping()
    slope, positions = stepping, np.zeros(len(v))
    if levels := model.level_dependence:
        slope = model.at_level(levels.high).linear().stepping() - stepping
        positions = np.interp(drive_levels(inputs, levels.memory * rate), [levels.low, levels.high], [-1, 1])
    late = min(late, len(v))
    out = np.zeros((len(v) + late, model.outputs))
    _run(stepping, slope, positions, v, np.zeros((3, max(stepping.shape))), out[late:])
    return out[: len(v)] + model.rest
