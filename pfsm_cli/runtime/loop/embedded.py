"""The tick in someone else's loop: with no clock, no record, and a reference that its caller gives.

`step` is both the exported C's, and that of `Controller`.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.bound import Bound, call
from pfsm_cli.control.following.extrapolation import Extrapolator, extrapolate
from pfsm_cli.control.plan import Plan
from pfsm_cli.jit import Slot, clamp, kernel_part
from pfsm_cli.rig import Rig
from pfsm_cli.runs.signals import Signals
from pfsm_cli.runtime.guards.checks import make_guards
from pfsm_cli.runtime.guards.faults import BAD_REFERENCE
from pfsm_cli.runtime.guards.status import Status
from pfsm_cli.runtime.loop.tick import Loop, Progress, make_loop, tick
from pfsm_cli.runtime.references.live import extrapolator_for


class Embedded(NamedTuple):
    loop: Loop
    tick: Bound
    held: Array  # (1,): whether the caller has opened the loop
    target_range: Array  # the lowest and the highest target of each sensor
    extrapolator: Extrapolator
    follows: bool  # whether the caller gives the present reference alone


@kernel_part
def publish(culprit: int, outcome: int, mode: int, cause: int) -> None:
    """Set those fields of the C's state."""


@kernel_part
def is_held(held: Array, slot: Slot) -> int:
    """The loop's source, since the targets are in place before the tick."""
    return 1 if held[0] != 0 else 0


@kernel_part
def step(embedded: Embedded, sensor_volts: Array, reference: Array, unused: int) -> int:
    """Returns a fault. The voltage is then still the last tick's."""
    loop, limits, targets = embedded.loop, embedded.target_range, embedded.loop.ports.targets
    progress: Progress = loop.progress[0]
    status: Status = loop.guards.status[0]
    for ahead in range(len(reference)):
        for sensor in range(reference.shape[1]):
            if not math.isfinite(reference[ahead, sensor]):
                status.culprit = sensor
                publish(sensor, progress.outcome, status.state, status.cause)
                return BAD_REFERENCE
            targets[ahead, sensor] = clamp(reference[ahead, sensor], limits[0, sensor], limits[1, sensor])
    if embedded.follows:
        extrapolate(embedded.extrapolator, reference[0], 0, targets)
    for index in range(len(loop.sensing.inputs)):
        loop.sensing.inputs[index] = sensor_volts[index]
    fault = call(embedded.tick, progress.next_slot)
    publish(status.culprit, progress.outcome, status.state, status.cause)
    return fault


def parking_slew(rig: Rig) -> float:
    """Piezo V per tick, after a fault."""
    return float(min(np.ptp(rig.voltage_range) / max(rig.limits.ramp * rig.rate, 1), rig.slew_per_tick))


class EmbeddedLoop:
    """`step` on a PC. `period` is the reference's, in ticks, for a plan that learns."""

    def __init__(self, plan: Plan, period: float | None, follows: bool) -> None:
        self.rig = rig = replace(plan.rig, reference=None, monitor=None)
        self.preview = 1 if follows else plan.ticks_ahead + 1  # rows of the reference that the caller gives
        signals, held, targets = Signals(rig), np.zeros(1), np.zeros((plan.ticks_ahead + 1, rig.sensors))
        self.law = plan.make_law(rig, period, signals)
        loop = make_loop(rig, signals, Bound(is_held, held), targets, self.law, make_guards(rig, plan))
        extrapolator = extrapolator_for(plan, plan.rig)
        self.state = Embedded(loop, Bound(tick, loop), held, rig.angle_limits, extrapolator, follows)
        self.inputs, self._reference = signals.inputs, np.zeros((self.preview, rig.sensors))
        self._step = Bound(step, self.state, self.inputs, self._reference)

    def tick(self, inputs: Array, reference: Array) -> int:
        """If the rows of `reference` are fewer than `preview`, the last is held. Returns a fault."""
        self.inputs[:] = inputs
        self._reference[: len(reference)] = reference[: self.preview]
        self._reference[len(reference) :] = reference[-1]
        return self._step.call(0)
