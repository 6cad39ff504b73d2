"""Foresees the second and third harmonics of a fast reference, which no hysteresis inverse quite removes.

They are small, but a resonance may amplify one tenfold, and the margin allows no feedback there. Two neighbouring
targets give the reference's phasor z, which for a sine runs round the unit circle. So this much is known ahead:

    distortion(k) = amplitude Re(second z(k)² + third z(k)³)

The two coefficients are fitted for each sensor by leaky block LMS (adaptive feedforward cancellation). That is feedback
at two frequencies which the margin does not cover: near a resonance the mirror may answer a correction with the
opposite sign. So the supervisor keeps the fit only while it pays.
"""

import math

from pfsm_cli.arrays import Array
from pfsm_cli.control.durations import ticks_in
from pfsm_cli.controllers.mpc.gain_tracking import GainTracker
from pfsm_cli.jit import kernel_part, records
from pfsm_cli.rig import Rig

_BLOCK = 0.04  # s; a resonance rings down within it
_STEP = 0.4  # of the gradient
_LEAK = 0.2  # it leaves a sixth of a harmonic, and keeps the fit from chasing one that the mirror cannot cancel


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
    second_left: complex  # in this block so far
    third_left: complex
    ticks: int  # likewise
    block: int  # ticks


def make_harmonics(rig: Rig) -> Array:
    return records(Harmonics, rig.sensors, block=round(ticks_in(_BLOCK, rig)))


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
    slowest = tracker.slowest**2 * power
    harmonics.amplitude = math.sqrt(2 * power)
    harmonics.per_middle = 1 / math.sqrt(2 * max(power - tracker.change_power / 4, least))
    harmonics.per_change = 1 / math.sqrt(2 * max(tracker.change_power, slowest))
    speed = tracker.change_power / (tracker.change_power + slowest)
    harmonics.weight = 2 * speed / (harmonics.amplitude * harmonics.block)


@kernel_part
def drop_fit(harmonics: Harmonics) -> None:
    harmonics.second = harmonics.third = harmonics.second_left = harmonics.third_left = 0j


@kernel_part
def learn_harmonics(harmonics: Harmonics, tracker: GainTracker, z: complex, innovation: float) -> None:
    """`innovation` is what nothing foresaw of this tick's reading."""
    error = harmonics.weight * (innovation - tracker.mean_innovation)
    harmonics.second_left += error * (z * z).conjugate()
    harmonics.third_left += error * (z * z * z).conjugate()
    harmonics.ticks += 1
    if harmonics.ticks == harmonics.block:
        harmonics.second += _STEP * (harmonics.second_left - _LEAK * harmonics.second)
        harmonics.third += _STEP * (harmonics.third_left - _LEAK * harmonics.third)
        harmonics.second_left = harmonics.third_left = 0j
        harmonics.ticks = 0
        _scale_phasor(harmonics, tracker)
    harmonics.centre = tracker.mean_target
