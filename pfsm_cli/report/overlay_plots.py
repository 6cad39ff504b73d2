"""Several runs on the same plots, a colour for each."""

from matplotlib.figure import FigureBase

from pfsm_cli.report import spectrum_plots
from pfsm_cli.report.canvas import Panel, label, time_plots, time_plots_height
from pfsm_cli.report.run_plots import RunPlots, scale_to_scored


def _errors(figure: FigureBase, runs: dict[str, RunPlots]) -> None:
    """The largest error is drawn first, so that it does not hide the others."""
    units = next(iter(runs.values())).error_units
    plots = time_plots(figure, "error", units)
    for colour, run in sorted(runs.items(), key=lambda item: -item[1].result["rms_error"]):
        time, errors = run.thinned_errors()
        for axes, error in zip(plots, errors.T, strict=True):
            axes.plot(time, error, colour, alpha=0.8, linewidth=0.7, label=label(run.run.name, 50))
    peaks = [max(run.result["axes"][axis]["mae"] for run in runs.values()) for axis in range(len(units))]
    scale_to_scored(plots, peaks, units)
    figure.legend(*plots[0].get_legend_handles_labels(), loc="outside upper right", ncols=3, frameon=False)


def _spectra(figure: FigureBase, runs: dict[str, RunPlots]) -> None:
    """Of all axes together that have the first one's unit."""
    units = next(iter(runs.values())).error_units
    alike = [unit == units[0] for unit in units]
    plot = spectrum_plots.SpectrumPlot(figure, "all axes", units[0])
    for colour, run in runs.items():
        if run.spectrum:
            name = f"{run.run.name}, {run.result['controller']}"
            plot.add(run.spectrum.frequencies, run.spectrum.error[:, alike].sum(axis=1), name, units[0], colour)
    plot.finish()


def _coloured(runs: list[RunPlots]) -> dict[str, RunPlots]:
    return {f"C{index}": run for index, run in enumerate(runs) if run.error_units == runs[0].error_units}


def overlaid(runs: list[RunPlots]) -> dict[str, RunPlots]:
    """Those whose errors are drawn in one plot, by colour."""
    scored = {colour: run for colour, run in _coloured(runs).items() if run.result["mae"] is not None}
    return scored if len(scored) > 1 else {}


def overlay_panels(runs: list[RunPlots]) -> list[Panel]:
    """Of those that have the first one's sensors. An open-loop run has no error, but its spectrum is drawn."""
    coloured, scored = _coloured(runs), overlaid(runs)
    panels = []
    if scored:
        height = time_plots_height(len(runs[0].error_units)) + 0.6
        panels.append(Panel(height, lambda figure: _errors(figure, scored)))
    if sum(run.spectrum is not None for run in coloured.values()) > 1:
        panels.append(Panel(spectrum_plots.HEIGHT, lambda figure: _spectra(figure, coloured)))
    return panels
