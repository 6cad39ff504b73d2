"""How many volts the feedback may spend on a unit of reading, at each frequency.

What it reads besides the mirror is the sensor's noise and the disturbance. The voltage that answers those must leave
the range and the amplifier's current to the reference.
"""

from typing import NamedTuple

import numpy as np
from scipy import signal

from pfsm_cli.arrays import Array
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig

BOUNDS = ("noise", "headroom", "amplifier")
_FOR_NOISE = 0.05  # of half the voltage range, as an rms
_TRAVEL_FOR_NOISE = 0.025  # of the amplifier's; with more, the noise rings a piezo's light modes between the readings
_PER_OCTAVE = 0.25  # of half the voltage range, and of the amplifier's travel, as an rms; peaks are three times that
_SEGMENT = 2048  # samples
_STILL = 1e-100  # in place of no disturbance, which cannot be divided by


class Budget(NamedTuple):
    """The sensors' values are in their units."""

    half_range: float  # piezo V
    travel: float  # piezo V per tick
    rate: float  # Hz
    noise: Array  # (sensors,), rms
    disturbance: Array | None  # (samples, sensors), at that rate


def make_budget(model: Model, rig: Rig, jitter: Array | None) -> Budget:
    """Without `jitter`, the disturbance is that which the model has seen."""
    return Budget(
        half_range=float(np.ptp(rig.voltage_range)) / 2,
        travel=min(rig.most_travel, rig.slew_per_tick),
        rate=rig.rate,
        noise=np.maximum(model.noise, rig.resolution / np.sqrt(12)),
        disturbance=model.disturbance if jitter is None else jitter,
    )


def _rms_per_octave(record: Array, cycles: Array) -> Array:
    """Shape (channels, frequencies), about each of these frequencies over the rate."""
    lines, density = signal.welch(record.T, nperseg=min(_SEGMENT, len(record)))
    power_below = np.cumsum(density, axis=1) * lines[1]
    edges = np.outer([2**-0.5, 2**0.5], cycles)
    return np.sqrt([np.diff(np.interp(edges, lines, channel), axis=0)[0] for channel in power_below])


def most_volts(budget: Budget, to_channels: Array, frequencies: Array) -> Array:
    """Piezo V per unit of each channel, shape (BOUNDS, channels, frequencies)."""
    cycles = frequencies / budget.rate
    noise = np.sqrt(to_channels**2 @ budget.noise**2)[:, None]
    per_octave = np.full((len(noise), len(cycles)), _STILL)
    if budget.disturbance is not None:
        per_octave += _rms_per_octave(budget.disturbance @ to_channels.T, cycles)
    change_per_tick = 2 * np.sin(np.pi * cycles) * per_octave
    return np.array(
        [
            _FOR_NOISE * budget.half_range / noise * np.ones_like(cycles),
            _PER_OCTAVE * budget.half_range / per_octave,
            budget.travel * np.minimum(_PER_OCTAVE / change_per_tick, _TRAVEL_FOR_NOISE / (2**0.5 * noise)),
        ]
    )
