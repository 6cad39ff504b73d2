"""Trials of identification. The real data is read from PFSM_DATA."""

import os
from pathlib import Path

import numpy as np

import pfsm_cli as pfsm
from testbed import linear_systems

DATA = Path(os.environ.get("PFSM_DATA") or Path(__file__).parents[2] / "shared/data").resolve()


def stack_error(hysteresis="auto"):
    """Fitted on rows 401 to 7000; std(error) / std(y) on the later rows, in a free run over the file."""
    columns = {"name": DATA / "piezo-stack/Test_Vi_Do_Di.dat", "inputs": [1], "outputs": [5], "rate": 200}
    model = pfsm.identify(pfsm.load_record(rows=(401, 7000), **columns), hysteresis=hysteresis)
    whole = pfsm.load_record(**columns)
    error = (whole.outputs - pfsm.predict(model, whole.inputs))[7000:]
    return model, error.std() / whole.outputs[7000:].std()


def error_at_level(model, mirror, level, period):
    """On a fresh multisine, after the model has had time to find the level."""
    inputs, outputs = mirror.steady_state(level, period, seed=99)
    predicted = pfsm.predict(model, np.tile(inputs, (2048 // period + 2, 1)))[-len(inputs) :]
    return np.mean((outputs - predicted).std(axis=0) / outputs.std(axis=0))


def linear_fit(system, **stated):
    """The model, and its errors over the noise: on held-out samples, and on another record, which starts from rest."""
    record = linear_systems.time_record(system, **stated)
    model = pfsm.identify(pfsm.Record(record.inputs, record.outputs, linear_systems.RATE))
    # Reversed in time, the input covers the same band, and is another signal.
    inputs = np.r_[np.zeros(20_000), record.inputs[::-1]]
    wanted = system.simulate(inputs)[20_000:]
    error = (wanted - pfsm.predict(model, inputs)[20_000:, 0]).std() / wanted.std()
    return model, model.notes["fit"]["held_out"][0] / record.noise, np.hypot(error / record.noise, 1)


def false_resonances(model, bench):
    """Hz of the model's lightly damped modes that are no alias of one of the bench's."""
    poles = model.dynamics.in_s_plane(model.dynamics.poles()) / (2 * np.pi)
    ringing = poles[(poles.imag > 0) & (-poles.real < 0.05 * np.abs(poles)) & (poles.imag < 0.499 * bench.rate)]
    true = np.array([mode.frequency for mode in bench.modes])
    aliases = np.abs((true + bench.rate / 2) % bench.rate - bench.rate / 2)
    return [pole.imag for pole in ringing if np.abs(aliases - pole.imag).min() > max(-3 * pole.real, bench.rate / 100)]
