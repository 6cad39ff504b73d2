"""Sensor validation: a reading that cannot be true is no reading.

The *residual* is the reading less the model's prediction: jitter, drift and the model's error. A reading cannot be true

- at the rail, if neither the last target puts the beam near there, nor the model with the residual of the last few
  seconds, as it does when the loop has followed a knock that then ends; or
- if its residual has jumped by far more than is usual. One that lasts is believed after all: the beam was knocked.
"""

import math

from pfsm_cli.arrays import Array
from pfsm_cli.inputs.intensity import RAIL
from pfsm_cli.jit import TINY, clamp, kernel_part, records
from pfsm_cli.rig import Rig
from pfsm_cli.runs.causes import AT_THE_RAIL, DARK, JUMP, NO_CAUSE, NOT_A_NUMBER
from pfsm_cli.runtime.guards.status import Status
from pfsm_cli.runtime.loop.readings import NO_LIGHT

_NEAR_THE_RAIL = 0.75
_LEAST_JUMP = 0.015
_UNUSUAL = 3.0  # times the largest recent change of the residual
_MEMORY = 0.05  # s, of that
_DRIFT_TIME = 2.0  # s; a knock is over sooner
_SPIKE_TIME = 0.7e-3  # s for which a jump is not believed; one to the rail, for `limits.railed`


class Witness:
    """One sensor."""

    centre: float  # in its unit
    half_range: float
    has_model: bool
    kept: float  # share of `allowed`, per tick
    drift_weight: float  # of one tick in `drift`
    spike_ticks: float
    railed_ticks: float
    angle: float  # as read, or else as estimated
    residual: float  # these two are of the last reading that was believed
    target: float
    drift: float  # the residual's slow mean
    allowed: float  # change of the residual


def make_witnesses(rig: Rig, has_model: bool) -> Array:
    return records(
        Witness,
        rig.sensors,
        centre=rig.angle_range.mean(axis=0),
        half_range=rig.half_range,
        has_model=has_model,
        kept=math.exp(-1 / max(_MEMORY * rig.rate, 100)),
        drift_weight=1 / max(_DRIFT_TIME * rig.rate, 1),
        spike_ticks=max(round(_SPIKE_TIME * rig.rate), 1),
        railed_ticks=rig.limits.railed * rig.rate,
        allowed=2.0,
    )


@kernel_part
def share_of(witness: Witness, angle: float) -> float:
    return (angle - witness.centre) / witness.half_range


@kernel_part
def _objection(witness: Witness, reading: float, expected: float, unseen: int) -> int:
    """Why this reading cannot be true, after `unseen` ticks with none."""
    has_jumped = abs(reading - expected - witness.residual) > witness.allowed
    if abs(reading) < RAIL:
        return JUMP if has_jumped and unseen < witness.spike_ticks else NO_CAUSE
    could_be_there = max(reading * witness.target, reading * (expected + witness.drift)) > _NEAR_THE_RAIL
    return NO_CAUSE if could_be_there and not (has_jumped and unseen < witness.railed_ticks) else AT_THE_RAIL


@kernel_part
def _believe(witness: Witness, reading: float, expected: float) -> None:
    residual = reading - expected
    witness.allowed = max(witness.allowed, min(_UNUSUAL * abs(residual - witness.residual), 2.0))
    witness.angle, witness.residual = reading, residual
    witness.drift += witness.drift_weight * (residual + TINY - witness.drift)


@kernel_part
def validate(
    witnesses: Array, status: Status, result: int, readings: Array, expected: Array, target: Array, push: float
) -> None:
    """One sensor that cannot be true makes the tick's reading none, and the prediction stands in for it.

    No model is exact, so a residual may change by the `push` that a voltage has just made.
    """
    status.objection = DARK if result == NO_LIGHT else NOT_A_NUMBER if result >= 0 else NO_CAUSE
    status.unseen_input = max(result, 0)
    for sensor in range(len(readings)):
        witness: Witness = witnesses[sensor]
        witness.allowed = max(witness.kept * witness.allowed, push, _LEAST_JUMP)
        if status.objection == NO_CAUSE and witness.has_model:
            reading = share_of(witness, readings[sensor])
            status.unseen_input = sensor
            status.objection = _objection(witness, reading, expected[sensor], status.unseen)
    status.unseen = 0 if status.objection == NO_CAUSE else status.unseen + 1
    for sensor in range(len(readings)):
        witness = witnesses[sensor]
        if not status.unseen:
            _believe(witness, share_of(witness, readings[sensor]), expected[sensor])
        if witness.has_model and status.unseen:
            witness.angle = clamp(expected[sensor] + witness.residual, -1.0, 1.0)
        elif witness.has_model:
            witness.target = share_of(witness, target[sensor])
