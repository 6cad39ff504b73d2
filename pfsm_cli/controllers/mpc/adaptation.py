"""`--adapt`: the prediction filter is designed again while the loop runs, for the disturbance that it now meets.

Each tick does three bounded things. It adds a sample to the spectrum (Welch's method on the last few blocks, each bin
by Goertzel's recursion). It does one slice of the design (wiener.py), whose taps always keep the margin. And it moves
the taps in use a little towards those, which keeps the margin too, since the set of safe taps is convex.

A mirror beyond the margin may still be harmed, and the supervisor then puts the plan's own taps back.
"""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.durations import ticks_in
from pfsm_cli.control.law import Ports
from pfsm_cli.control.settings import Tables
from pfsm_cli.controllers.mpc import laguerre
from pfsm_cli.controllers.mpc.laguerre import BINS, TAPS
from pfsm_cli.controllers.mpc.predictor import Filter
from pfsm_cli.controllers.mpc.receding_horizon import MpcLaw
from pfsm_cli.controllers.mpc.supervisor import ADAPTED_TAPS, Supervisor, is_on
from pfsm_cli.controllers.mpc.wiener import Wiener, make_wiener, work
from pfsm_cli.jit import kernel_part, records
from pfsm_cli.rig import Rig

_BLOCKS = 3  # in the spectrum; a line that has gone is forgotten after so many
_EASING = 0.01  # s in which the taps in use go most of the way to the wanted ones
_FLOOR = 1e-6  # rms, of the sensor's half range: so little disturbance is always assumed


class Block:
    tick: int  # in this block
    oldest: int  # block
    is_known: bool  # once a block has ended


class Spectrum(NamedTuple):
    """It is taken at `laguerre.spectrum_angles`, two points to a bin."""

    window: Array  # (block length,)
    recursion: Array  # (points,): 2 cos of each angle, less 2
    weights: Array  # (points,): from the density of change[0] to the disturbance's power, up to a factor
    sums: Array  # (channels, points): the recursion's two states
    differences: Array
    blocks: Array  # (_BLOCKS, channels, BINS): the power in each
    block: Array  # one `Block`
    floor: float


class Adaptation(NamedTuple):
    filter: Filter  # the one that the MPC uses
    planned_taps: Array
    spectrum: Spectrum
    wiener: Wiener
    supervisor: Supervisor
    easing: float  # of the way, per tick


def make_adaptation(mpc: MpcLaw, tables: Tables, rig: Rig) -> Adaptation:
    prediction_filter = mpc.predictor.filter
    pole, channels = prediction_filter.pole, rig.sensors
    angles, length = laguerre.spectrum_angles(pole), laguerre.block_length(pole)
    spectrum = Spectrum(
        window=np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2,  # Hann's
        recursion=-4 * np.sin(angles / 2) ** 2,
        weights=np.gradient(angles) / np.abs(laguerre.change_response(pole, angles)) ** 2,
        sums=np.zeros((channels, len(angles))),
        differences=np.zeros((channels, len(angles))),
        blocks=np.zeros((_BLOCKS, channels, BINS)),
        block=records(Block),
        floor=length * (_FLOOR * float(rig.half_range.min())) ** 2,
    )
    reach = tables["forecast_reach"] @ [1, 1j]
    wiener = make_wiener(pole, reach, tables["forecast_limits"], np.ones((channels, BINS)), prediction_filter.taps)
    planned_taps, easing = prediction_filter.taps.copy(), 1 / ticks_in(_EASING, rig)
    return Adaptation(prediction_filter, planned_taps, spectrum, wiener, mpc.supervisor, easing)


@kernel_part
def _add_sample(spectrum: Spectrum, channel: int, sample: float) -> None:
    """Goertzel's recursion in Reinsch's form, which stays accurate at low frequency in single precision."""
    sums, differences = spectrum.sums[channel], spectrum.differences[channel]
    for point in range(len(sums)):
        differences[point] += sample + spectrum.recursion[point] * sums[point]
        sums[point] += differences[point]


@kernel_part
def _take_power(spectrum: Spectrum, channel: int, point: int) -> float:
    """Read one point of the finished block's periodogram, and clear its recursion."""
    difference, recursion = spectrum.differences[channel, point], spectrum.recursion[point]
    older = spectrum.sums[channel, point] - difference
    spectrum.sums[channel, point] = spectrum.differences[channel, point] = 0.0
    squared_sine = -recursion * (1 + recursion / 4)
    density = (difference - recursion / 2 * older) ** 2 + squared_sine * older**2
    return spectrum.weights[point] * (density + spectrum.floor)


@kernel_part
def _finish_block(spectrum: Spectrum, power: Array) -> None:
    """Put this block's periodogram in place of the oldest, and set `power` to the sum of all."""
    block = spectrum.block[0]
    for channel in range(len(power)):
        lower_edge = 0.0
        for bin in range(BINS):
            middle = _take_power(spectrum, channel, 2 * bin)
            upper_edge = _take_power(spectrum, channel, 2 * bin + 1)
            spectrum.blocks[block.oldest, channel, bin] = middle + (lower_edge + upper_edge) / 2
            lower_edge = upper_edge
            power[channel, bin] = 0.0
            for each in range(_BLOCKS):
                power[channel, bin] += spectrum.blocks[each, channel, bin]
    block.oldest = (block.oldest + 1) % _BLOCKS
    block.is_known = True
    block.tick = 0


@kernel_part
def _ease_taps(taps: Array, wanted: Array, easing: float) -> None:
    for channel in range(len(taps)):
        for k in range(TAPS):
            taps[channel, k] += easing * (wanted[channel, k] - taps[channel, k])


@kernel_part
def adapt(adaptation: Adaptation, ports: Ports, skipped: int) -> int:
    """Call it on every tick, before the MPC's step."""
    spectrum, wiener = adaptation.spectrum, adaptation.wiener
    block = spectrum.block[0]
    # change[0] is a whitened disturbance, so slow motion leaks little into the bins.
    for channel in range(len(wiener.taps)):
        _add_sample(spectrum, channel, spectrum.window[block.tick] * adaptation.filter.change[channel, 0])
    block.tick += 1
    if block.tick == len(spectrum.window):
        _finish_block(spectrum, wiener.power)
    elif block.is_known:
        work(wiener)
    wanted = wiener.taps if is_on(adaptation.supervisor, ADAPTED_TAPS) else adaptation.planned_taps
    _ease_taps(adaptation.filter.taps, wanted, adaptation.easing)
    return 0
