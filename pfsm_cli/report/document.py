"""Assembles the plot and the page of a report from runs and studies."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from pfsm_cli.errors import InputError
from pfsm_cli.files.artifact import artifact_kind, file_hash, read_artifact, to_json
from pfsm_cli.report.canvas import new_figure
from pfsm_cli.report.comparison_plot import comparable, comparison_height, draw_comparison
from pfsm_cli.report.page import Page
from pfsm_cli.report.run_plots import RunPlots
from pfsm_cli.report.summary import Result
from pfsm_cli.report.tables import TextTable, grouped, origin, result_tables
from pfsm_cli.runs.run import open_run

_WIDTH = 10  # inches
_MOST_RUNS_IN_PLOT, _MOST_RUNS_ON_PAGE = 6, 40


def _runs(results: list[Result]) -> list[Result]:
    return [result for result in results if result.get("samples")]


def _comparisons(results: list[Result]) -> dict[str, list[Result]]:
    groups = grouped(({"experiment": "Runs", **each} for each in comparable(results)), "experiment")
    return {title: cases for title, cases in groups.items() if len(cases) > 1 or "axes" not in cases[0]}


def summary_figure(results: list[Result]) -> Figure:
    """Tracking and error for a few runs; for many, and for studies, their RMSE side by side."""
    runs = _runs(results) if len(_runs(results)) <= _MOST_RUNS_IN_PLOT else []
    groups = _comparisons([result for result in results if not (runs and "axes" in result)])
    heights = [4.5] * len(runs) + [comparison_height(cases) for cases in groups.values()]
    if not heights:
        raise InputError("--plot: there are no samples or complete cases to draw; leave it out.")
    figure = new_figure(_WIDTH, min(sum(heights), 200))
    panels = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    for panel, result in zip(panels, runs, strict=False):
        with open_run(result["name"]) as run:
            RunPlots(run, result).draw_summary(panel)
    for panel, (title, cases) in zip(panels[len(runs) :], groups.items(), strict=True):
        draw_comparison(panel, cases, title)
    return figure


def _provenance(facts: dict[str, Any]) -> TextTable:
    rows = [
        [key, value if isinstance(value, str) else to_json(value)]
        for key, value in facts.items()
        if value not in (None, {})
    ]
    return TextTable("Provenance", ["", ""], rows)


def html_page(results: list[Result], sources: list[Path]) -> str:
    page, judged = Page(), [result["passed"] for result in results if result.get("passed") is not None]
    verdict = f" {sum(judged)} of {len(judged)} passed their thresholds." if judged else ""
    page.paragraph(f"{len(results)} {origin(results)} {'results' if len(results) > 1 else 'result'}.{verdict}")
    for table in result_tables(results):
        page.table(table)
    for index, (title, cases) in enumerate(_comparisons(results).items()):
        if index == 0:
            page.heading("Side by side")
        figure = new_figure(_WIDTH, comparison_height(cases))
        draw_comparison(figure, cases, title)
        page.image(figure, f"RMSE: {title}")
    runs = _runs(results)
    if len(runs) > _MOST_RUNS_ON_PAGE:
        page.paragraph(f"Only the first {_MOST_RUNS_ON_PAGE} runs are drawn.")
    for result in runs[:_MOST_RUNS_ON_PAGE]:
        with open_run(result["name"]) as run:
            plots, figure = RunPlots(run, result), new_figure(_WIDTH, 1)
            plots.draw_all(figure)
            page.heading(plots.title)
            page.image(figure, f"Plots of {run.name}")
            page.table(_provenance(run.setup | run.provenance))
    for source in sources:
        if (kind := artifact_kind(source)) != "run":
            page.heading(str(source))
            facts = {"sha256": file_hash(source)}
            if kind:
                with read_artifact(source, kind) as node:
                    facts |= node.provenance()
            page.table(_provenance(facts))
    return page.html()
