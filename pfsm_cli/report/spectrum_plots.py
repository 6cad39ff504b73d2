"""Spectra on a logarithmic frequency axis, with the cumulative rms below: it steps up where the error comes from."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.report.canvas import label, log_axis
from pfsm_cli.report.spectrum import Spectrum, cumulative_rms

HEIGHT = 4.6  # inches
_DEPTH = 1e-5  # of the highest amplitude density, to which the plot goes down


class SpectrumPlot:
    def __init__(self, figure: FigureBase, quantity: str, unit: str) -> None:
        self._density: Axes
        self._cumulative: Axes
        self._density, self._cumulative = figure.subplots(2, sharex=True, height_ratios=[3, 2])
        self._density.set_ylabel(f"{quantity} ({label(unit)}/√Hz)")
        self._cumulative.set(xlabel="frequency (Hz)", ylabel=f"cumulative rms ({label(unit)})")

    def add(self, frequencies: Array, density: Array, name: str, unit: str, colour: str, faint: bool = False) -> None:
        rms = cumulative_rms(frequencies, density)
        alpha = 0.35 if faint else 0.8
        entry = label(f"{name}: {rms[-1]:.3g} {unit}", 50)
        amplitude = np.sqrt(density[1:]) + 1e-12
        self._density.plot(frequencies[1:], amplitude, colour, alpha=alpha, linewidth=0.8, label=entry)
        self._cumulative.plot(frequencies[1:], rms[1:] + 1e-12, colour, alpha=alpha, linewidth=1.5)

    def finish(self, legend_columns: int = 2) -> None:
        for axes in (self._density, self._cumulative):
            axes.set_yscale("log")
            axes.margins(x=0)
        lowest, highest = self._density.get_ylim()
        self._density.set_ylim(max(lowest, _DEPTH * highest), highest)
        ends = [np.asarray(line.get_ydata())[-1] for line in self._cumulative.lines]
        self._cumulative.set_ylim(min(ends) / 10, max(ends) * 1.5)
        for axis in (self._cumulative.xaxis, self._density.yaxis, self._cumulative.yaxis):
            log_axis(axis)
        self._density.legend(
            loc="lower right", bbox_to_anchor=(1, 1), ncols=legend_columns, frameon=False, borderaxespad=0
        )


def draw_spectrum(spectrum: Spectrum, units: Sequence[str], closed_loop: bool, figure: FigureBase) -> None:
    plot = SpectrumPlot(figure, "error" if closed_loop else "reading", ", ".join(dict.fromkeys(units)))
    for index, (name, unit) in enumerate(zip(axis_names(len(units)), units, strict=True)):
        colour = f"C{index % 10}"
        if spectrum.open_loop is not None:
            estimate = f"{name}, {'open loop by the model' if spectrum.holding else 'reading less model'}"
            plot.add(spectrum.frequencies, spectrum.open_loop[:, index], estimate, unit, colour, faint=True)
        loop = "closed loop" if closed_loop else "open loop"
        plot.add(spectrum.frequencies, spectrum.error[:, index], f"{name}, {loop}", unit, colour)
    plot.finish(legend_columns=min(len(units), 3))
