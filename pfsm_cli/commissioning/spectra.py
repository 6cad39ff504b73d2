"""Spectra in the bands that commissioning works in, and noise with a given one.

Throughout the package, angles are shares of each sensor's half range, and moves are piezo V from neutral. A spectrum
has a row per band, and is scaled so that its mean is the signal's variance.
"""

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.errors import DeviceError
from pfsm_cli.identification.excitation import welch
from pfsm_cli.identification.records import Record
from pfsm_cli.inputs.intensity import RAIL
from pfsm_cli.rig import Rig
from pfsm_cli.trajectories.excitation import fades

_SEGMENT = 0.064  # s; bands of 16 Hz
_LEAST_SEEN = 0.25  # share of a record's ticks


def slowness(rig: Rig) -> float:
    """Times and frequencies here suit 2 kHz or more. A slower loop needs this much longer for its samples."""
    return max(Rig.rate / rig.rate, 1.0)


def ticks(rig: Rig, seconds: float) -> int:
    return round(seconds * slowness(rig) * rig.rate)


def bands(rig: Rig) -> Array:
    """Their centres, as the Hz that they would be at in a loop of 2 kHz or more."""
    return np.fft.rfftfreq(ticks(rig, _SEGMENT), 1 / (rig.rate * slowness(rig)))


def _shares(record: Record, rig: Rig) -> Array:
    return (record.outputs - rig.angle_range.mean(axis=0)) / rig.half_range


def has_reading(record: Record, rig: Rig) -> Array:
    """False where a tick was missed or the beam was blocked. A clipped reading counts: it shows the sensor's end."""
    assert record.usable is not None
    return record.usable | (np.abs(_shares(record, rig)) > RAIL).any(axis=1)


def angles_of(record: Record, rig: Rig) -> Array:
    """From the middle of each sensor's range, interpolated where there is no reading."""
    angles, known = _shares(record, rig), np.flatnonzero(has_reading(record, rig))
    if len(known) < _LEAST_SEEN * len(angles):
        raise DeviceError(f"{record.name}: most ticks have no reading; check the beam, and commission again.")
    return np.column_stack([np.interp(np.arange(len(angles)), known, column[known]) for column in angles.T])


def spectrum_of(signals: Array, rig: Rig, slow: bool = True) -> Array:
    """Welch's estimate, with a Hann window; shape (bands, columns). Without `slow`, each segment loses its mean."""
    window = np.hanning(ticks(rig, _SEGMENT))

    def less_mean(segments: Array) -> Array:
        return np.asarray(segments - np.average(segments, axis=-1, weights=window, keepdims=True))

    return welch(signals - signals.mean(axis=0), window, detrend=False if slow else less_mean)


def filtered(signals: Array, gains: Array) -> Array:
    """With no phase shift; `gains` has one value per band."""
    cycles = np.fft.rfftfreq(len(signals))
    each_line = np.interp(cycles, np.linspace(0, 0.5, len(gains)), gains)
    return np.fft.irfft(np.fft.rfft(signals, axis=0) * each_line[:, None], len(signals), axis=0)


def noise_with(spectrum: Array, samples: int, columns: int, random: np.random.Generator) -> Array:
    """Independent random-phase multisines, which fade in and out."""
    phases = np.exp(2j * np.pi * random.random((samples // 2 + 1, columns)))
    phases[0] = 0
    white = np.fft.irfft(phases, samples, axis=0)
    return filtered(white / white.std(axis=0), np.sqrt(spectrum)) * fades(samples)[:, None]
