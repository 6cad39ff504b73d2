"""Whether the mirror answers its voltage as the plan's model predicts. A loose cable or a dead amplifier does not.

The model's linear part runs beside the mirror, on the same voltages. A loop that cancels jitter also moves the mirror
while the reading stays still, so a gap between the two counts only when the loop is failing too. There are two tests.

- A sensor is *unmoved* when the model predicts a large move, and the reading shows under a third of it. Hysteresis, a
  drifted gain or an unreachable reference never leave so little.
- A sensor is *pulled away* when it is far from both the prediction and the target, with a voltage at its limit. That
  finds a dead amplifier, which lets its stack discharge, even while other actuators keep the sensor moving.

A large slow disturbance can saturate part of each cycle. So a sensor that follows a fast motion is forgiven: at once if
it is on target, and otherwise gradually while the voltages are free.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.jit import TINY, clamp, kernel_part, multiply, records
from pfsm_cli.model.linear import StateSpace
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.sampling import sample_exactly
from pfsm_cli.rig import Rig
from pfsm_cli.runtime.guards.motion import Motion, follow

_LEAST_GAIN = 1 / 3  # of the reading over the prediction
_FAST_CREDIT = 4.0  # fast motion counts for more: a current limit can all but cancel it near an aliased resonance
_LARGE_MOVE = 0.4  # rms, of the travel to one side
_LARGE_REFERENCE = 0.2  # likewise
_USUAL_GAP = 0.65  # likewise, from the prediction; slow jitter and drift may leave this much
_PULLED_GAP, _PULLED_ERROR = 0.85, 0.15  # likewise, from the prediction and from the target
_PULLED_WEIGHT = 2.0  # ticks that one such counts for, since a moving reference shows it for only part of each cycle
_LIMIT_TICKS = 10  # for which a voltage that swings between its limits still counts as being at one
_LIVELY, _LIVELY_GAIN = 0.15, 0.5  # rms fast motion, likewise, and the share of it that shows a live sensor
_HELD = 0.25  # of a large reference; a sensor this near it works, whichever voltage is at a limit
_ON_TARGET = 0.1  # slow error, of the travel
_KEPT_WHILE_FREE = 0.88  # of the count, on each tick that a lively sensor has with no voltage at its limit
_WEIGHT = 0.06  # of one tick in the running means, which must be short to stop a run soon
_FORGETTING_TIME = 0.5  # s, of the failed ticks
_LEAK = 2.0  # rad/s by which every pole is moved to the left, so that creep cannot carry the prediction away


class Answer:
    """Of one sensor. Angles are from `rest`, and shares of `travel`."""

    rest: float  # the model's reading at neutral
    travel: float  # to one side, as far as both the voltage and the sensor go
    low: float  # the ends of the sensor's range
    high: float
    offset: float  # the gap that has lasted since the first reading; the beam may rest there
    expected: float  # for this tick
    failed_ticks: float  # lately
    most_failed_ticks: float
    remembered: float  # share of `failed_ticks` that is kept on each tick


class Response(NamedTuple):
    stepping: Array  # [state; voltage from neutral] to [next state; angle from rest], transposed
    state: Array
    product: Array
    neutral: Array  # piezo V
    answers: Array  # one `Answer` per sensor
    seen: Array  # one `Motion` per sensor: of the reading,
    predicted: Array  # of the prediction,
    asked: Array  # and of the reference
    pinned_ticks: int  # after a voltage was at its limit, for which a sensor counts as pulled away


def _nominal_gain(rig: Rig) -> Array:
    """With no model, each actuator is taken to sweep its own sensor's range. Of spare ones nothing is known."""
    if rig.actuators != rig.sensors:
        return np.zeros((rig.sensors, rig.actuators))
    return np.diag(2 * rig.half_range / np.ptp(rig.voltage_range))


