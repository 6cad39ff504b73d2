"""The one question: do the readings answer a test signal as the model says, or not at all?

A *listener* hears the readings along one direction: a sensor's own, or a row of the inverse of the static gain, which
hears one actuator and no other. So the model is tested as a matrix. Each window adds its log-likelihood ratio, of no
answer against an answer, to the listener's `evidence`, as in Wald's sequential test. The window gives the noise.
"""

import math
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.jit import TINY, clamp, kernel_part, records
from pfsm_cli.rig import Rig

BELIEVED = 3.5  # evidence, for odds of 33 to 1. No window counts for more than twice that
_SMALL_SIGNAL_GAIN = 0.7  # of the model's; hysteresis takes the rest
_SAMPLES = 4.0  # independent ones that jitter has in a cycle of the high-pass's corner


class Listener:
    floor: float  # the variance of rounding to a code
    last: float  # reading
    slow_seen: float  # what the high-pass keeps out of the reading,
    slow_due: float  # and out of the answer that is due
    ticks: int  # of this window, and its sums:
    seen_power: float
    due_power: float
    shared_power: float
    step_power: float  # of the reading's changes, halved: for white noise, that is its power
    gain: float  # of the readings over the model's; these two are of the last window
    white: float  # the variance of the sensor's noise; zero if the reading stood still
    noise: float  # the variance of white noise that would hide the signal as well
    evidence: float


class Response(NamedTuple):
    listeners: Array
    cycle: int  # ticks, of the signal
    high_pass: float  # per tick; it keeps drift and slow jitter out
    least_share: float  # of the ticks that are independent, however narrow the band of the jitter


def make_response(rig: Rig, directions: Array, cycle: int, corner: float) -> Response:
    """`directions` has a row for each listener. The high-pass's `corner` is in the signal's frequencies."""
    floor = directions**2 @ np.broadcast_to(rig.resolution / rig.half_range, rig.sensors) ** 2 / 12
    high_pass = -math.expm1(-2 * math.pi * corner / cycle)
    return Response(records(Listener, len(floor), floor=floor), cycle, high_pass, _SAMPLES * corner / cycle)


@kernel_part
def wave(tick: int, cycle: int, noise: int) -> float:
    """Parabolas, which are near enough to a sine. The pseudo-random byte gives the sign, so no vibration keeps step."""
    phase = 2 * (tick % cycle) / cycle - 1
    return (4.0 if noise < 128 else -4.0) * phase * (1 - abs(phase))


@kernel_part
def next_byte(noise: int) -> int:
    return (77 * noise + 1) & 255


@kernel_part
def listen(response: Response, listener: Listener, reading: float, due: float) -> None:
    if not listener.ticks:
        listener.seen_power = listener.due_power = listener.shared_power = listener.step_power = 0.0
    seen, expected = reading - listener.slow_seen, due - listener.slow_due
    listener.slow_seen += response.high_pass * seen + TINY
    listener.slow_due += response.high_pass * expected + TINY
    listener.ticks += 1
    listener.seen_power += seen**2
    listener.due_power += expected**2
    listener.shared_power += seen * expected
    listener.step_power += (reading - listener.last) ** 2 / 2
    listener.last = reading


@kernel_part
def start_over(listener: Listener, reading: float, due: float) -> None:
    listener.slow_seen = listener.last = reading
    listener.slow_due = due
    listener.ticks = 0


@kernel_part
def weigh(response: Response, listener: Listener) -> None:
    """End the window."""
    floor = listener.floor * listener.ticks + TINY
    silent = listener.seen_power + floor  # the residual's sum of squares if nothing answers, and if the model does
    answered = abs(silent + _SMALL_SIGNAL_GAIN * (_SMALL_SIGNAL_GAIN * listener.due_power - 2 * listener.shared_power))
    residual = min(silent, answered) + TINY
    white_share = clamp((listener.step_power + floor) / residual, response.least_share, 1.0)
    # A vibration can cancel one answer, and so seem small. So the narrower its band, the longer noise is remembered.
    listener.noise = max(residual / (white_share * listener.ticks), (1 - white_share) * listener.noise)
    listener.evidence += clamp((answered - silent) / (2 * listener.noise), -2 * BELIEVED, 2 * BELIEVED)
    listener.gain = listener.shared_power / (listener.due_power + TINY)
    listener.white = listener.step_power / max(listener.ticks, 1)
    listener.ticks = 0
