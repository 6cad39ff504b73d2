"""Plots of a model, against the data where there is some."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import signal

from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.identification.free_run import predict
from pfsm_cli.identification.records import Record
from pfsm_cli.model.hysteresis import apply_hysteresis
from pfsm_cli.model.mirror import Model
from pfsm_cli.report.canvas import label, legend, log_axis, new_figure
from pfsm_cli.rig import Rig

_MOST_SAMPLES = 100_000


def _loops(axes: Any, model: Model, record: Record | None, simulated: Array) -> None:
    """The first axis: over the slow start of the data, or else along loops of falling amplitude."""
    if record:
        part = slice(len(simulated) // 50, len(simulated) // 3)
        axes.plot(record.inputs[part, 0], record.outputs[part, 0], "0.7", linewidth=2, label="data")
        axes.plot(record.inputs[part, 0], simulated[part, 0], linewidth=0.6, label="model")
        axes.set(xlabel="x input (V)", ylabel=f"x output ({label(model.output_units[0])})")
    else:
        swing = np.linspace(1, 0, 1000)[:, None] * np.sin(np.linspace(0, 10 * np.pi, 1000))[:, None]
        u = model.neutral + swing * np.ptp(model.input_range, axis=1) / 2
        v = apply_hysteresis(model.hysteresis, model.input_range, model.neutral, u)
        axes.plot(u, v, label=axis_names(model.inputs) if model.inputs > 1 else "x")
        axes.set(xlabel="input u (V)", ylabel="after hysteresis, v (V)")
    legend(axes)


def _measured_response(model: Model, record: Record) -> tuple[Array, Array]:
    """By cross-spectra, from the hysteresis's output; only where the input has power."""
    v = apply_hysteresis(model.hysteresis, model.input_range, model.neutral, record.inputs)
    options = {"fs": record.rate, "nperseg": min(512, len(v) // 8), "axis": 0}
    frequencies, inputs = signal.csd(v[:, :, None], v[:, None, :], **options)
    crossed = signal.csd(v[:, :, None], record.outputs[:, None, :], **options)[1]
    power = np.einsum("fii->fi", inputs).real.min(axis=1)
    driven = (power > 1e-6 * power.max()) & (frequencies > 0)
    return frequencies[driven], (np.linalg.pinv(inputs[driven]) @ crossed[driven]).transpose(0, 2, 1)


def _response(gain: Any, phase: Any, model: Model, record: Record | None) -> None:
    rate, names = model.rate or Rig.rate, axis_names(max(model.inputs, model.outputs))
    frequencies = np.geomspace(rate / 1000, rate / 2 if model.rate else 2 * rate, 600)
    response, measured = model.response(frequencies), record and _measured_response(model, record)
    for index, (i, j) in enumerate(np.ndindex(min(model.outputs, 3), min(model.inputs, 3))):
        if response[:, i, j].any():
            gain.plot(frequencies, np.abs(response[:, i, j]), f"C{index}", label=f"{names[j]}→{names[i]}")
        if measured:
            gain.plot(measured[0], np.abs(measured[1][:, i, j]), f"C{index}.", markersize=2, alpha=0.5)
        if i == j:
            phase.plot(frequencies, np.angle(response[:, i, j], deg=True), f"C{index}")
            if measured:
                phase.plot(measured[0], np.angle(measured[1][:, i, j], deg=True), f"C{index}.", markersize=2)
    if len(model.uncertainty):
        gain.plot(*model.uncertainty.T, "k:", label="error")
    xlabel = "frequency (Hz); dots are data" if record else "frequency (Hz)"
    gain.set(xlabel=xlabel, ylabel=f"gain ({label(model.unit)}/V)")
    phase.set(xlabel=xlabel, ylabel="phase (degrees)")
    for axis in (gain.xaxis, gain.yaxis, phase.xaxis):
        log_axis(axis)
    gain.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=5, frameon=False, borderaxespad=0)


def _roots(axes: Any, model: Model) -> None:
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
        axes.xaxis.get_major_locator().set_params(numticks=6)
    legend(axes)


def model_figure(model: Model, record: Record | None = None) -> Figure:
    """Hysteresis loops, frequency response, poles and zeros; with a record, its residuals too."""
    figure = new_figure(11, 9 if record else 7)
    figure.suptitle(label(model.name))
    layout: Any = [["loops", "gain"], ["roots", "phase"]]
    if record:
        layout.append(["residual", "residual"])
    plots = figure.subplot_mosaic(layout)
    simulated = np.zeros(0)
    if record:
        record = Record(
            record.inputs[:_MOST_SAMPLES], record.outputs[:_MOST_SAMPLES], record.rate, usable=record.usable
        )
        simulated = predict(model, record.inputs, record.rate)
        residual = record.outputs - simulated
        if record.usable is not None:
            residual[~record.usable[:_MOST_SAMPLES]] = np.nan
        for name, column in zip(axis_names(model.outputs), residual.T, strict=True):
            plots["residual"].plot(np.arange(len(column)) / record.rate, column, label=name, linewidth=0.5, alpha=0.8)
        plots["residual"].set(xlabel="time (s)", ylabel=f"data less model ({label(model.unit)})")
        legend(plots["residual"])
    _loops(plots["loops"], model, record, simulated)
    _response(plots["gain"], plots["phase"], model, record)
    _roots(plots["roots"], model)
    return figure
