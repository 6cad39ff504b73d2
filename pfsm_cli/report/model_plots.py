"""Plots of a model, against the data where there is some."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import SymmetricalLogLocator
from scipy import signal

from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.files.frequency_response import FrequencyResponse
from pfsm_cli.identification.free_run import predict
from pfsm_cli.identification.records import Record
from pfsm_cli.model.hysteresis.series import apply_hysteresis
from pfsm_cli.model.mirror import Model
from pfsm_cli.report.canvas import (
    degrees_near,
    label,
    legend,
    log_axis,
    new_figure,
    time_plots,
    time_plots_height,
    unwrapped_degrees,
)
from pfsm_cli.rig import Rig

_MOST_SAMPLES = 100_000
_MOST_INPUTS = 6  # drawn in the frequency response
_NOTABLE = 0.15  # an output's weight in a direction, from which it is named
_DEPTH = 1e-4  # of the largest gain, to which the plot goes down
_SEGMENT = 512  # samples in each cross-spectrum
_DRIVEN = 1e-6  # of the input's strongest power, below which a frequency is not measured


def _directions(model: Model) -> Array:
    """(outputs, inputs): the unit vector along which each input moves the outputs.

    Seen along these, a mirror looks the same however its sensor is turned.
    """
    gain = model.static_gain()
    lengths = np.linalg.norm(gain, axis=0)
    return np.where(lengths > 0, gain / (lengths + 1e-300), np.eye(model.outputs, 1))


def _direction_name(direction: Array) -> str:
    """As in "x", "-y" or "0.71x -0.71y"."""
    names = axis_names(len(direction))
    terms = [(weight, name) for weight, name in zip(direction, names, strict=True) if abs(weight) > _NOTABLE]
    if len(terms) == 1:
        return "-" * bool(terms[0][0] < 0) + terms[0][1]
    return " ".join(f"{weight:+.2f}{name}" for weight, name in terms[:3]).removeprefix("+")


def _measured_loops(axes: Axes, model: Model, record: Record, residual: Array) -> None:
    """The first input over the slow start of the data, with the others' share of the motion taken out."""
    alone = np.tile(model.neutral, (len(record.inputs), 1)).astype(float)
    alone[:, 0] = record.inputs[:, 0]
    simulated = predict(model, alone, record.rate)
    direction = _directions(model)[:, 0]
    part = slice(len(alone) // 50, len(alone) // 3)
    axes.plot(alone[part, 0], (simulated + residual)[part] @ direction, "0.7", linewidth=2, label="data")
    axes.plot(alone[part, 0], simulated[part] @ direction, linewidth=0.6, label="model")
    axes.set(xlabel="x input (V)", ylabel=f"motion along {_direction_name(direction)} ({label(model.unit)})")
    legend(axes)


def _modelled_loops(axes: Axes, model: Model) -> None:
    """Five loops of falling amplitude."""
    progress = np.linspace(0, 1, 1000)[:, None]
    swing = (1 - progress) * np.sin(10 * np.pi * progress)
    u = model.neutral + swing * np.ptp(model.input_range, axis=1) / 2
    v = apply_hysteresis(model.hysteresis, model.input_range, model.neutral, u)
    for name, before, after in zip(axis_names(model.inputs), u.T, v.T, strict=True):
        axes.plot(before, after, label=name)
    axes.set(xlabel="input u (V)", ylabel="after hysteresis, v (V)")
    legend(axes)


def _measured_response(model: Model, record: Record) -> tuple[Array, Array]:
    """Hz and gain, by cross-spectra (the H1 estimate) from the hysteresis's output; only where the input has power."""
    v = apply_hysteresis(model.hysteresis, model.input_range, model.neutral, record.inputs)
    options = {"fs": record.rate, "nperseg": min(_SEGMENT, len(v) // 8), "axis": 0}
    frequencies, inputs = signal.csd(v[:, :, None], v[:, None, :], **options)
    crossed = signal.csd(v[:, :, None], record.outputs[:, None, :], **options)[1]
    power = np.einsum("fii->fi", inputs).real.min(axis=1)
    driven = (power > _DRIVEN * power.max()) & (frequencies > 0)
    return frequencies[driven], (np.linalg.pinv(inputs[driven]) @ crossed[driven]).transpose(0, 2, 1)


def _along_and_across(response: Array, direction: Array) -> tuple[Array, Array]:
    """One input's response, (frequencies, outputs), as its complex gain along `direction` and the size of the rest."""
    along = response @ direction
    return along, np.linalg.norm(response - along[:, None] * direction, axis=1)


def _response(gain: Axes, phase: Axes, model: Model, measured: tuple[Array, Array] | None) -> None:
    rate = model.rate or Rig.rate
    lowest, highest = rate / 1000, rate / 2 if model.rate else 2 * rate
    if measured and not model.rate:  # a sweep has a band of its own
        lowest, highest = measured[0][[0, -1]]
    # Even steps too, so that the phase is followed through a sharp resonance.
    frequencies = np.union1d(np.geomspace(lowest, highest, 400), np.linspace(lowest, highest, 1200))
    response = np.concatenate([model.response(part) for part in np.array_split(frequencies, 8)])
    largest = np.abs(response).max()
    for index, direction in enumerate(_directions(model).T[:_MOST_INPUTS]):
        colour, name = f"C{index}", axis_names(model.inputs)[index]
        along, across = _along_and_across(response[:, :, index], direction)
        degrees = unwrapped_degrees(along)
        gain.plot(frequencies, np.abs(along), colour, label=f"{name} → {_direction_name(direction)}")
        phase.plot(frequencies, degrees, colour)
        coupled = across.max() > 1e-6 * largest
        if coupled:
            gain.plot(frequencies, across, colour, linestyle="--", linewidth=0.6)
        if measured:
            dots: dict[str, Any] = {"color": colour, "marker": ".", "markersize": 2, "linestyle": "none"}
            at, gains = measured
            along, across = _along_and_across(gains[:, :, index], direction)
            gain.plot(at, np.abs(along), **dots)
            phase.plot(at, degrees_near(along, np.interp(at, frequencies, degrees)), **dots)
            if coupled:
                gain.plot(at, across, alpha=0.3, **dots)
    if len(model.uncertainty):
        gain.plot(*model.uncertainty.T, "k:", label="error")
    xlabel = "frequency (Hz); dots are data" if measured else "frequency (Hz)"
    gain.set(xlabel=xlabel + "; dashed is the motion across" * (model.outputs > 1))
    gain.set(ylabel=f"gain ({label(model.unit)}/V)")
    phase.set(xlabel=xlabel, ylabel="phase (degrees)")
    for axis in (gain.xaxis, gain.yaxis, phase.xaxis):
        log_axis(axis)
    gain.set_ylim(max(gain.get_ylim()[0], _DEPTH * largest), 2 * largest)
    legend(gain, columns=3)


def _roots(axes: Axes, model: Model) -> None:
    system = model.linear()
    zeros = system.zeros() if system.inputs == system.outputs else np.zeros(0)
    axes.plot(system.poles().real, system.poles().imag, "x", label="poles")
    axes.plot(zeros.real, zeros.imag, "o", fillstyle="none", label="zeros")
    if model.rate:
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
        axes.plot(circle.real, circle.imag, "0.7")
        axes.set(xlabel="real part of z", ylabel="imaginary part of z", xlim=(-2, 2), ylim=(-1.3, 1.3), aspect="equal")
    else:
        axes.set(xlabel="real part (rad/s)", ylabel="imaginary part (rad/s)")
        axes.set_xscale("symlog", linthresh=100)
        axes.xaxis.set_major_formatter("{x:.0e}")
        decades = SymmetricalLogLocator(base=10, linthresh=100)
        decades.set_params(numticks=5)
        axes.xaxis.set_major_locator(decades)
    legend(axes)


def _residuals(figure: FigureBase, model: Model, record: Record, residual: Array) -> None:
    time = np.arange(len(residual)) / record.rate
    for index, axes in enumerate(time_plots(figure, "residual", model.output_units)):
        axes.plot(time, residual[:, index], f"C{index % 10}", linewidth=0.5)


def model_figure(model: Model, data: Record | FrequencyResponse | None = None) -> Figure:
    """Hysteresis loops, frequency response, poles and zeros; with a record, its residuals too."""
    record = data if isinstance(data, Record) else None
    heights = [7, time_plots_height(model.outputs)] if record else [7]  # inches
    figure = new_figure(11, sum(heights))
    strips = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    strips[0].suptitle(label(model.name))
    plots = strips[0].subplot_mosaic([["loops", "gain"], ["roots", "phase"]])
    measured = (data.frequencies, data.gains) if isinstance(data, FrequencyResponse) else None
    if record:
        start = Record(record.inputs[:_MOST_SAMPLES], record.outputs[:_MOST_SAMPLES], record.rate)
        residual = start.outputs - predict(model, start.inputs, start.rate)
        if record.usable is not None:
            residual[~record.usable[:_MOST_SAMPLES]] = np.nan
        _residuals(strips[1], model, start, residual)
        _measured_loops(plots["loops"], model, start, residual)
        measured = _measured_response(model, start)
    else:
        _modelled_loops(plots["loops"], model)
    _response(plots["gain"], plots["phase"], model, measured)
    _roots(plots["roots"], model)
    return figure
