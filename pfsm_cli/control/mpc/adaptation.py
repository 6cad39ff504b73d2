"""`--adapt`: the forecast filter is designed again while the loop runs, for the disturbance that it now meets.

Each tick does three bounded things. It adds a sample to the spectrum (Welch's method on the last few blocks, each bin
by Goertzel's recursion). It does one slice of the design (wiener.py), whose taps always keep the margin. And it moves
the taps in use a little towards those, which keeps the margin too, since the set of safe taps is convex.

A mirror beyond the margin may still be harmed. So when the error grows past what the plan's own taps gave, they are put
back for a trial. If the error then falls, the adapted taps were to blame, and stay out for a pause, which
grows each time.
"""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.mpc import laguerre
from pfsm_cli.control.mpc.forecast import Filter
from pfsm_cli.control.mpc.laguerre import BINS, TAPS
from pfsm_cli.control.mpc.law import MpcLaw
from pfsm_cli.control.mpc.learning import LearningLaw
from pfsm_cli.control.mpc.wiener import Wiener, make_wiener, work
from pfsm_cli.control.options import Tables
from pfsm_cli.jit import TINY, kernel_part, records
from pfsm_cli.rig import Rig

_BLOCKS = 3  # in the spectrum; a line that has gone is forgotten after so many
_EASING = 0.05  # of the way to the wanted taps, per tick
_SPANS = 4  # per block; the error is judged over each
_TOLERATED = 1.2  # squared error in a span, over the usual with the plan's taps
_SUSPICIOUS = 1.8  # the sum of what spans have had beyond that, in the same measure (Page's CUSUM test)
_GUILTY = 0.8  # the squared error in the trial, over that in the worst span before it, below which adapting did harm
_TRIAL_SPANS = 4  # the rest of this one, one to settle, and _MEASURED_SPANS
_MEASURED_SPANS = 2
_FIRST_PAUSE, _LONGEST_PAUSE = 2.0, 10_000.0  # spans
_PAUSE_GROWTH = 4.0  # after each harm
_FORGIVENESS = 0.99  # of the next pause, per span with the adapted taps
_FLOOR = 1e-6  # rms, of the sensor's half range: so little disturbance is always assumed


class Watch:
    span: int  # ticks
    tick: int  # in this span
    total: float  # squared error in this span
    usual: float  # the same for a whole span with the plan's taps, as the last trial found it
    excess: float  # the CUSUM
    before_trial: float  # the largest total since the CUSUM was last zero
    trial_spans: int  # still to go
    in_trial: float  # the largest total that this trial has measured
    paused_spans: int  # still to go
    next_pause: float  # spans


class Tally:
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
    tally: Array
    floor: float


class Adaptation(NamedTuple):
    filter: Filter  # the one that the MPC uses
    planned_taps: Array
    spectrum: Spectrum
    wiener: Wiener
    watch: Array


class AdaptiveLaw(NamedTuple):
    inner: MpcLaw | LearningLaw
    adaptation: Adaptation


