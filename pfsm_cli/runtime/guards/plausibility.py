"""A reading that cannot be true is no reading.

The *gap* is the reading less the model's prediction: jitter, drift and the model's error. A reading cannot be true if

- it is at the rail, and neither the last target puts the beam near there, nor the model with the gap of the last few
  seconds, as it does when the loop has followed a knock that then ends; or
- its gap has jumped by far more than is usual. One that lasts is believed after all: the beam was knocked.

In its place stands the prediction plus the last gap.
"""

import math

from pfsm_cli.arrays import Array
from pfsm_cli.inputs.intensity import RAIL
from pfsm_cli.jit import TINY, clamp, kernel_part, records
from pfsm_cli.rig import Rig
from pfsm_cli.runs.causes import AT_THE_RAIL, JUMP, NO_CAUSE

_NEAR_THE_RAIL = 0.75
_LEAST_JUMP = 0.015
_UNUSUAL = 3.0  # times the largest recent change of the gap
_MEMORY = 0.05  # s, of that
_DRIFT_TIME = 2.0  # s, of the usual gap; a knock is over sooner
_SPIKE_TIME = 0.7e-3  # s for which a jump is not believed; one to the rail, for `limits.railed`


class Witness:
    """One sensor."""

    centre: float  # in its unit
    half_range: float
    kept: float  # share of `allowed`, per tick
    drift_weight: float  # of one tick in `usual_gap`
    spike_ticks: float
    railed_ticks: float
    angle: float  # as read, or else as estimated
    gap: float  # these two are of the last reading that was believed
    target: float
    usual_gap: float
    allowed: float  # change of the gap


def make_witnesses(rig: Rig) -> Array:
    return records(
        Witness,
        rig.sensors,
        centre=rig.angle_range.mean(axis=0),
        half_range=rig.half_range,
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
def allow_for(witness: Witness, push: float) -> None:
    """Call it on every tick. No model is exact, so the gap may change by as much as a voltage has just moved."""
    witness.allowed = max(witness.kept * witness.allowed, push, _LEAST_JUMP)


@kernel_part
def objection(witness: Witness, reading: float, expected: float, unseen: int) -> int:
    """Why this reading cannot be true, after `unseen` ticks with none."""
    has_jumped = abs(reading - expected - witness.gap) > witness.allowed
    if abs(reading) < RAIL:
        return JUMP if has_jumped and unseen < witness.spike_ticks else NO_CAUSE
    could_be_there = max(reading * witness.target, reading * (expected + witness.usual_gap)) > _NEAR_THE_RAIL
    if could_be_there and not (has_jumped and unseen < witness.railed_ticks):
        return NO_CAUSE
    return AT_THE_RAIL


@kernel_part
def believe(witness: Witness, reading: float, expected: float, target: float) -> None:
    gap = reading - expected
    witness.allowed = max(witness.allowed, min(_UNUSUAL * abs(gap - witness.gap), 2.0))
    witness.angle = reading
    witness.gap = gap
    witness.usual_gap += witness.drift_weight * (gap + TINY - witness.usual_gap)
    witness.target = target


@kernel_part
def estimate(witness: Witness, expected: float) -> None:
    witness.angle = clamp(expected + witness.gap, -1.0, 1.0)
