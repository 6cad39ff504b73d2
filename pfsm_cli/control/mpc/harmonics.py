"""Foresees the second and third harmonics of a fast reference, which no hysteresis inverse quite removes.

They are small, but a resonance may amplify one tenfold, and the margin allows no feedback there. Two neighbouring
targets give the reference's phasor z, which for a sine runs round the unit circle. So this much is known ahead:

    distortion(k) = amplitude Re(second z(k)² + third z(k)³)

The two coefficients are fitted for each sensor by leaky block LMS, once per span. That is feedback at two frequencies
which the margin does not cover: near a resonance the mirror may answer a correction with the opposite sign. So a fit
starts only on harmonics that are steady, starts gently, and is dropped as soon as it leaves more than it found.
"""

import math

from pfsm_cli.arrays import Array
from pfsm_cli.control.mpc.gain_tracking import SLOWEST_LAG, GainTracker
from pfsm_cli.jit import kernel_part, records

_SPAN = 0.4  # of the gain tracker's time constant; a resonance rings down within it
_FIRST_STEP, _FULL_STEP = 0.1, 0.4  # of the gradient; each span adds the first until the second is reached
_LEAK = 0.2  # it leaves a sixth of a harmonic, and keeps the fit from chasing one that the mirror cannot cancel
_NEGLIGIBLE = 0.002  # size of the harmonics, over the amplitude
_STEADY = 0.2  # their change from one span to the next, over their size
_HARMFUL = 1.25  # their size, over that before the fit
_PAUSE = 1500  # spans after harm, unless another reference comes: a minute at 2 kHz
_ANOTHER_PACE = 2.0  # the pace has changed by this factor when the reference counts as another


class Harmonics:
    """One sensor's."""

    second: complex  # shares of the amplitude
    third: complex
    # What makes a phasor of the targets
    centre: float
    amplitude: float
    per_middle: float  # one over the amplitude of the mean of two neighbours
    per_change: float  # and of their difference
    weight: float  # of this tick's error; it fades for a slow reference, whose harmonics feedback removes
    # The harmonics of the error, as shares of the amplitude
    second_left: complex  # in this span so far
    third_left: complex
    last_second_left: complex  # in the last span
    last_third_left: complex
    ticks: int  # in this span
    # The fit
    step: float  # 0 while there is none
    found: float  # size of the harmonics before it
    pace: float  # the reference's mean squared change per tick, at its start
    paused_spans: int  # still to go
    span: int  # ticks; a constant


def make_harmonics(trackers: Array) -> Array:
    return records(Harmonics, len(trackers), span=(_SPAN / trackers["rate"]).round())


@kernel_part
def _size(second: complex, third: complex) -> float:
    return math.sqrt(second.real**2 + second.imag**2 + third.real**2 + third.imag**2)


@kernel_part
def phasor(harmonics: Harmonics, target: float, last_target: float) -> complex:
    """Its size is one for a steady sine, and less for anything else. A step, far off the circle, gives almost none."""
    cosine = ((target + last_target) / 2 - harmonics.centre) * harmonics.per_middle
    sine = (last_target - target) * harmonics.per_change
    shrinking = 2 / (1 + cosine**2 + sine**2)
    return complex(shrinking * cosine, shrinking * sine)


@kernel_part
def distortion(harmonics: Harmonics, z: complex) -> float:
    return harmonics.amplitude * (z * z * (harmonics.second + harmonics.third * z)).real


@kernel_part
def _scale_phasor(harmonics: Harmonics, tracker: GainTracker) -> None:
    """To the reference's recent motion. The floors make the phasor of a still reference vanish."""
    least = tracker.least_power
    power = max(tracker.target_power, least)
    slowest = SLOWEST_LAG**2 * power
    harmonics.amplitude = math.sqrt(2 * power)
    harmonics.per_middle = 1 / math.sqrt(2 * max(power - tracker.change_power / 4, least))
    harmonics.per_change = 1 / math.sqrt(2 * max(tracker.change_power, slowest))
    speed = tracker.change_power / (tracker.change_power + slowest)
    harmonics.weight = 2 * speed / (harmonics.amplitude * harmonics.span)


@kernel_part
def _drop_fit(harmonics: Harmonics, pause: int) -> None:
    harmonics.second = harmonics.third = 0j
    harmonics.step = 0.0
    harmonics.paused_spans = pause


@kernel_part
def _step_fit(harmonics: Harmonics) -> None:
    harmonics.step = min(harmonics.step + _FIRST_STEP, _FULL_STEP)
    harmonics.second += harmonics.step * (harmonics.second_left - _LEAK * harmonics.second)
    harmonics.third += harmonics.step * (harmonics.third_left - _LEAK * harmonics.third)


@kernel_part
def _end_span(harmonics: Harmonics, pace: float) -> None:
    second, third = harmonics.second_left, harmonics.third_left
    left = _size(second, third)
    change = _size(second - harmonics.last_second_left, third - harmonics.last_third_left)
    if pace > _ANOTHER_PACE * harmonics.pace or _ANOTHER_PACE * pace < harmonics.pace:
        _drop_fit(harmonics, 0)
        harmonics.pace = pace
    elif harmonics.paused_spans:
        harmonics.paused_spans -= 1
    elif harmonics.step and left > _HARMFUL * harmonics.found:
        _drop_fit(harmonics, _PAUSE)
    elif harmonics.step:
        _step_fit(harmonics)
    elif left > _NEGLIGIBLE and change < _STEADY * left:
        harmonics.found, harmonics.pace = left, pace
        _step_fit(harmonics)
    harmonics.last_second_left, harmonics.last_third_left = second, third
    harmonics.second_left = harmonics.third_left = 0j
    harmonics.ticks = 0


@kernel_part
def learn_harmonics(harmonics: Harmonics, tracker: GainTracker, z: complex, surprise: float) -> None:
    """`surprise` is what nothing foresaw of this tick's reading."""
    error = harmonics.weight * (surprise - tracker.mean_surprise)
    harmonics.second_left += error * (z * z).conjugate()
    harmonics.third_left += error * (z * z * z).conjugate()
    harmonics.ticks += 1
    if harmonics.ticks == harmonics.span:
        _end_span(harmonics, tracker.change_power)
        _scale_phasor(harmonics, tracker)
    harmonics.centre = tracker.mean_target