def make_law(inner: MpcLaw | LearningLaw, tables: Tables, rig: Rig) -> AdaptiveLaw:
    forecast_filter = (inner.inner if isinstance(inner, LearningLaw) else inner).forecast.filter
    pole, channels = forecast_filter.pole, rig.sensors
    angles, length = laguerre.spectrum_angles(pole), laguerre.block_length(pole)
    spectrum = Spectrum(
        window=np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2,  # Hann's
        recursion=-4 * np.sin(angles / 2) ** 2,
        weights=np.gradient(angles) / np.abs(laguerre.change_response(pole, angles)) ** 2,
        sums=np.zeros((channels, len(angles))),
        differences=np.zeros((channels, len(angles))),
        blocks=np.zeros((_BLOCKS, channels, BINS)),
        tally=records(Tally),
        floor=length * (_FLOOR * float(rig.half_range.min())) ** 2,
    )
    reach = tables["forecast_reach"] @ [1, 1j]
    wiener = make_wiener(pole, reach, tables["forecast_limits"], np.ones((channels, BINS)), forecast_filter.taps)
    watch = records(Watch, span=length // _SPANS, trial_spans=_TRIAL_SPANS, next_pause=_FIRST_PAUSE)
    return AdaptiveLaw(inner, Adaptation(forecast_filter, forecast_filter.taps.copy(), spectrum, wiener, watch))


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
    tally = spectrum.tally[0]
    for channel in range(len(power)):
        lower_edge = 0.0
        for bin in range(BINS):
            middle = _take_power(spectrum, channel, 2 * bin)
            upper_edge = _take_power(spectrum, channel, 2 * bin + 1)
            spectrum.blocks[tally.oldest, channel, bin] = middle + (lower_edge + upper_edge) / 2
            lower_edge = upper_edge
            power[channel, bin] = 0.0
            for block in range(_BLOCKS):
                power[channel, bin] += spectrum.blocks[block, channel, bin]
    tally.oldest = (tally.oldest + 1) % _BLOCKS
    tally.is_known = True
    tally.tick = 0


@kernel_part
def _end_trial(watch: Watch) -> None:
    if watch.in_trial < _GUILTY * watch.before_trial:
        watch.paused_spans = int(watch.next_pause)
        watch.next_pause = min(_PAUSE_GROWTH * watch.next_pause, _LONGEST_PAUSE)
    watch.usual = watch.in_trial + TINY
    watch.in_trial = watch.before_trial = watch.excess = 0.0


@kernel_part
def _end_span(watch: Watch) -> None:
    if watch.trial_spans:
        if watch.trial_spans <= _MEASURED_SPANS:
            watch.in_trial = max(watch.in_trial, watch.total)
        watch.trial_spans -= 1
        if not watch.trial_spans:
            _end_trial(watch)
    elif watch.paused_spans:
        watch.paused_spans -= 1
    else:
        watch.excess = max(watch.excess + watch.total / watch.usual - _TOLERATED, 0.0)
        watch.before_trial = max(watch.before_trial, watch.total) if watch.excess > 0 else 0.0
        watch.next_pause = max(_FORGIVENESS * watch.next_pause, _FIRST_PAUSE)
    watch.tick = 0
    watch.total = 0.0


@kernel_part
def _is_trusted(watch: Watch, error: float) -> bool:
    """Take in one tick's squared error, and say whether the adapted taps are now to be used."""
    watch.total += error
    watch.tick += 1
    allowed = (_TOLERATED + _SUSPICIOUS - watch.excess) * watch.usual
    if not (watch.trial_spans or watch.paused_spans) and watch.total > allowed:
        watch.before_trial = max(watch.before_trial, watch.total)
        watch.trial_spans = _TRIAL_SPANS
    if watch.tick == watch.span:
        _end_span(watch)
    return not (watch.trial_spans or watch.paused_spans)


@kernel_part
def _ease_taps(taps: Array, wanted: Array) -> None:
    for channel in range(len(taps)):
        for k in range(TAPS):
            taps[channel, k] += _EASING * (wanted[channel, k] - taps[channel, k])


@kernel_part
def adapt(adaptation: Adaptation, angle: Array, targets: Array) -> None:
    """Call it on every tick, before the MPC's step."""
    spectrum, wiener = adaptation.spectrum, adaptation.wiener
    tally = spectrum.tally[0]
    for channel in range(len(angle)):  # change[0] is a whitened disturbance, so slow motion leaks little into the bins
        _add_sample(spectrum, channel, spectrum.window[tally.tick] * adaptation.filter.change[channel, 0])
    tally.tick += 1
    if tally.tick == len(spectrum.window):
        _finish_block(spectrum, wiener.power)
    elif tally.is_known:
        work(wiener)

    error = 0.0
    for sensor in range(len(angle)):
        error += (targets[0, sensor] - angle[sensor]) ** 2
    is_trusted = _is_trusted(adaptation.watch[0], error)
    _ease_taps(adaptation.filter.taps, wiener.taps if is_trusted else adaptation.planned_taps)
