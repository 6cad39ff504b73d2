"""Probing: the voltage while the loop is open, and the test signal that tells a large disturbance from a dead sensor.

The voltages glide back from their limits, and each actuator in turn makes two cycles. That is one round, and one window
of response.py. Rounds go on until every listener has heard its answer.
"""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.following.shaping import first_resonance
from pfsm_cli.jit import TINY, clamp, kernel_part, records
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig
from pfsm_cli.runtime.guards import response
from pfsm_cli.runtime.guards.drives import Drive
from pfsm_cli.runtime.guards.response import BELIEVED, Listener, Response

GENTLE, FIRM = 0.05, 0.2  # the amplitude while the beam may be near its target, and otherwise
_CYCLE = 7.5e-3  # s; and at least 8 ticks, and three periods of the first resonance


class Round:
    tick: int  # it has a cycle to glide in, and then two for each actuator
    amplitude: float
    noise: int


class Probe(NamedTuple):
    present: Array  # one `Round`
    directions: Array  # (sensors + actuators, sensors)
    response: Response


def make_probe(rig: Rig, model: Model | None, gain: Array) -> Probe:
    resonance = first_resonance(model, rig) if model else rig.rate
    cycle = round(max(_CYCLE * rig.rate, 8, 3 * rig.rate / resonance))
    directions = np.vstack([np.eye(rig.sensors), np.linalg.pinv(gain)])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True) + TINY
    return Probe(records(Round), directions, response.make_response(rig, directions, cycle, corner=1))


@kernel_part
def begin_round(present: Round, drives: Array, amplitude: float, backs_off: bool) -> None:
    """From the present voltages, or from the last good ones with room for twice the amplitude."""
    present.tick = 0
    present.amplitude = amplitude
    for actuator in range(len(drives)):
        drive: Drive = drives[actuator]
        drive.start = drive.voltage
        drive.goal = clamp(drive.good, 2 * amplitude - 1, 1 - 2 * amplitude) if backs_off else drive.voltage


@kernel_part
def _turn(probe: Probe) -> int:
    """The actuator that moves; -1 during the glide."""
    return (probe.present[0].tick + probe.response.cycle - 1) // (2 * probe.response.cycle) - 1


@kernel_part
def is_answered(probe: Probe, drives: Array, witnesses: Array, expected: Array, is_read: bool) -> bool:
    """Take in a tick. At the end of a round, weigh what was heard, and begin the next."""
    is_over = probe.present[0].tick >= probe.response.cycle * (1 + 2 * len(drives))
    turn, worst = _turn(probe), -BELIEVED
    for index in range(len(probe.directions)):
        listener: Listener = probe.response.listeners[index]
        reading = due = 0.0
        for sensor in range(len(expected)):
            reading += probe.directions[index, sensor] * witnesses[sensor].angle
            due += probe.directions[index, sensor] * expected[sensor]
        actuator = index - len(expected)
        if turn < max(actuator, 0):
            response.start_over(listener, reading, due)
        elif actuator < 0 or actuator == turn:
            response.listen(probe.response, listener, reading if is_read else listener.slow_seen, due)
        if is_over:
            response.weigh(probe.response, listener)
            listener.evidence = clamp(listener.evidence, -2 * BELIEVED, 2 * BELIEVED)  # so that it can turn
            worst = max(worst, listener.evidence)
    if is_over:
        begin_round(probe.present[0], drives, FIRM, True)
    return is_over and worst <= -BELIEVED


@kernel_part
def give_voltages(probe: Probe, drives: Array, probes: bool, wanted: Array) -> None:
    """One tick of the open loop. `wanted` gets piezo V."""
    present: Round = probe.present[0]
    cycle = probe.response.cycle
    present.tick = present.tick + 1 if probes else min(present.tick + 1, cycle)
    if present.tick % (2 * cycle) == cycle + 1:
        present.noise = response.next_byte(present.noise)
    signal = present.amplitude * response.wave(present.tick, cycle, present.noise)
    done = min(present.tick / cycle, 1.0)
    smoothstep = done**2 * (3 - 2 * done)
    for actuator in range(len(drives)):
        drive: Drive = drives[actuator]
        voltage = drive.start + smoothstep * (drive.goal - drive.start)
        if actuator == _turn(probe):
            voltage += drive.size * signal
        wanted[actuator] = drive.centre + drive.half_range * voltage
