"""The identification experiment: one open-loop record that shows each part of the model apart."""

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.files.fields import Fields
from pfsm_cli.rig import Rig
from pfsm_cli.trajectories.waveforms import Canvas, Drawn

_USUAL_DURATION = 6.0  # s
USUAL_SHARE = 0.84  # of the way from neutral to the nearer voltage limit
_LEAST_SAMPLES = 1000
# A twentieth of the loops' amplitude keeps a resonance with 3 % damping within the sensor's range.
_BROADBAND_RMS = 0.05
_MIDBAND_RMS = 0.2
TRACKED = 160.0  # Hz; strong noise stays below this, and so below any piezo mirror's resonance
_FLAT_TO = 1000.0  # Hz
_CREST = 3  # the noise's peak over its rms
_FADE = 0.05  # of a burst of noise, at each end
_LOOPS, _HOLDS, _MIDBAND = 0.4, 0.22, 0.13  # shares of the record; broadband noise has the rest


def usual_duration(rate: float) -> float:
    """s. Only a very slow loop needs longer, to have samples enough."""
    return max(_USUAL_DURATION, _LEAST_SAMPLES / rate)


def slow_loops(count: int, axis: int, most_cycles: float = np.inf) -> Array:
    """Hysteresis. The largest loops come first, to wipe out whatever the actuator remembers."""
    progress = np.linspace(0, 1, count)
    envelope = np.interp(progress, [0, 0.2, 0.65, 0.9, 1], [1, 1, 0.08, 0.95, 0.6])
    half_cycles = np.ceil(min(20, 2 * most_cycles) * (20 + 3 * (axis % 8)) / 20)
    return envelope * np.sin(np.pi * half_cycles * progress)


def creep_holds(count: int, random: np.random.Generator) -> Array:
    """Creep. The edges are rounded, so that they do not ring."""
    levels = random.choice([-1, 1]) * np.array([0.6, -0.6, 0.3])
    held = np.zeros(count)
    edge = max(count // 100, 8)
    held[edge:-edge] = levels[np.searchsorted([0.45, 0.85], np.linspace(0, 1, count - 2 * edge))]
    window = np.hanning(edge)
    return np.convolve(held, window / window.sum(), "same")


def fades(count: int) -> Array:
    """A Tukey window."""
    progress = np.linspace(0, 1, count)
    from_an_end = np.minimum(progress, 1 - progress)
    return np.sin(np.pi / 2 * np.minimum(from_an_end / _FADE, 1)) ** 2


def as_if_at_2_khz(cycles: Array, rate: float) -> Array:
    """Hz for these cycles per sample. A slower loop is taken to drive a mirror that is as much slower."""
    return cycles * max(rate, Rig.rate)


def taper(frequencies: Array) -> Array:
    """Of broadband noise. An amplifier's current grows with the frequency, so above 1 kHz the voltage falls as much."""
    return _FLAT_TO / np.maximum(frequencies, _FLAT_TO)


def _noise(count: int, rate: float, top: float, rms: float, random: np.random.Generator) -> Array:
    """Dynamics: tones with random phases, up to `top` Hz."""
    frequencies = as_if_at_2_khz(np.fft.rfftfreq(count), rate)
    sizes = taper(frequencies) * ((frequencies > 0) & (frequencies <= top))
    noise = np.fft.irfft(sizes * np.exp(2j * np.pi * random.random(len(frequencies))), count)
    softly_clipped = _CREST * np.tanh(noise / noise.std() / _CREST)
    return rms * softly_clipped * fades(count)


def excite(fields: Fields, canvas: Canvas) -> Drawn:
    if canvas.samples < _LEAST_SAMPLES:
        fields.reject("duration", f"give at least {_LEAST_SAMPLES / canvas.rate:g} s")
    random = np.random.default_rng(fields.integer("seed", 0))
    # A mirror creeps for as long as a voltage is held, so a long record has more rounds, not slower ones.
    rounds = max(canvas.samples // round(usual_duration(canvas.rate) * canvas.rate), 1)
    count = canvas.samples // rounds
    loops, holds, middle = (int(share * count) for share in (_LOOPS, _HOLDS, _MIDBAND))
    table = np.zeros((canvas.samples, canvas.axes))
    for axis in range(canvas.axes):
        slow = np.r_[slow_loops(loops, axis), creep_holds(holds, random)]
        for index in range(rounds):
            midband = _noise(middle, canvas.rate, TRACKED, _MIDBAND_RMS, random)
            broadband = _noise(count - len(slow) - middle, canvas.rate, np.inf, _BROADBAND_RMS, random)
            sign = (-1) ** index  # undoes the creep that the last round left
            table[index * count : (index + 1) * count, axis] = np.r_[sign * slow, midband, broadband]
    return Drawn(table)
