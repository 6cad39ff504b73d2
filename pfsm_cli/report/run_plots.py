"""Plots of one run, of any length, in bounded memory. Each axis has a plot of its own, so that none hides another."""

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.report import loop_plots, spectrum_plots
from pfsm_cli.report.canvas import Panel, heading, label, legend, log_axis, time_plots, time_plots_height
from pfsm_cli.report.figures import Result, origin
from pfsm_cli.report.history_plots import HistoryPlots
from pfsm_cli.report.loop_curves import measured_curves, predicted_curves
from pfsm_cli.report.signals import error_units, errors, scored_errors
from pfsm_cli.report.spectrum import Spectrum, error_spectrum
from pfsm_cli.report.summary import lateness, measures_loop
from pfsm_cli.runs.outcomes import BLOCKED
from pfsm_cli.runs.run import Run
from pfsm_cli.runs.signals import SIDE_INPUTS, channel_names, channel_units

if TYPE_CHECKING:
    from pfsm_cli.control.plan import Plan

_BUCKETS = 1500
_PATH_SAMPLES = 20_000
_PATH_ASPECT = 1.6  # width over height
_HEADROOM = 1.15  # of the error plot, over the largest scored error


def thinned(run: Run, read: Callable[[slice], Array]) -> tuple[Array, Array]:
    """Time and values, with each stretch of a long run cut down to its least and its most, so no peak is lost."""
    width = run.samples // _BUCKETS
    times, values = [], []
    for rows in run.blocks():
        time, block = run.read("time", rows), read(rows)
        if width > 2:
            starts = np.arange(0, len(time), width)
            extremes = np.stack([np.fmin.reduceat(block, starts), np.fmax.reduceat(block, starts)], axis=1)
            time, block = np.repeat(time[starts], 2), extremes.reshape(-1, *block.shape[1:])
        times.append(time)
        values.append(block)
    return np.concatenate(times), np.concatenate(values)


def scale_to_scored(plots: list[Axes], peaks: Sequence[float | None], units: Sequence[str]) -> None:
    """The start, which is not scored, may run off the plot."""
    for axes, unit in zip(plots, units, strict=True):
        peak = max(peak or 0 for peak, its_unit in zip(peaks, units, strict=True) if its_unit == unit)
        if peak:
            axes.set_ylim(-_HEADROOM * peak, _HEADROOM * peak)


