"""The prediction filter H, which turns the disturbance seen so far into the one to cancel next. One per channel.

    level        = (1 - a) / (1 - a z⁻¹) disturbance       a low-pass
    change[0]    = (1 - z⁻¹) / (1 - a z⁻¹) level           how fast that moves
    change[k]    = A change[k - 1]                         A = (z⁻¹ - a) / (1 - a z⁻¹), an all-pass
    predicted    = level + Σ taps[k] change[k]

This is a Laguerre filter with pole a: an FIR filter whose delays are longer at low frequency, so that few taps reach
far back. At a = 0 it is a plain FIR filter. Whatever the taps, a steady disturbance is predicted exactly, which is
the loop's integral action.
"""

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.model.linear import StateSpace

TAPS = 32
BINS = 128  # frequencies at which the taps are designed; four per tap leave little room for a peak between them
FACES = 12  # of the polygon that holds the loop's response at each of them (wiener.py)


def warped(pole: float, angles: Array) -> Array:
    """The phase lag of A at these frequencies in rad per sample. With the pole negated, it is the inverse."""
    return angles + 2 * np.arctan2(pole * np.sin(angles), 1 - pole * np.cos(angles))


def bin_angles(pole: float) -> Array:
    """The design frequencies in rad per sample. They are evenly spaced in the lag of A."""
    return warped(-pole, np.pi * (np.arange(BINS) + 0.5) / BINS)


def level_response(pole: float, angles: Array) -> Array:
    return (1 - pole) / (1 - pole * np.exp(-1j * angles))


def change_response(pole: float, angles: Array) -> Array:
    """From the disturbance to change[0]."""
    return level_response(pole, angles) ** 2 * (1 - np.exp(-1j * angles)) / (1 - pole)


def spectrum_angles(pole: float) -> Array:
    """Where a spectrum is taken, in rad per sample: at each bin, and then at its upper edge."""
    return warped(-pole, np.pi * np.arange(1, 2 * BINS + 1) / (2 * BINS))


def block_length(pole: float) -> int:
    """Samples from which one spectrum is taken. Its resolution suits the bins where feedback is of most use."""
    stretch = (1 + pole) / (1 - pole)  # the delay of A at low frequency, in samples
    return round(4 * BINS * max(1, stretch / 5))


def filter_system(pole: float, taps: Array, period: float | None) -> StateSpace:
    """One channel's H. The state is [level; change] as the last tick left them."""
    states = 1 + len(taps)
    signals = np.eye(states + 1)
    old_level, old_change, disturbance = signals[0], signals[1:-1], signals[-1]
    level = pole * old_level + (1 - pole) * disturbance
    change = [pole * old_change[0] + level - old_level]
    for k in range(1, len(taps)):
        change.append(old_change[k - 1] + pole * (old_change[k] - change[-1]))
    stepped = np.vstack([level, *change])
    predicted = np.r_[1, taps][None] @ stepped
    return StateSpace(stepped[:, :states], stepped[:, states:], predicted[:, :states], predicted[:, states:], period)
