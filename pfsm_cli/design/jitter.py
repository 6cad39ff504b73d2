"""The disturbance that `compile --jitter` designs for, and what a loop leaves of it."""

from dataclasses import replace

import numpy as np
from scipy import signal

from pfsm_cli.arrays import Array
from pfsm_cli.control.plan import Plan
from pfsm_cli.control.review import Review
from pfsm_cli.design.closed_loop import loop_response
from pfsm_cli.errors import InputError
from pfsm_cli.files.artifact import artifact_kind
from pfsm_cli.files.paths import PathLike, find_input
from pfsm_cli.identification.free_run import predict
from pfsm_cli.model.mirror import Model, in_unit, same_rate
from pfsm_cli.model.store import load_model
from pfsm_cli.rig import Rig
from pfsm_cli.runs.outcomes import BLOCKED
from pfsm_cli.runs.run import Run, load_run
from pfsm_cli.runs.ticks import ticks_of
from pfsm_cli.trajectories.disturbance import fitted_disturbance, load_disturbance, without_railed
from pfsm_cli.trajectories.trajectory import Trajectory

_LEAST_SAMPLES = 512
_LONGEST = 1 << 20  # samples; more would not change the spectrum
_SETTLING = 200  # ticks at the start of a run, in which the model catches up with the mirror
_SEGMENT = 2048  # samples in each spectrum of the prediction
_LEAST_NOISE = 1e-4  # rms, of the sensor's half range


def _without_own_motion(run: Run, model: Model) -> Trajectory:
    """The readings less what the model makes of the run's voltages: the pseudo-open-loop disturbance."""
    rig = run.rig
    if (rig.actuators, rig.sensors) != (model.inputs, model.outputs) or not same_rate(rig.rate, model.rate or rig.rate):
        raise InputError(f"{run.name}: this run's axes or rate are not those of the model; give one of this mirror.")
    if run.samples < _SETTLING + _LEAST_SAMPLES:
        raise InputError(f"{run.name}: {run.samples} samples are too few for a spectrum; record a second or more.")
    ticks = ticks_of(run)
    held = run.read("voltage")[ticks.latest_rows]
    model = in_unit(model, rig.sensor_units)
    if model.rate is None:  # `predict` allows a continuous model half a sample of latency
        model = replace(model, delay=model.delay + rig.latency - 0.5 / rig.rate)
    own_motion = predict(model, held, rig.rate)[ticks.of_rows.astype(int)]
    seen = run.read("outcome") != BLOCKED if "outcome" in run.data else np.ones(run.samples, dtype=bool)
    if not seen.any():
        raise InputError(f"{run.name}: the beam was blocked throughout; record again.")
    left = ticks.interpolated(run.read("angle") - own_motion, seen)
    record = Trajectory(run.name, left, len(left), rig.rate, rig.sensor.unit)
    table = without_railed(record, rig, ticks.interpolated(run.read("angle"), seen)).table[_SETTLING:]
    return replace(record, table=table - table.mean(axis=0), samples=len(table))


def _kept_by_identify(model: Model) -> Trajectory:
    if model.disturbance is None or model.rate is None:
        raise InputError(f"the model '{model.name}' holds no disturbance; give --jitter a run, or identify it again.")
    return Trajectory(model.name, model.disturbance, len(model.disturbance), model.rate, model.unit)


def load_jitter(name: PathLike, rig: Rig) -> Trajectory | Run | Model:
    """A run, a model, a trajectory, a description or a lab file, as `compile_plan` takes it."""
    path = find_input(name, "trajectories")
    kind = artifact_kind(path)
    return load_run(path) if kind == "run" else load_model(path) if kind == "model" else load_disturbance(path, rig=rig)


def jitter_record(jitter: Trajectory | Run | Model, model: Model, rig: Rig) -> Array:
    """Shape (samples, sensors), at the rig's rate and in its unit, as the loop would read it."""
    if isinstance(jitter, Run):
        source = _without_own_motion(jitter, model)
    elif isinstance(jitter, Model):
        source = _kept_by_identify(jitter)
    elif isinstance(jitter, Trajectory):
        source = jitter
    else:
        raise InputError(f"'jitter' is a {type(jitter).__name__}; give a Trajectory, a Run or a Model.")
    fitted = fitted_disturbance(source, rig)
    samples = max(fitted.samples, _SEGMENT) if fitted.period else fitted.samples
    record = fitted.rows(0, min(samples, _LONGEST))
    if len(record) < _LEAST_SAMPLES or not np.ptp(record, axis=0).any():
        raise InputError(
            f"the disturbance '{source.name}' is too short or too still for a spectrum; give {_LEAST_SAMPLES} samples "
            "or more of real motion."
        )
    return record - record.mean(axis=0)


def with_sensor_noise(record: Array, model: Model, rig: Rig) -> Array:
    """A record that is smooth, as a resampled one is, would have the design trust readings more than they deserve."""
    noise = np.maximum(model.noise, _LEAST_NOISE * rig.half_range)
    return record + noise * np.random.default_rng(0).standard_normal(record.shape)


def review_jitter(plan: Plan, record: Array) -> Review:
    """What the linear loop leaves of the record on the model, with the noise that it feeds to the mirror."""
    rate = plan.rig.rate
    differences = np.diff(record, axis=0).T  # whitened, so that slow motion does not leak into the other bins
    length = min(_SEGMENT, differences.shape[1])
    frequencies, cross = signal.csd(differences[None], differences[:, None], rate, nperseg=length, detrend=False)
    frequencies, step = frequencies[1:], frequencies[1]
    density = cross[..., 1:].transpose(2, 0, 1) / (2 * np.sin(np.pi * frequencies / rate)[:, None, None]) ** 2
    response = loop_response(plan, frequencies)
    assert response is not None
    sensitivity = response.sensitivity
    from_jitter = step * np.einsum("fij,fjk,fik->", sensitivity, density, sensitivity.conj()).real
    from_noise = np.mean(np.abs(np.eye(plan.rig.sensors) - sensitivity) ** 2 @ plan.model.noise**2, axis=0).sum()
    residual = np.sqrt((from_jitter + from_noise) / plan.rig.sensors)
    return Review(jitter_rms=float(np.sqrt(np.mean(record**2))), predicted_residual=float(residual))
