"""Sensitivity, tracking and loop gain against frequency: as a plan predicts them, and as a run shows them.

A reference goes through feedforward as well as feedback, so its error is not the sensitivity. The run is used to
measure the mirror instead, with the reference as the instrument (the joint input-output method): M is the reading
over the model's answer to the same voltage. The controller is known, so the loop gain is M times the predicted one.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.plan import Plan
from pfsm_cli.design.closed_loop import loop_response
from pfsm_cli.model.hysteresis import NoHysteresis
from pfsm_cli.model.linear import norms
from pfsm_cli.report.signals import stretch
from pfsm_cli.runs.run import Run

_HALF_POWER = 0.5**0.5
_LOWEST = 1 / 2000  # of the rate
_MOST_ROWS = 1 << 20
_LEAST_ROWS = 64
_BANDS_PER_OCTAVE = 16
_EXCITED = 0.01  # of the reference's strongest band


class LoopCurves(NamedTuple):
    """Each is complex, of shape (frequencies, sensors): from an axis to itself. NaN marks what is not known."""

    frequencies: Array  # Hz
    sensitivity: Array
    tracking: Array
    loop_gain: Array
    largest_sensitivity: Array  # (frequencies,), over all directions

    def figures(self) -> dict[str, float | None]:
        """As the design review has them. The bandwidth is None if the curves do not cross it."""
        known = np.isfinite(self.largest_sensitivity)
        gains, frequencies = self.largest_sensitivity[known], self.frequencies[known]
        crossing = int(np.argmax(gains > _HALF_POWER)) if len(gains) else 0
        return {
            "sensitivity_peak": float(gains.max()) if len(gains) else None,
            "disturbance_bandwidth_hz": float(frequencies[crossing]) if crossing else None,
        }


def _diagonal(matrices: Array) -> Array:
    return np.einsum("fii->fi", matrices)


def predicted_curves(plan: Plan, frequencies: Array | None = None) -> LoopCurves | None:
    """None for a controller with no linear feedback."""
    if frequencies is None:
        ends = _LOWEST * plan.rig.rate, plan.rig.rate / 2
        frequencies = np.union1d(np.geomspace(*ends, 300), np.linspace(*ends, 500))
    response = loop_response(plan, frequencies)
    if response is None:
        return None
    return LoopCurves(
        frequencies,
        sensitivity=_diagonal(response.sensitivity),
        tracking=_diagonal(response.tracking),
        loop_gain=_diagonal(response.loop_gain),
        largest_sensitivity=norms(response.sensitivity),
    )


def _band_means(values: Array, starts: Array) -> Array:
    return np.add.reduceat(values, starts) / np.diff(starts, append=len(values))[:, None]


def _as_the_law_sees_it(plan: Plan) -> Plan:
    """To a law that does not invert the hysteresis, it is part of the mirror's departure from the linear model."""
    model = replace(plan.model, level_dependence=None)
    if plan.described_settings().get("inverse", "none") == "none":
        model = replace(model, hysteresis=(NoHysteresis(),) * model.inputs)
    return replace(plan, model=model)


def measured_curves(run: Run, skip: float, plan: Plan | None) -> LoopCurves | None:
    """From a broadband reference. Only the tracking is known unless `plan` has a fixed, linear feedback."""
    reference, angle, modelled = stretch(run, slice(0, _MOST_ROWS), skip, plan and _as_the_law_sees_it(plan))
    rows = len(reference)
    if run.period and rows > run.period:
        rows = round(rows // run.period * run.period)  # whole periods do not leak
    if rows < _LEAST_ROWS or not np.ptp(reference, axis=0).any():
        return None

    def transform(values: Array) -> Array:
        return np.fft.rfft(values[:rows], axis=0)[1:]

    instrument = transform(reference).conj()
    bins = np.fft.rfftfreq(rows, 1 / run.rig.rate)[1:, None]
    starts = np.unique(np.floor(_BANDS_PER_OCTAVE * np.log2(bins / bins[0])), return_index=True)[1]
    power = _band_means(np.abs(instrument) ** 2, starts)
    # A chirp's power is flat and a multisine's falls as 1/f; this lies between them.
    strength = power * np.sqrt(_band_means(bins, starts))
    excited = (strength > _EXCITED * strength.max(axis=0)) & (np.ptp(reference, axis=0) > 0)
    bands = excited.any(axis=1)
    total = np.sum(np.abs(instrument) ** 2, axis=1, keepdims=True)
    frequencies = _band_means(bins * total, starts)[bands, 0] / _band_means(total, starts)[bands, 0]
    excited = excited[bands]

    def ratio(output: Array, source: Array) -> Array:
        above, below = (_band_means(transform(each) * instrument, starts)[bands] for each in (output, source))
        return np.divide(above, below, out=np.full_like(above, np.nan), where=excited & (below != 0))

    tracking = ratio(angle, reference)
    predicted = loop_response(plan, frequencies) if plan and not plan.described_settings().get("adapt") else None
    if not predicted or modelled is None:
        unknown = np.full_like(tracking, np.nan)
        return LoopCurves(frequencies, unknown, tracking, unknown, unknown[:, 0].real)
    mismatch = np.nan_to_num(ratio(angle, modelled), nan=1)  # an axis that stood still is taken to be as modelled
    loop_gain = mismatch[:, :, None] * predicted.loop_gain
    sensitivity = np.linalg.inv(np.eye(run.rig.sensors) + loop_gain)
    return LoopCurves(
        frequencies,
        sensitivity=np.where(excited, _diagonal(sensitivity), np.nan),
        tracking=tracking,
        loop_gain=np.where(excited, _diagonal(loop_gain), np.nan),
        largest_sensitivity=norms(sensitivity),
    )
