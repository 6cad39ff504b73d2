"""The whole of a run that was kept in part, drawn from the summary of each second."""

import numpy as np
from matplotlib.figure import FigureBase

from pfsm_cli.arrays import Array
from pfsm_cli.report.canvas import Panel, legend, time_plots, time_plots_height
from pfsm_cli.report.signals import error_units
from pfsm_cli.rig import Rig
from pfsm_cli.runs import states
from pfsm_cli.runs.history import History

_BUCKETS = 1000
_LONG = 7200  # s, from which time is given in hours


class HistoryPlots:
    def __init__(self, history: History, rig: Rig) -> None:
        self._history, self._rig = history, rig
        seconds = len(history.outcomes)
        self._starts = np.arange(0, seconds, -(-seconds // _BUCKETS))
        self._unit, scale = ("h", 3600) if seconds >= _LONG else ("s", 1)
        self._edges = np.append(self._starts, seconds) / scale
        self._ticks = history.outcomes.sum(axis=1, keepdims=True)

    def _mean(self, values: Array, weights: Array) -> Array:
        total = np.add.reduceat(weights, self._starts)
        return np.add.reduceat(weights * values, self._starts) / np.where(total > 0, total, np.nan)

    def _extreme(self, choose: np.ufunc, values: Array) -> Array:
        return choose.reduceat(np.where(self._ticks > 0, values, np.nan), self._starts)

    def error(self, figure: FigureBase) -> None:
        history, (names, scales) = self._history, error_units(self._rig)
        rms = scales * np.sqrt(self._mean(history.error_rms**2, history.readings[:, None]))
        peak = scales * self._extreme(np.fmax, history.error_peak[:, :-1])
        plots = time_plots(figure, "error", names)
        for index, axes in enumerate(plots):
            axes.stairs(peak[:, index], self._edges, baseline=None, color="0.7", label="peak")
            axes.stairs(rms[:, index], self._edges, baseline=None, color=f"C{index % 10}", label="rms")
            axes.set(xlabel=f"time ({self._unit})")
            if (peak[:, index] > 0).any():
                axes.set_yscale("log")
                axes.yaxis.set_major_formatter("{x:g}")
                axes.yaxis.set_minor_formatter("")
        legend(plots[-1])

    def voltage(self, figure: FigureBase) -> None:
        history = self._history
        low, high = self._extreme(np.fmin, history.voltage_low), self._extreme(np.fmax, history.voltage_high)
        mean = self._mean(history.voltage, self._ticks)
        plots = time_plots(figure, "piezo", ["V"] * self._rig.actuators)
        for index, axes in enumerate(plots):
            axes.stairs(high[:, index], self._edges, baseline=low[:, index], fill=True, color="0.8", label="range")
            axes.stairs(mean[:, index], self._edges, baseline=None, color=f"C{index % 10}", label="mean")
            for limit in self._rig.voltage_range:
                axes.axhline(limit, color="C3", linestyle="--")
            axes.set(xlabel=f"time ({self._unit})")
        legend(plots[-1])

    def troubles(self, figure: FigureBase) -> None:
        shares = 100 * np.nan_to_num(self._mean(self._history.states / np.maximum(self._ticks, 1), self._ticks))
        tops = np.cumsum(shares * (np.arange(len(states.NAMES)) != states.TRACKING), axis=1)
        axes = figure.subplots()
        for state in range(1, len(states.NAMES)):
            axes.stairs(tops[:, state], self._edges, baseline=tops[:, state - 1], fill=True, label=states.NAMES[state])
        axes.set(xlabel=f"time ({self._unit})", ylabel="not on target (%)", ylim=(0, None))
        axes.margins(x=0)
        legend(axes)

    def panels(self, closed_loop: bool) -> list[Panel]:
        errors = [Panel(time_plots_height(self._rig.sensors), self.error)] * closed_loop
        voltages = Panel(time_plots_height(self._rig.actuators), self.voltage)
        return [*errors, voltages, Panel(time_plots_height(1), self.troubles)]
