"""What the bench will add to the readings that its model does not give, for a simulation to meet as a disturbance.

Only the sizes are known, so each part has a typical form. The controller then removes what it can of each: a wrong
gain within a second if it estimates that, and harmonics once they are steady.
"""

from typing import Literal, NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.model.linear import norms
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig
from pfsm_cli.trajectories.disturbance import continued
from pfsm_cli.trajectories.trajectory import Trajectory

_DISTORTION = 0.5**0.5  # of the model's own error; half of its power is taken to be harmonics
_LARGEST = 0.5  # share of the motion; a model that is further off predicts nothing
_FLAT = 0.98  # of the level at which a sensor flattens; no angle gives more


def sensor_levels(model: Model, rig: Rig, key: Literal["linear_range", "saturation"]) -> Array:
    """What `commission` found, in the sensors' units from the middle of their range; infinite if nothing."""
    try:
        shares = [float(share or np.inf) for share in model.notes["commissioning"][key]]
        levels = np.reshape(shares, rig.sensors) * rig.half_range
    except (KeyError, TypeError, ValueError):  # notes are free-form, and may be absent
        return np.full(rig.sensors, np.inf)
    return np.where(levels > 0, levels, np.inf)


def _rms_frequency(rig: Rig, motion: Array) -> float:
    """Hz."""
    shares = motion / rig.half_range
    half_step = np.sqrt(np.sum(np.diff(shares, axis=0) ** 2) / (np.sum(shares**2) + 1e-300)) / 2
    return float(max(np.arcsin(min(half_step, 1)) / np.pi, 0.001) * rig.rate)


def _error_at(model: Model, frequency: float) -> float:
    """As a share of the gain at these Hz."""
    gain = norms(model.response(np.array([frequency])) / model.output_scale()[:, None])[0]
    return float(np.interp(frequency, *model.uncertainty.T) / gain)


class _Shares(NamedTuple):
    """Of the motion."""

    wrong_gain: float
    harmonics: float


def _own_errors(model: Model, rig: Rig, motion: Array) -> _Shares:
    """The model's own error counts only as far as it lies at the motion's frequency or its third harmonic.

    Over a whole record, much of it may be slow creep, or the ringing of a resonance that this motion leaves alone.
    """
    own = min(model.own_error or 0, _LARGEST)
    if not len(model.uncertainty):
        return _Shares(_DISTORTION * own, _DISTORTION * own)
    frequency = _rms_frequency(rig, motion)
    at_motion = _error_at(model, frequency)
    at_harmonic = _error_at(model, min(3 * frequency, rig.rate / 2))
    harmonics = _DISTORTION * min(own, max(at_motion, at_harmonic))
    return _Shares(min(max(at_motion, harmonics), _LARGEST), harmonics)


def _distortion(motion: Array) -> Array:
    """Chebyshev's third polynomial, which turns a sine into its third harmonic: the largest that hysteresis makes."""
    swing = motion - (motion.max(axis=0) + motion.min(axis=0)) / 2
    peak = np.abs(swing).max(axis=0) + 1e-100
    return swing * (4 * (swing / peak) ** 2 - 3)


def _compression(model: Model, rig: Rig, reference: Array) -> Array:
    """A reading of L tanh(angle / L), less the angle that gives it."""
    levels = sensor_levels(model, rig, "saturation")
    shares = np.clip((reference - rig.angle_range.mean(axis=0)) / levels, -_FLAT, _FLAT)
    return np.where(np.isfinite(levels), levels, 0) * (shares - np.arctanh(shares))


def likely_errors(model: Model, rig: Rig, reference: Array) -> Array:
    """While following `reference`; both have shape (samples, sensors)."""
    motion = reference - model.rest
    own = _own_errors(model, rig, motion)
    errors = _compression(model, rig, reference) - own.wrong_gain * motion + own.harmonics * _distortion(motion)
    if model.disturbance is not None and len(model.disturbance):
        recorded = Trajectory(model.name, model.disturbance, len(model.disturbance), rig.rate, model.unit)
        errors += continued(recorded, 0, len(errors) / rig.rate).rows(0, len(errors))
    return errors
