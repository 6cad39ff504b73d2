"""What a record's inputs are able to show."""

import numpy as np
from scipy import fft

from pfsm_cli.arrays import Array
from pfsm_cli.identification.dataset import Dataset, Stretch

FAIR_SHARE = 1 / 8  # of the band: an input that covers less may show no dynamics
_BANDS = 64
_AUDIBLE = 1e-6  # share of the power
_FALLEN = 0.1  # of the median band's power
_TONE_WIDTH = 0.25  # to either side of its frequency; a tone whose amplitude varies is spread that far
_TONE_SHARE = 0.95


def power_spectrum(signals: Array, length: int) -> Array:
    """Welch's estimate over segments of `length` samples; shape (lines, columns). White noise gives its variance."""
    window = np.hanning(length + 2)[1:-1] ** 2  # squared, for less leakage
    segments = np.lib.stride_tricks.sliding_window_view(signals, length, axis=0)[:: max(length // 4, 1)]
    return np.mean(np.abs(fft.rfft(segments * window)) ** 2, axis=0).T / np.sum(window**2)


def _input_spectrum(stretches: list[Stretch]) -> Array:
    """Shape (bands, inputs), from zero to the Nyquist frequency."""
    length = min(2 * _BANDS, *(len(stretch.inputs) for stretch in stretches))
    return np.sum([power_spectrum(s.drive - s.drive.mean(axis=0), length) for s in stretches], axis=0)


def top_of_band(stretches: list[Stretch]) -> float:
    """The frequency, in rad per sample, above which the inputs fall away."""
    power = _input_spectrum(stretches).sum(axis=1)
    frequencies = np.linspace(0, np.pi, len(power))
    return float(frequencies[power >= _FALLEN * np.median(power)].max())


def covers_band(stretches: list[Stretch], share: float) -> bool:
    """Whether every input has power over this share of the band up to the Nyquist frequency."""
    power = _input_spectrum(stretches)
    return bool((power > _AUDIBLE * power.sum(axis=0)).sum(axis=0).min() >= share * _BANDS)


def is_one_tone(data: Dataset) -> bool:
    """Whether some input has the same single frequency in every record."""
    length = min(len(stretch.inputs) for stretch in data.driven)
    from_an_end = np.minimum(np.arange(length), np.arange(length)[::-1]) / length
    window = np.minimum(10 * from_an_end, 1)[:, None]  # nearly flat, so that all of a sweep counts
    inputs = [stretch.drive[-length:] - stretch.drive[-length:].mean(axis=0) for stretch in data.driven]
    power = np.sum([np.abs(fft.rfft(each * window, axis=0)) ** 2 for each in inputs], axis=0)
    peaks = power.argmax(axis=0)
    near = np.abs(np.arange(len(power))[:, None] - peaks) <= _TONE_WIDTH * peaks + 3  # the window's own width
    return bool(((power * near).sum(axis=0) > _TONE_SHARE * power.sum(axis=0)).any())
