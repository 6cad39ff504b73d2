"""The shapes themselves. Each reads its own settings and returns unit-amplitude samples."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pfsm_cli import maxima
from pfsm_cli.arrays import Array
from pfsm_cli.files.fields import Fields

_COSINE_THEN_SINE = np.array([0.25, 0])  # in cycles


class Canvas(NamedTuple):
    axes: int
    samples: int
    rate: float

    @property
    def time(self) -> Array:
        return np.arange(self.samples)[:, None] / self.rate


class Drawn(NamedTuple):
    table: Array  # (rows, axes)
    period: float | None = None  # in samples


def check_frequency(fields: Fields, key: str, frequencies: Array | float, rate: float) -> None:
    if not np.all((np.asarray(frequencies) > 0) & (np.asarray(frequencies) < rate / 2)):
        fields.reject(key, f"stay above 0 and below the Nyquist frequency, {rate / 2:g} Hz, or raise the rate")


def _simple_fraction(value: float) -> Fraction:
    """The simplest fraction within a part in 1e9."""
    candidates = (Fraction(value).limit_denominator(4**power) for power in range(60))
    return next((each for each in candidates if abs(each - value) <= 1e-9 * value), Fraction(value))


def _cycles(fields: Fields, frequencies: Array, canvas: Canvas) -> tuple[Array, float | None]:
    """Phase in cycles over one exact repeat, and the common period in samples.

    Frequencies that take too long to come round together are drawn for the duration, and have no period.
    """
    check_frequency(fields, "freq", frequencies, canvas.rate)
    steps = [_simple_fraction(frequency / canvas.rate) for frequency in frequencies]
    rows = math.lcm(*(step.denominator for step in steps))
    if rows > maxima.SAMPLES.most // 10:
        return canvas.time * frequencies, None
    turns = [int(step * rows) for step in steps]
    cycles = np.arange(rows)[:, None] * turns % rows / rows  # in whole numbers until the last, so it repeats exactly
    return cycles, rows / math.gcd(*turns)


def _phase(fields: Fields, axes: int, default: object = 0.0) -> Array:
    """In cycles; users give degrees."""
    return fields.per_axis("phase", axes, default) / 360


def _sine(cycles: Array) -> Array:
    return np.sin(2 * np.pi * cycles)


def _triangle(cycles: Array) -> Array:
    """In step with `_sine`."""
    return 1 - 4 * np.abs((cycles + 0.25) % 1 - 0.5)


def _need_two_axes(fields: Fields, canvas: Canvas) -> None:
    if canvas.axes != 2:
        fields.reject("shape", f"it needs 2 axes, not {canvas.axes}")


def hold(fields: Fields, canvas: Canvas) -> Drawn:
    """Stay at the offset."""
    if "amp" in fields:
        fields.reject("amp", "a hold has no amplitude; give its level as the offset")
    return Drawn(np.zeros((1, canvas.axes)))


def step(fields: Fields, canvas: Canvas) -> Drawn:
    duration = canvas.samples / canvas.rate
    at = fields.number("at", min(0.05, duration / 2), least=0, most=duration - 1 / canvas.rate)
    table = np.zeros((math.ceil(at * canvas.rate - 1e-9) + 1, canvas.axes))
    table[-1] = 1
    return Drawn(table)


def sine(fields: Fields, canvas: Canvas) -> Drawn:
    cycles, period = _cycles(fields, fields.per_axis("freq", canvas.axes), canvas)
    return Drawn(_sine(cycles + _phase(fields, canvas.axes)), period)


def triangle(fields: Fields, canvas: Canvas) -> Drawn:
    cycles, period = _cycles(fields, fields.per_axis("freq", canvas.axes), canvas)
    return Drawn(_triangle(cycles + _phase(fields, canvas.axes)), period)


def composite(fields: Fields, canvas: Canvas) -> Drawn:
    """The paper's Table 9. It gives no slope; the ramp here rises from zero to the amplitude."""
    _need_two_axes(fields, canvas)
    frequency = fields.per_axis("freq", 1, 100.0)
    check_frequency(fields, "freq", frequency, canvas.rate)
    table = _sine(canvas.time * frequency + _phase(fields, 2))
    table[:, "xy".index(fields.text("ramp", "x", choices=["x", "y"]))] = np.linspace(0, 1, canvas.samples)
    return Drawn(table)


def circle(fields: Fields, canvas: Canvas) -> Drawn:
    _need_two_axes(fields, canvas)
    cycles, period = _cycles(fields, fields.per_axis("freq", 1), canvas)
    return Drawn(_sine(cycles + _COSINE_THEN_SINE + _phase(fields, 2)), period)


def lissajous(fields: Fields, canvas: Canvas) -> Drawn:
    """Two frequencies; given one, Y runs at 3/2 of it."""
    _need_two_axes(fields, canvas)
    frequencies = fields.per_axis("freq", 2) * ([1, 1.5] if np.size(fields.values["freq"]) == 1 else 1)
    cycles, period = _cycles(fields, frequencies, canvas)
    return Drawn(_sine(cycles + _phase(fields, 2)), period)


def raster(fields: Fields, canvas: Canvas) -> Drawn:
    """X sweeps to and fro at `freq`, a line each way, while Y crosses once per `lines` lines and returns."""
    _need_two_axes(fields, canvas)
    frequencies = fields.per_axis("freq", 1) / [1, fields.integer("lines", 10, least=1)]
    cycles, period = _cycles(fields, frequencies, canvas)
    return Drawn(_triangle(cycles + _phase(fields, 2)), period)


def spiral(fields: Fields, canvas: Canvas) -> Drawn:
    """Out from the centre in `turns` turns at `freq`, and back in."""
    _need_two_axes(fields, canvas)
    frequencies = fields.per_axis("freq", 1) / [1, 2 * fields.integer("turns", 5, least=1)]
    cycles, period = _cycles(fields, frequencies, canvas)
    radius = (1 + _triangle(cycles[:, 1:] - 0.25)) / 2
    return Drawn(radius * _sine(cycles[:, :1] + _COSINE_THEN_SINE + _phase(fields, 2)), period)


def chirp(fields: Fields, canvas: Canvas) -> Drawn:
    """A linear sweep from `freq` to `to`."""
    start, end = fields.per_axis("freq", canvas.axes, 1.0), fields.number("to", canvas.rate / 10)
    check_frequency(fields, "freq", start, canvas.rate)
    check_frequency(fields, "to", end, canvas.rate)
    sweep_rate = (end - start) * canvas.rate / canvas.samples  # Hz/s
    cycles = canvas.time * (start + sweep_rate * canvas.time / 2)
    return Drawn(_sine(cycles + _phase(fields, canvas.axes)))
