"""Bode plots of the closed loop: lines for what a plan predicts, and dots for what a run measured."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.control.plan import Plan
from pfsm_cli.errors import InputError
from pfsm_cli.report.canvas import WIDTH, degrees_near, label, log_axis, new_figure, unwrapped_degrees
from pfsm_cli.report.loop_curves import LoopCurves, predicted_curves

HEIGHT = 5.2  # inches
_TITLES = {
    "sensitivity": "sensitivity: disturbance to reading",
    "tracking": "tracking: reference to reading",
    "loop_gain": "loop gain",
}
_PHASE_AT_START = {"sensitivity": 90, "tracking": 0, "loop_gain": -90}  # with one integrator; two add 90° more
_DEEPEST = -60  # dB
_MOST_DEGREES = 400  # past a turn the phase tells nothing, and where the gain is next to none it winds on and on
_LEAST_SPAN = 2  # dB or degrees, so that a flat curve looks flat


def _decibels(gains: Array) -> Array:
    return 20 * np.log10(np.abs(gains) + 1e-12)


def _widen(axes: Axes) -> None:
    low, high = axes.get_ylim()
    more = max(_LEAST_SPAN - (high - low), 0) / 2
    axes.set_ylim(low - more, high + more)


def _bode(gain: Axes, phase: Axes, key: str, predicted: LoopCurves | None, measured: LoopCurves | None) -> None:
    sensors = max(curves.tracking.shape[1] for curves in (predicted, measured) if curves)
    for axis, name in enumerate(axis_names(sensors)):
        colour, expected = f"C{axis}", None
        if predicted:
            gains = getattr(predicted, key)[:, axis]
            degrees = unwrapped_degrees(gains)
            degrees += 360 * np.rint((_PHASE_AT_START[key] - degrees[0]) / 360)
            dashes = "--" if axis % 2 else "-"  # the axes are often alike, and would hide each other
            gain.plot(predicted.frequencies, _decibels(gains), colour, linestyle=dashes, label=f"{name}, predicted")
            phase.plot(predicted.frequencies, degrees, colour, linestyle=dashes)
            expected = np.interp(measured.frequencies, predicted.frequencies, degrees) if measured else None
        if measured:
            gains = getattr(measured, key)[:, axis]
            dots = colour + ("x" if axis % 2 else "+")
            degrees = degrees_near(gains, np.zeros(len(gains)) if expected is None else expected)
            gain.plot(measured.frequencies, _decibels(gains), dots, markersize=3, label=f"{name}, measured")
            phase.plot(measured.frequencies, degrees, dots, markersize=3)
    gain.axhline(0, color="0.4", linewidth=0.6)
    gain.set_title(_TITLES[key], fontsize="medium")
    gain.set_ylim(bottom=max(gain.get_ylim()[0], _DEEPEST))
    phase.set_xlabel("frequency (Hz)")
    low, high = phase.get_ylim()
    phase.set_ylim(max(low, -_MOST_DEGREES), min(high, _MOST_DEGREES))
    _widen(gain)
    _widen(phase)


def draw_loop(figure: FigureBase, predicted: LoopCurves | None, measured: LoopCurves | None) -> None:
    """At least one of the two must be given. With no prediction, only tracking can have been measured."""
    keys = list(_TITLES) if predicted else ["tracking"]
    gains, phases = figure.subplots(2, len(keys), sharex=True, squeeze=False, height_ratios=[3, 2])
    if predicted and predicted.tracking.shape[1] > 1:
        worst = _decibels(predicted.largest_sensitivity)
        gains[0].plot(predicted.frequencies, worst, "0.75", linewidth=2.5, label="worst direction")
    for key, gain, phase in zip(keys, gains, phases, strict=True):
        _bode(gain, phase, key, predicted, measured)
    gains[0].set_ylabel("gain (dB)")
    phases[0].set_ylabel("phase (degrees)")
    log_axis(phases[0].xaxis)
    gains[0].legend(frameon=False, fontsize="small")


def plan_figure(plan: Plan) -> Figure:
    curves = predicted_curves(plan)
    if curves is None:
        raise InputError(f"--plot: a '{plan.controller}' plan has no linear feedback loop to draw; leave it out.")
    figure = new_figure(WIDTH, HEIGHT)
    figure.suptitle(label(f"{plan.controller} on its model, {plan.model.name}, while no limit acts"))
    draw_loop(figure, curves, None)
    return figure
