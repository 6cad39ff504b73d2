"""Plots of one run, of any length, in bounded memory."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pfsm_cli import units
from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.report.canvas import label, legend, log_axis
from pfsm_cli.report.summary import Result, lateness
from pfsm_cli.runs.run import Run

_BUCKETS = 1500
_PATH_SAMPLES = 20_000
_SEGMENT = 2048


def thinned(run: Run, read: Callable[[slice], Array]) -> tuple[Array, Array]:
    """Time and values, with each stretch of a long run cut down to its least and its most, so no peak is lost."""
    width, times, values = run.samples // _BUCKETS, [], []
    for rows in run.blocks():
        time, block = run.read("time", rows), read(rows)
        if width > 2:
            starts = np.arange(0, len(time), width)
            extremes = np.stack([np.minimum.reduceat(block, starts), np.maximum.reduceat(block, starts)], axis=1)
            time, block = np.repeat(time[starts], 2), extremes.reshape(-1, *block.shape[1:])
        times.append(time)
        values.append(block)
    return np.concatenate(times), np.concatenate(values)


class RunPlots:
    """Each method draws one plot on the Matplotlib axes that it is given."""

    def __init__(self, run: Run, result: Result) -> None:
        self.run, self.result = run, result
        self.names, self.unit = axis_names(run.rig.axes), label(run.rig.sensor.unit)
        self.error_unit, self.scale = label(result["error_unit"]), units.error_unit(run.rig.sensor.unit)[1]
        self.closed_loop = "reference" in run.data
        self.title = label(f"{run.name}: {result['case']}{', simulated' if run.simulated else ''}")

    def _error(self, rows: slice) -> Array:
        return self.scale * (self.run.read("reference", rows) - self.run.read("angle", rows))

    def _scored_errors(self) -> Any:
        for rows in self.run.blocks():
            errors = self._error(rows)[self.run.read("time", rows) >= self.result["skip_s"]]
            if len(errors):
                yield errors

    def _against_time(self, axes: Any, read: Callable[[slice], Array], ylabel: str, names: list[str]) -> None:
        time, values = thinned(self.run, read)
        for name, column in zip(names, values.T, strict=True):
            axes.plot(time, column, label=name, alpha=0.85)
        axes.set(xlabel="time (s)", ylabel=ylabel)
        axes.margins(x=0)
        legend(axes)

    def tracking(self, axes: Any) -> None:
        if self.closed_loop:
            lines = axes.plot(*thinned(self.run, lambda rows: self.run.read("reference", rows)), "0.7", linewidth=3)
            lines[0].set_label("reference")
        self._against_time(axes, lambda rows: self.run.read("angle", rows), f"reading ({self.unit})", self.names)

    def error(self, axes: Any) -> None:
        if self.result["skip_s"]:
            axes.axvspan(0, self.result["skip_s"], color="0.9", label="not scored")
        self._against_time(axes, self._error, f"error ({self.error_unit})", self.names)

    def voltage(self, axes: Any) -> None:
        for index, limit in enumerate(self.run.rig.voltage_range):
            axes.axhline(limit, color="C3", linestyle="--", label=None if index else "limits")
        self._against_time(axes, lambda rows: self.run.read("voltage", rows), "piezo voltage (V)", self.names)

    def timing(self, axes: Any) -> None:
        def microseconds(rows: slice) -> Array:
            times = [np.abs(lateness(self.run, rows)), *(self.run.read(f"timing/{n}", rows) for n in ("io", "compute"))]
            return np.maximum(1e6 * np.column_stack(times), 0.1)

        axes.axhline(1e6 / self.run.rig.rate, color="C3", linestyle="--", label="period")
        self._against_time(axes, microseconds, "per tick (µs)", ["jitter", "I/O", "compute"])
        log_axis(axes.yaxis)

    def path(self, axes: Any) -> None:
        """The end of the run, if it is long."""
        rows = slice(-_PATH_SAMPLES, None)
        if self.closed_loop:
            axes.plot(*self.run.read("reference", rows).T[:2], "0.7", linewidth=3, label="reference")
        axes.plot(*self.run.read("angle", rows).T[:2], label="reading")
        axes.set(xlabel=f"{self.names[0]} ({self.unit})", ylabel=f"{self.names[1]} ({self.unit})")
        axes.set_aspect("equal", "datalim")
        legend(axes)

    def histogram(self, axes: Any) -> None:
        edges = np.linspace(-1, 1, 42) * (max(axis["mae"] or 0 for axis in self.result["axes"]) or 1)
        counts: Any = sum(np.array([np.histogram(e, edges)[0] for e in errors.T]) for errors in self._scored_errors())
        for name, row in zip(self.names, counts, strict=True):
            axes.stairs(row, edges, label=name)
        axes.set(xlabel=f"error ({self.error_unit})", ylabel="samples")
        legend(axes)

    def spectrum(self, axes: Any) -> None:
        from scipy import signal

        length, total, weight = 0, np.zeros(1), 0
        for errors in self._scored_errors():
            length = length or min(len(errors), _SEGMENT)
            if len(errors) >= length:
                frequencies, power = signal.welch(errors, self.run.rig.rate, nperseg=length, axis=0)
                total, weight = total + len(errors) * power, weight + len(errors)
        for name, column in zip(self.names, np.atleast_2d(total.T), strict=True):
            axes.plot(frequencies[1:], np.sqrt(column[1:] / weight) + 1e-9, label=name)
        axes.set(xlabel="frequency (Hz)", ylabel=f"error ({self.error_unit}/√Hz)")
        log_axis(axes.yaxis)
        legend(axes)

    def draw_summary(self, figure: Any) -> None:
        """Tracking, with the error below it."""
        figure.suptitle(self.title)
        top, bottom = figure.subplots(2, sharex=True)
        self.tracking(top)
        top.set_xlabel("")
        (self.error if self.closed_loop else self.voltage)(bottom)

    def draw_all(self, figure: Any) -> None:
        scored = self.result["mae"] is not None and self.run.samples - self.result["skip_s"] * self.run.rig.rate > 16
        wide = [self.tracking, self.error, self.voltage] if self.closed_loop else [self.tracking, self.voltage]
        if not self.run.simulated:
            wide.append(self.timing)
        narrow = [self.path] if self.run.rig.axes > 1 else []
        if scored:
            narrow += [self.histogram, self.spectrum]
        heights = [2.1] * len(wide) + ([3.0] if narrow else [])
        figure.set_figheight(sum(heights))
        grid = figure.add_gridspec(len(heights), max(len(narrow), 1), height_ratios=heights)
        for row, draw in enumerate(wide):
            draw(figure.add_subplot(grid[row, :]))
        for column, draw in enumerate(narrow):
            draw(figure.add_subplot(grid[-1, column]))
