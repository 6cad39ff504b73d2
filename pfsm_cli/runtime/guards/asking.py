"""The voltage while the loop is open, and the test that settles doubt: is each actuator answered?

From the readings alone, a large disturbance looks like a dead sensor. So the voltages glide back from their limits,
and each actuator in turn makes two small cycles. That is one round. For each sensor, and for each actuator's turn, the
readings are regressed on the model's. The odds that there is an answer are then multiplied by how much nearer that gain
is to the model's than to zero, given its standard error, as in Wald's sequential test, until all have passed.
"""

import math
from typing import NamedTuple

from pfsm_cli.arrays import Array
from pfsm_cli.control.following.shaping import first_resonance
from pfsm_cli.jit import TINY, clamp, kernel_part, records
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig
from pfsm_cli.runtime.guards.drives import Drive

_CYCLE = 7.5e-3  # s; and at least 8 ticks, and three periods of the first resonance
_GENTLE, _FIRM = 0.05, 0.2  # the amplitude while the beam may be near its target, and otherwise
_ROOM = 2.0  # times the amplitude, by which the voltages back off
_SMALL_SIGNAL_GAIN = 0.7  # of the model's; hysteresis takes the rest
_SAMPLES = 10.0  # independent ones that jitter has in a round
_ODDS, _MOST_ODDS = 10.0, 1000.0  # from which an answer is believed; and their bound either way, so that they can turn


class Question:
    tick: int  # of this round, which has a cycle to glide in, and then two for each actuator
    amplitude: float
    noise: int  # a pseudo-random byte. It gives each turn's sign, so that no vibration can keep in step


class Answer:
    """Of one sensor, or of one actuator's turn."""

    seen_power: float  # sums over this round
    expected_power: float
    shared_power: float
    gain: float  # of the readings over the model's, in the last round
    odds: float


class Listener:
    """One sensor's high-pass, which keeps drift and slow jitter out."""

    slow_reading: float
    slow_expected: float
    last_reading: float
    has_changed: bool


class Asking(NamedTuple):
    question: Array  # one `Question`
    answers: Array  # an `Answer` per sensor, and then one per actuator
    listeners: Array  # one `Listener` per sensor
    cycle: int  # ticks
    high_pass: float  # per tick; its corner is at the cycles' frequency


def make_asking(rig: Rig, model: Model | None) -> Asking:
    resonance = first_resonance(model, rig) if model else rig.rate
    cycle = round(max(_CYCLE * rig.rate, 8, 3 * rig.rate / resonance))
    answers = records(Answer, rig.sensors + rig.actuators)
    return Asking(records(Question), answers, records(Listener, rig.sensors), cycle, -math.expm1(-2 * math.pi / cycle))


@kernel_part
def _begin_round(question: Question, drives: Array, amplitude: float, backs_off: bool) -> None:
    question.tick = 0
    question.amplitude = amplitude
    for actuator in range(len(drives)):
        drive: Drive = drives[actuator]
        drive.start = drive.voltage
        drive.goal = clamp(drive.good, _ROOM * amplitude - 1, 1 - _ROOM * amplitude) if backs_off else drive.voltage


@kernel_part
def open_loop(asking: Asking, drives: Array, backs_off: bool, was_open: bool) -> None:
    """Hold the present voltages, or go back to the last good ones. Any test starts afresh."""
    _begin_round(asking.question[0], drives, _FIRM if was_open else _GENTLE, backs_off)
    for index in range(len(asking.answers)):
        answer: Answer = asking.answers[index]
        answer.seen_power = answer.expected_power = answer.shared_power = 0.0
        answer.odds = 1.0


@kernel_part
def _add(answer: Answer, seen: float, expected: float) -> None:
    answer.seen_power += seen**2
    answer.expected_power += expected**2
    answer.shared_power += seen * expected


@kernel_part
def listen(asking: Asking, sensor: int, reading: float, prediction: float, is_read: bool) -> None:
    question: Question = asking.question[0]
    listener: Listener = asking.listeners[sensor]
    turn = question.tick - asking.cycle
    if turn <= 0:
        listener.slow_reading = listener.last_reading = reading
        listener.slow_expected = prediction
        listener.has_changed = False
        return
    seen = reading - listener.slow_reading if is_read else 0.0
    expected = prediction - listener.slow_expected
    listener.slow_reading += asking.high_pass * seen
    listener.slow_expected += asking.high_pass * expected
    listener.has_changed = listener.has_changed or reading != listener.last_reading
    _add(asking.answers[sensor], seen, expected)
    _add(asking.answers[len(asking.listeners) + (turn - 1) // (2 * asking.cycle)], seen, expected)


@kernel_part
def is_answered(asking: Asking, drives: Array) -> bool:
    """At the end of a round, weigh what was heard, and begin the next."""
    question: Question = asking.question[0]
    if question.tick < asking.cycle * (1 + 2 * len(drives)):
        return False
    worst = _ODDS
    for index in range(len(asking.answers)):
        answer: Answer = asking.answers[index]
        answer.gain = answer.shared_power / (answer.expected_power + TINY)
        unexplained = abs(answer.seen_power - answer.gain * answer.shared_power)
        variance = (unexplained + TINY) / (_SAMPLES * answer.expected_power + TINY)
        ratio = (answer.gain**2 + variance) / ((answer.gain - _SMALL_SIGNAL_GAIN) ** 2 + variance)
        answer.odds = clamp(answer.odds * ratio, 1 / _MOST_ODDS, _MOST_ODDS)
        answer.seen_power = answer.expected_power = answer.shared_power = 0.0
        worst = min(worst, answer.odds)
    _begin_round(question, drives, _FIRM, True)
    return worst >= _ODDS


@kernel_part
def _test_signal(asking: Asking, actuator: int) -> float:
    """Parabolas, which are near enough to a sine."""
    question: Question = asking.question[0]
    tick = question.tick - asking.cycle * (1 + 2 * actuator)
    if tick <= 0 or tick > 2 * asking.cycle:
        return 0.0
    if tick == 1:
        question.noise = (77 * question.noise + 1) & 255
    phase = 2 * (tick % asking.cycle) / asking.cycle - 1
    return (4.0 if question.noise < 128 else -4.0) * question.amplitude * phase * (1 - abs(phase))


@kernel_part
def give_voltages(asking: Asking, drives: Array, asks: bool, wanted: Array) -> None:
    """One tick of the open loop. `wanted` gets piezo V."""
    question: Question = asking.question[0]
    question.tick = question.tick + 1 if asks else min(question.tick + 1, asking.cycle)
    done = min(question.tick / asking.cycle, 1.0)
    smoothstep = done**2 * (3 - 2 * done)
    for actuator in range(len(drives)):
        drive: Drive = drives[actuator]
        voltage = drive.start + smoothstep * (drive.goal - drive.start) + drive.size * _test_signal(asking, actuator)
        wanted[actuator] = drive.centre + drive.half_range * voltage
