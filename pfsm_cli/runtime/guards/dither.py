"""Dither: while the beam is held, nothing else shows that a sensor is alive.

A cycle of it, smaller than the noise that the loop passes, is taken from what the law reads, so the beam should follow.
Each cycle is a window of response.py. The evidence never falls below zero, as in Page's CUSUM, and the dither grows
with it. So a live sensor soon clears itself, and a dead one soon has the loop opened for probing.
"""

import math
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.plan import Plan
from pfsm_cli.jit import kernel_part, records
from pfsm_cli.rig import Rig
from pfsm_cli.runs.states import OUT_OF_REACH, TRACKING
from pfsm_cli.runtime.guards import response
from pfsm_cli.runtime.guards.probe import GENTLE
from pfsm_cli.runtime.guards.response import Listener, Response
from pfsm_cli.runtime.guards.status import Status

_SIZE = 0.4  # the amplitude, over the rms of the sensor's noise that reaches the beam
_BETWEEN_FALSE_ALARMS = 7 * 24 * 3600.0  # s, at least


class Cycle:
    """Of one sensor."""

    tick: int
    noise: int
    white: float  # the sensor's variance. It may only double in a cycle, so a knock is not taken for noise
    amplitude: float
    target: float  # at the last tick
    is_spoilt: bool
    was_heard: bool  # whether a cycle has counted since the target last moved
    value: float


class Dither(NamedTuple):
    cycles: Array
    response: Response
    size: float  # over the sensor's noise; zero for no dither
    threshold: float


def make_dither(rig: Rig, plan: Plan | None) -> Dither:
    """At half of the loop's bandwidth, which passes the noise of a band π/2 times as wide."""
    bandwidth = plan.review.get("disturbance_bandwidth_hz", 0) if plan and plan.settings.dither else 0
    cycle = max(round(2 * rig.rate / (bandwidth or rig.rate)), 8)
    cycles = records(Cycle, rig.sensors, noise=np.arange(rig.sensors) * 101 % 256)
    heard = response.make_response(rig, np.eye(rig.sensors), cycle, corner=0.25)
    size = _SIZE * math.sqrt(math.pi * bandwidth / rig.rate)
    return Dither(cycles, heard, size, math.log(_BETWEEN_FALSE_ALARMS * rig.rate / cycle))


@kernel_part
def is_unanswered(dither: Dither, sensor: int, angle: float, target: float, status: Status) -> bool:
    """Take in a tick, and set the next value. A cycle counts if the loop is free and the target is all but still.

    Dither cannot be answered out of reach, which is where a dead sensor takes the loop. So a hold that ends so fails.
    """
    cycle: Cycle = dither.cycles[sensor]
    listener: Listener = dither.response.listeners[sensor]
    is_moving = (dither.response.cycle * (target - cycle.target)) ** 2 > cycle.white + listener.floor
    is_free = status.state == TRACKING and not status.unseen and not status.is_at_limit
    has_run_out = cycle.was_heard and status.state == OUT_OF_REACH
    cycle.was_heard = cycle.was_heard and not is_moving and not has_run_out
    cycle.is_spoilt = cycle.is_spoilt or is_moving or not is_free
    cycle.target = target
    if cycle.is_spoilt:
        response.start_over(listener, angle - target, 0.0)
    else:
        response.listen(dither.response, listener, angle - target, cycle.value)
    cycle.tick += 1
    if cycle.tick == dither.response.cycle:
        cycle.amplitude = 0.0
        if not cycle.is_spoilt:
            response.weigh(dither.response, listener)
            cycle.was_heard = True
            listener.evidence = max(listener.evidence, 0.0)
            cycle.white = max(min(listener.white, 2 * cycle.white), listener.floor)
            cycle.amplitude = min(dither.size * math.sqrt(cycle.white) * (1 + listener.evidence**2), GENTLE)
        cycle.tick = 0
        cycle.noise = response.next_byte(cycle.noise)
        cycle.is_spoilt = False
    cycle.value = cycle.amplitude * response.wave(cycle.tick, dither.response.cycle, cycle.noise)
    return has_run_out or listener.evidence > dither.threshold
