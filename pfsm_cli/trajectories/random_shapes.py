"""Shapes with random phases: a multisine to measure a loop with, and synthetic jitter to disturb it with.

Each is one period long, and is made from its spectrum, so that it repeats without a jump.
"""

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.files.fields import Fields
from pfsm_cli.trajectories.waveforms import Canvas, Drawn, check_frequency

_USUAL_CORNER = 5.0  # Hz; measured jitter of telescopes and aircraft has most of its power below this
_USUAL_LINE_SHARE = 0.5
_USUAL_TOP = 0.4  # of the rate
_MULTISINE_PERIODS = 4  # one to settle, and three to average
_LEAST_PERIOD = 16  # samples


def _phasors(random: np.random.Generator, shape: tuple[int, ...]) -> Array:
    return np.exp(2j * np.pi * random.random(shape))


def _unit_rms(spectrum: Array, samples: int) -> Array:
    values = np.fft.irfft(spectrum, samples, axis=0)
    return values / values.std(axis=0)


def _check_length(fields: Fields, canvas: Canvas, least: int) -> None:
    if canvas.samples < least:
        fields.reject("duration", f"give at least {least / canvas.rate:g} s")


def multisine(fields: Fields, canvas: Canvas) -> Drawn:
    """Tones from `freq` to `to`, with equal power in each octave. The peak is the amplitude."""
    _check_length(fields, canvas, _MULTISINE_PERIODS * _LEAST_PERIOD)
    period = canvas.samples // _MULTISINE_PERIODS
    frequencies = np.fft.rfftfreq(period, 1 / canvas.rate)
    lowest, highest = fields.per_axis("freq", 1, frequencies[1])[0], fields.number("to", _USUAL_TOP * canvas.rate)
    check_frequency(fields, "freq", lowest, canvas.rate)
    check_frequency(fields, "to", highest, canvas.rate)
    in_band = (lowest <= frequencies) & (frequencies <= highest)
    if not in_band.any():
        fields.reject("to", f"give a band above {lowest:g} Hz that is at least {frequencies[1]:g} Hz wide")
    random = np.random.default_rng(fields.integer("seed", 0))
    spectrum = np.zeros((len(frequencies), canvas.axes), dtype=complex)
    spectrum[in_band] = _phasors(random, (in_band.sum(), canvas.axes)) / np.sqrt(frequencies[in_band, None])
    table = _unit_rms(spectrum, period)
    return Drawn(table / np.abs(table).max(axis=0), period)


def jitter(fields: Fields, canvas: Canvas) -> Drawn:
    """Broadband noise, flat up to `corner` and then falling as 1/f², plus vibration lines at `freq`.

    The amplitude is the rms. The lines have `line_share` of the power, and each is moved to the nearest frequency
    that fits the duration a whole number of times.
    """
    _check_length(fields, canvas, _LEAST_PERIOD)
    lines = np.asarray(fields.array("freq", (None,), []))
    check_frequency(fields, "freq", lines, canvas.rate)
    corner = fields.number("corner", _USUAL_CORNER, above=0)
    check_frequency(fields, "corner", corner, canvas.rate)
    line_share = fields.number("line_share", _USUAL_LINE_SHARE, least=0, most=1)
    random = np.random.default_rng(fields.integer("seed", 0))
    frequencies = np.fft.rfftfreq(canvas.samples, 1 / canvas.rate)

    white = np.fft.rfft(random.standard_normal((canvas.samples, canvas.axes)), axis=0)
    white[0] = 0
    table = _unit_rms(white * frequencies[1] ** 2 / (corner**2 + frequencies[:, None] ** 2), canvas.samples)
    if len(lines):
        tones = np.zeros_like(white)
        bins = np.clip(np.rint(lines / frequencies[1]).astype(int), 1, len(frequencies) - 2)
        tones[bins] = _phasors(random, (len(bins), canvas.axes))
        table = np.sqrt(1 - line_share) * table + np.sqrt(line_share) * _unit_rms(tones, canvas.samples)
    return Drawn(table / table.std(axis=0), canvas.samples)