def make_response(rig: Rig, model: Model | None) -> Response:
    if model:
        system = sample_exactly(model, rig.rate, rig.latency)
        system = replace(system, a=system.a * math.exp(-_LEAK / rig.rate))
        gain, rest, neutral = model.static_gain(), model.rest, model.neutral
    else:
        gain, rest = _nominal_gain(rig), rig.angle_range.mean(axis=0)
        system, neutral = StateSpace.static(gain), np.full(rig.actuators, rig.neutral_voltage)
    reach = np.abs(gain).sum(axis=1) * np.ptp(rig.voltage_range) / 2
    travel = np.where(reach > 0, np.minimum(reach, rig.half_range), rig.half_range)
    low, high = (rig.angle_range - rest) / travel
    patience = max(rig.limits.unanswered * rig.rate, 2 / _WEIGHT)
    memory = max(_FORGETTING_TIME * rig.rate, 10 * patience)
    stepping = system.stepping()
    return Response(
        stepping=stepping,
        state=np.zeros(stepping.shape[0]),
        product=np.zeros(stepping.shape[1]),
        neutral=np.array(neutral, dtype=float),
        answers=records(
            Answer,
            rig.sensors,
            rest=rest,
            travel=travel,
            low=low,
            high=high,
            most_failed_ticks=patience,
            remembered=1 - 1 / memory,
        ),
        seen=records(Motion, rig.sensors),
        predicted=records(Motion, rig.sensors),
        asked=records(Motion, rig.sensors),
        # A dead amplifier's voltage stays at its limit, unless spare actuators let it off for part of each cycle.
        pinned_ticks=_LIMIT_TICKS if rig.actuators > rig.sensors else 1,
    )


@kernel_part
def predict(response: Response, voltage: Array) -> None:
    """Set each answer's `expected`, from the piezo voltages last written."""
    state, product = response.state, response.product
    order = len(state) - len(voltage)
    for actuator in range(len(voltage)):
        state[order + actuator] = voltage[actuator] - response.neutral[actuator]
    multiply(response.stepping, state, product)
    for index in range(order):
        state[index] = product[index] + TINY
    for sensor in range(len(response.answers)):
        answer: Answer = response.answers[sensor]
        answer.expected = clamp(product[order + sensor] / answer.travel, answer.low, answer.high)


@kernel_part
def _falls_short(seen: Motion, offset: float, wanted: Motion, large: float) -> bool:
    """Slow motion is compared with its sign. Fast motion is compared by size, as a model's phase may be off."""
    power = wanted.slow**2 + wanted.fast_power
    if power < large**2:
        return False
    slow_part = max(seen.slow * wanted.slow, (seen.slow - offset) * wanted.slow)
    fast_part = _FAST_CREDIT * math.sqrt(seen.fast_power * wanted.fast_power)
    return slow_part + fast_part < _LEAST_GAIN * power


@kernel_part
def _is_unmoved(seen: Motion, offset: float, predicted: Motion, asked: Motion, at_limit: bool) -> bool:
    gap = ((seen.slow - predicted.slow) / _USUAL_GAP) ** 2 + predicted.fast_power / _LARGE_MOVE**2
    if gap < 1 or not _falls_short(seen, offset, predicted, _LARGE_MOVE):
        return False
    is_tried = predicted.fast_power >= _LEAST_GAIN**2 * asked.fast_power  # no MPC tries a sine at a mirror's zero
    holds_target = abs(asked.slow) > _LARGE_REFERENCE and abs(seen.slow - asked.slow) < _HELD * abs(asked.slow)
    return (at_limit and not holds_target) or (is_tried and _falls_short(seen, offset, asked, _LARGE_REFERENCE))


@kernel_part
def is_unanswered(response: Response, sensor: int, angle: float, target: float, since_limit: float) -> bool:
    """Whether this sensor has failed for too long. The count is a leaky cumulative sum (CUSUM).

    `since_limit` is the number of ticks since any voltage was at its limit.
    """
    answer: Answer = response.answers[sensor]
    seen: Motion = response.seen[sensor]
    predicted: Motion = response.predicted[sensor]
    asked: Motion = response.asked[sensor]
    reading = (angle - answer.rest) / answer.travel
    if not seen.started:
        answer.offset = reading
    follow(seen, reading, _WEIGHT)
    follow(predicted, answer.expected, _WEIGHT)
    follow(asked, (target - answer.rest) / answer.travel, _WEIGHT)
    gap, error = seen.slow - predicted.slow, abs(seen.slow - asked.slow)
    answer.offset = clamp(answer.offset, min(gap, 0.0), max(gap, 0.0))  # what does not last was jitter

    answer.failed_ticks = answer.remembered * answer.failed_ticks + TINY
    is_pinned = since_limit < response.pinned_ticks
    if is_pinned and abs(gap) > _PULLED_GAP and error > _PULLED_ERROR:
        answer.failed_ticks += _PULLED_WEIGHT
    elif _is_unmoved(seen, answer.offset, predicted, asked, since_limit < _LIMIT_TICKS):
        answer.failed_ticks += 1
    is_lively = predicted.fast_power > _LIVELY**2 and seen.fast_power > _LIVELY_GAIN**2 * predicted.fast_power
    if is_lively and error < _ON_TARGET:
        answer.failed_ticks = 0.0
    elif is_lively and not is_pinned:
        answer.failed_ticks *= _KEPT_WHILE_FREE
    return answer.failed_ticks > answer.most_failed_ticks