class RunPlots:
    """Each drawing method fills the part of a figure that it is given."""

    def __init__(self, run: Run, result: Result, plan: "Plan | None") -> None:
        self.history = HistoryPlots(run.history, run.rig) if run.history and not run.is_whole else None
        self.run = run.latest_stretch()
        self.result = result
        self.plan = plan
        self.closed_loop = "reference" in run.data
        self.error_units = error_units(run.rig).names
        self.title = label(f"{run.name}: {result['case']}{f', {origin([result])}' if run.simulated else ''}")

    @functools.cached_property
    def spectrum(self) -> Spectrum | None:
        return error_spectrum(self.run, self.result["skip_s"], self.plan)

    def _thinned(self, name: str) -> tuple[Array, Array]:
        return thinned(self.run, lambda rows: self.run.read(name, rows))

    def thinned_errors(self) -> tuple[Array, Array]:
        return thinned(self.run, lambda rows: errors(self.run, rows))

    @staticmethod
    def _lines(plots: list[Axes], time: Array, values: Array) -> None:
        for index, axes in enumerate(plots):
            axes.plot(time, values[:, index], f"C{index % 10}")

    def tracking(self, figure: FigureBase) -> None:
        plots = time_plots(figure, "reading", self.run.rig.sensor_units)
        if self.closed_loop:
            time, references = self._thinned("reference")
            for axes, reference in zip(plots, references.T, strict=True):
                axes.plot(time, reference, "0.7", linewidth=3, label="reference")
        self._mark_lost(plots)
        if plots[-1].get_legend_handles_labels()[0]:
            legend(plots[-1])
        self._lines(plots, *self._thinned("angle"))

    def _mark_lost(self, plots: list[Axes]) -> None:
        """Along the lower edge. The line there has the last reading that was not lost."""
        time, is_lost = thinned(self.run, lambda rows: self.run.read("outcome", rows) == BLOCKED)
        for axes in plots if is_lost.any() else []:
            edge = np.full(is_lost.sum(), 0.03)
            axes.plot(
                time[is_lost], edge, "C3|", markersize=6, transform=axes.get_xaxis_transform(), label="no reading"
            )

    def side_inputs(self, figure: FigureBase) -> None:
        """The intensity and the monitors."""
        rig, axes = self.run.rig, figure.subplots()
        for dataset in filter(self.run.data.__contains__, SIDE_INPUTS):
            names = zip(channel_names(dataset, rig), channel_units(dataset, rig), strict=True)
            axes.plot(*self._thinned(dataset), label=[f"{name} ({unit})" for name, unit in names])
        axes.set(xlabel="time (s)", ylabel="other inputs")
        axes.margins(x=0)
        legend(axes)

    def error(self, figure: FigureBase) -> None:
        plots = time_plots(figure, "error", self.error_units)
        peaks = [axis["mae"] for axis in self.result["axes"]]
        if self.history:  # those are of the whole run
            peaks = [None] * len(peaks)
        elif self.result["skip_s"]:
            for axes in plots:
                axes.axvspan(0, self.result["skip_s"], color="0.9", label="not scored")
        if self.result["beam_rms_error"] is not None:
            peaks = np.maximum(peaks, self._between_readings(plots)).tolist()
        if plots[-1].get_legend_handles_labels()[0]:
            legend(plots[-1])
        self._lines(plots, *self.thinned_errors())
        scale_to_scored(plots, peaks, self.error_units)

    def _between_readings(self, plots: list[Axes]) -> Array:
        """Shade the span of the beam's error within each tick. Returns each axis' largest scored one."""
        from pfsm_cli.identification.beam import beam_errors

        width, scales = max(self.run.samples // _BUCKETS, 1), error_units(self.run.rig).scales
        times, lows, highs = [], [], []
        for block in beam_errors(self.run):
            starts = np.arange(0, len(block.time), width)
            times.append(block.time[starts])
            lows.append(scales * np.minimum.reduceat(block.errors.min(axis=2), starts))
            highs.append(scales * np.maximum.reduceat(block.errors.max(axis=2), starts))
        time, low, high = map(np.concatenate, (times, lows, highs))
        name = "beam, between readings" if self.run.simulated else "beam, between readings (estimated)"
        for index, axes in enumerate(plots):
            axes.fill_between(time, low[:, index], high[:, index], step="post", color="0.7", linewidth=0, label=name)
        return np.maximum(-low, high)[time >= self.result["skip_s"]].max(axis=0, initial=0)

    def voltage(self, figure: FigureBase) -> None:
        plots = time_plots(figure, "piezo", ["V"] * self.run.rig.actuators)
        low, high = self.run.rig.voltage_range
        for axes in plots:
            axes.axhline(low, color="C3", linestyle="--", label="limits")
            axes.axhline(high, color="C3", linestyle="--")
        legend(plots[-1])
        self._lines(plots, *self._thinned("voltage"))

    def gain(self, figure: FigureBase) -> None:
        plots = time_plots(figure, "gain", ["model = 1"] * self.run.rig.sensors)
        for axes in plots:
            axes.axhline(1, color="0.4", linewidth=0.6)
        self._lines(plots, *self._thinned("gain"))

    def timing(self, figure: FigureBase) -> None:
        readers: dict[str, Callable[[slice], Array]] = {
            "I/O": lambda rows: self.run.read("timing/io", rows),
            "compute": lambda rows: self.run.read("timing/compute", rows),
        }
        if self.result["timing"]["jitter_us"]:
            readers["jitter"] = lambda rows: np.abs(lateness(self.run, rows))
        axes = figure.subplots()
        axes.axhline(1e6 / self.run.rig.rate, color="C3", linestyle="--", label="period")
        for name, read in readers.items():
            time, seconds = thinned(self.run, read)
            axes.plot(time, np.maximum(1e6 * seconds, 0.1), label=name, alpha=0.7)
        axes.set(xlabel="time (s)", ylabel="per tick (µs)")
        axes.margins(x=0)
        log_axis(axes.yaxis)
        legend(axes)

    def _path(self, axes: Axes) -> None:
        """Of the first two axes, at the end of the run if it is long."""
        rows = slice(-_PATH_SAMPLES, None)
        if self.closed_loop:
            axes.plot(*self.run.read("reference", rows).T[:2], "0.7", linewidth=3, label="reference")
        axes.plot(*self.run.read("angle", rows).T[:2], label="reading", linewidth=0.6)
        names, units = axis_names(self.run.rig.sensors), self.run.rig.sensor_units
        axes.set(xlabel=f"{names[0]} ({label(units[0])})", ylabel=f"{names[1]} ({label(units[1])})")
        if units[0] == units[1]:  # the limits are set here; left to the aspect, they would change after the layout
            centres = np.mean([axes.get_xlim(), axes.get_ylim()], axis=1)
            half = max(np.ptp(axes.get_xlim()) / _PATH_ASPECT, np.ptp(axes.get_ylim())) / 2
            ends = np.array([-half, half])
            axes.set(xlim=centres[0] + _PATH_ASPECT * ends, ylim=centres[1] + ends, aspect="equal")
        legend(axes)

    def _histogram(self, axes: Axes) -> None:
        """Of the axes that have the first one's unit."""
        unit = self.error_units[0]
        alike = {index: axis for index, axis in enumerate(self.result["axes"]) if axis["error_unit"] == unit}
        edges = np.linspace(-1, 1, 42) * (max(axis["mae"] for axis in alike.values()) or 1)
        counts = np.zeros((self.run.rig.sensors, len(edges) - 1))
        for block in scored_errors(self.run, self.result["skip_s"]):
            counts += [np.histogram(column, edges)[0] for column in block.T]
        for index, axis in alike.items():
            axes.stairs(counts[index], edges, label=axis["axis"], color=f"C{index % 10}")
        axes.set(xlabel=f"error ({label(unit)})", ylabel="samples")
        legend(axes)

    def _shapes(self) -> list[Panel]:
        """The path and the histogram, side by side."""
        drawings = [self._path] * (self.run.rig.sensors > 1) + [self._histogram] * (self.result["mae"] is not None)

        def draw(figure: FigureBase) -> None:
            for drawing, axes in zip(drawings, figure.subplots(1, len(drawings), squeeze=False)[0], strict=True):
                drawing(axes)

        return [Panel(3.0, draw)] if drawings else []

    def _against_frequency(self) -> list[Panel]:
        """The loop, if the run was made to measure it; the spectrum of any other."""
        if measures_loop(self.run) and (measured := measured_curves(self.run, self.result["skip_s"], self.plan)):
            predicted = predicted_curves(self.plan) if self.plan else None
            return [Panel(loop_plots.HEIGHT, lambda figure: loop_plots.draw_loop(figure, predicted, measured))]
        if spectrum := self.spectrum:
            draw = functools.partial(spectrum_plots.draw_spectrum, spectrum, self.error_units, self.closed_loop)
            return [Panel(spectrum_plots.HEIGHT, draw)]
        return []

    def panels(self, everything: bool) -> list[Panel]:
        """Tracking, error and spectrum; with `everything`, also voltage, gain, timing, path and histogram."""
        rig = self.run.rig
        panels = self.history.panels(self.closed_loop) if self.history else []
        if not self.run.samples:
            return panels
        if self.history:
            panels.append(heading(f"The last {self.run.keep:g} s"))
        panels.append(Panel(time_plots_height(rig.sensors), self.tracking))
        if self.closed_loop:
            panels.append(Panel(time_plots_height(rig.sensors), self.error))
        if "voltage" in self.run.data and (everything or not self.closed_loop):
            panels.append(Panel(time_plots_height(rig.actuators), self.voltage))
        if self.run.data.keys() & SIDE_INPUTS:
            panels.append(Panel(time_plots_height(1), self.side_inputs))
        panels += self._against_frequency()
        if everything:
            if self.result["axes"][0]["gain_estimate"]:
                panels.append(Panel(time_plots_height(rig.sensors), self.gain))
            if "timing" in self.result:
                panels.append(Panel(time_plots_height(1), self.timing))
            panels += self._shapes()
        return panels
