"""Designs the MPC's feedback: the prediction filter that leaves least of a disturbance, within the margin."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import signal

from pfsm_cli.arrays import Array
from pfsm_cli.control.settings import Tables
from pfsm_cli.controllers.mpc import laguerre
from pfsm_cli.controllers.mpc.predictor_margin import Allowed, at_bins
from pfsm_cli.controllers.mpc.wiener import make_wiener, take_steps
from pfsm_cli.rig import Rig
from pfsm_cli.trajectories.excitation import as_if_at_2_khz

# The Laguerre poles to try, by how many samples each tap delays low frequencies. A mirror that is slow beside the loop
# needs the long ones.
_STRETCHES = np.array([1, 1.8, 3, 5, 8, 14, 25, 60])
_NEWTON_STEPS = 40  # about 15 are needed
_INSIDE = 1e-9  # excess over the polygons that is rounding
_ADAPTING_DELAY = 1.8e-3  # s per tap, at least, for a plan that adapts: it suits lines of tens to hundreds of Hz

# With no record, the disturbance is assumed to fall as 1/f², and as 1/f⁴ below one frequency. Near the Nyquist
# frequency it levels off, as the sensor's noise does.
_STEEP_BELOW, _SLOWEST = 20.0, 2.0  # Hz, in a loop of 2 kHz or more; it is level below the second
_LEVEL_ABOVE = 0.3  # of the rate
_UNFORESEEN = 1e-3  # share of the power of a record's differences that is added in the assumed shape


class _Design(NamedTuple):
    cost: float  # the mean squared residual, up to a factor that is the same for every pole
    pole: float
    taps: Array
    reach: Array
    limits: Array


def _assumed_density(angles: Array, rate: float) -> Array:
    frequencies, rate = as_if_at_2_khz(angles / (2 * np.pi), rate), max(rate, Rig.rate)
    falling = 1 / (frequencies**2 + _SLOWEST**2)
    return rate**2 * falling * (1 + _STEEP_BELOW**2 * falling) + 1 / _LEVEL_ABOVE**2


def _recorded_power(record: Array, pole: float) -> Array:
    """In each bin, shape (channels, BINS), by Welch's method on the differences, much as `--adapt` does it.

    The blocks are short enough to widen each line, so a line that later wanders a little is still cancelled.
    """
    length = min(laguerre.block_length(pole), len(record) - 1)
    cycles, density = signal.welch(np.diff(record, axis=0).T, nperseg=length, nfft=8 * length, detrend=False)
    angles = laguerre.bin_angles(pole)
    fine = 2 * np.pi * cycles
    # Each frequency's power is shared between the two nearest bins, which keeps a line's place.
    place = np.interp(fine, angles, np.arange(laguerre.BINS))
    shares = np.maximum(1 - np.abs(place[:, None] - np.arange(laguerre.BINS)), 0)
    return density @ shares * fine[1] / (2 * np.sin(angles / 2)) ** 2


def _power(record: Array | None, pole: float, channels: int, rate: float) -> Array:
    """The disturbance's power in each bin."""
    angles = laguerre.bin_angles(pole)
    assumed = np.gradient(angles) * _assumed_density(angles, rate)
    if record is None:
        return np.tile(assumed, (channels, 1))
    recorded = _recorded_power(record, pole)
    return recorded + assumed * _UNFORESEEN * (recorded @ angles**2).mean() / (assumed @ angles**2)


def _design(allowed: Allowed, record: Array | None, pole: float, rate: float) -> _Design:
    """The cost is infinite if no filter with this pole keeps the margin."""
    reach, limits = at_bins(allowed, pole)
    power = _power(record, pole, len(reach), rate)
    wiener = make_wiener(pole, reach, limits, power, np.zeros((len(reach), laguerre.TAPS)))
    take_steps(wiener, _NEWTON_STEPS)
    cost = wiener.standing["cost"].sum()
    is_inside = wiener.standing["excess"].max() < _INSIDE and np.isfinite(cost)
    return _Design(cost if is_inside else np.inf, pole, wiener.taps, reach, limits)


def _as_tables(design: _Design, to_channels: Array, adapt: bool) -> Tables:
    tables = {"to_channels": to_channels, "forecast_pole": np.array(design.pole), "forecast_taps": design.taps}
    if adapt:
        tables["forecast_reach"] = np.stack([design.reach.real, design.reach.imag], axis=-1)
        tables["forecast_limits"] = design.limits
    return tables


def predictor_designs(allowed: Allowed, jitter: Array | None, adapt: bool, rate: float) -> Iterator[Tables]:
    """The tables of each predictor that keeps within `allowed`. `jitter` is (samples, sensors).

    The best comes first. For a plan that adapts, the shortest delay does, so the others are designed only if asked for.
    """
    record = None if jitter is None else jitter @ allowed.to_channels.T
    shortest = np.clip(_ADAPTING_DELAY * rate, _STRETCHES[0], _STRETCHES[-1])
    stretches = np.r_[shortest, _STRETCHES[shortest < _STRETCHES]] if adapt else _STRETCHES
    designs = (_design(allowed, record, pole, rate) for pole in (stretches - 1) / (stretches + 1))
    for design in designs if adapt else sorted(designs, key=lambda design: design.cost):
        if np.isfinite(design.cost):
            yield _as_tables(design, allowed.to_channels, adapt)
