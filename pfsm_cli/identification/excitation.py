"""What a record's inputs are able to show."""

from collections.abc import Callable

import numpy as np
from scipy import fft, signal

from pfsm_cli.arrays import Array
from pfsm_cli.identification.dataset import Dataset, Stretch

FAIR_SHARE = 1 / 8  # of the band: an input that covers less may show no dynamics
_BANDS = 64
_AUDIBLE = 1e-6  # share of the power
_FALLEN = 0.1  # of the median band's power
_TONE_WIDTH = 0.25  # to either side of its frequency; a tone whose amplitude varies is spread that far
_TONE_SHARE = 0.95


def welch(signals: Array, window: Array, detrend: Callable[[Array], Array] | bool = False) -> Array:
    """Welch's estimate; shape (lines, columns). It is the two-sided density, so white noise gives its variance."""
    length = len(window)
    overlap = length - max(length // 4, 1)
    _, density = signal.welch(signals.T, window=window, noverlap=overlap, detrend=detrend, return_onesided=False)
    return np.asarray(density[:, : length // 2 + 1].T)


def power_spectrum(signals: Array, length: int) -> Array:
    """Over segments of `length` samples. Hann's window is squared, for less leakage."""
    return welch(signals, np.hanning(length + 2)[1:-1] ** 2)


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
