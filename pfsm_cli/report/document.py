"""Assembles the plot and the page of a report from runs and studies."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from pfsm_cli.errors import InputError
from pfsm_cli.files.artifact import artifact_kind, file_hash, read_artifact, to_json
from pfsm_cli.report.canvas import Panel, heading, label, stacked
from pfsm_cli.report.comparison_plot import comparable, comparison_panel
from pfsm_cli.report.descriptions import settings_table
from pfsm_cli.report.figures import Result, origin
from pfsm_cli.report.gather import open_record
from pfsm_cli.report.logs import LogColumns
from pfsm_cli.report.overlay_plots import overlaid, overlay_panels
from pfsm_cli.report.page import Page
from pfsm_cli.report.run_plots import RunPlots
from pfsm_cli.report.signals import stored_plan
from pfsm_cli.report.summary import is_run
from pfsm_cli.report.tables import grouped, result_tables
from pfsm_cli.report.text_table import TextTable, facts_table

_MOST_OVERLAID = 6
_MOST_RUNS_ON_PAGE = 40


def _with_samples(results: list[Result]) -> list[Result]:
    return [result for result in results if is_run(result) and result["samples"]]


@contextlib.contextmanager
def _opened(results: list[Result], columns: LogColumns | None) -> Iterator[list[RunPlots]]:
    """Those that are runs with samples, up to the most that a page shows."""
    drawn = _with_samples(results)[:_MOST_RUNS_ON_PAGE]
    with contextlib.ExitStack() as files:
        runs = [files.enter_context(open_record(Path(result["name"]), columns)) for result in drawn]
        yield [RunPlots(run, result, stored_plan(run)) for run, result in zip(runs, drawn, strict=True)]


def _comparisons(results: list[Result]) -> dict[str, Panel]:
    """One for each experiment of a study, and one for the runs if there are several."""
    groups = grouped(({"experiment": "Runs", **each} for each in comparable(results)), "experiment")
    worth_drawing = {title: cases for title, cases in groups.items() if len(cases) > 1 or not is_run(cases[0])}
    return {title: comparison_panel(cases, title) for title, cases in worth_drawing.items()}


def summary_figure(results: list[Result], columns: LogColumns | None = None) -> Figure:
    """A few runs, overlaid, or else one by one; for many, and for studies, their errors side by side."""
    few = sum(map(is_run, results)) <= _MOST_OVERLAID
    with _opened(results if few else [], columns) as runs:
        panels = overlay_panels(runs)
        if panels:
            panels.insert(0, heading(label(f"Runs overlaid, {origin([run.result for run in runs])}")))
        shown = overlaid(runs).values()
        for run in runs:
            if run.history or run not in shown:
                panels += [heading(run.title), *run.panels(everything=False)]
        panels += _comparisons([result for result in results if not (few and is_run(result))]).values()
        if not panels:
            raise InputError("--plot: there are no samples or complete cases to draw; leave it out.")
        return stacked(panels)


def _provenance(facts: dict[str, Any]) -> TextTable:
    known = {key: value for key, value in facts.items() if value not in (None, {})}
    rows = [[key, value if isinstance(value, str) else to_json(value)] for key, value in known.items()]
    return TextTable("Provenance", ["", ""], rows)


def _add_run(page: Page, plots: RunPlots) -> None:
    page.heading(plots.title)
    page.image(stacked(plots.panels(everything=True)), f"Plots of {plots.run.name}")
    setup = dict(plots.run.setup)
    if isinstance(setup.get("settings"), dict) and (settings := setup.pop("settings")):
        page.table(settings_table(settings))
    page.table(facts_table("Setup", setup))
    if plots.run.provenance:
        page.table(_provenance(plots.run.provenance))


def _add_source(page: Page, source: Path, kind: str | None) -> None:
    page.heading(str(source))
    facts = {"sha256": file_hash(source)}
    if kind:
        with read_artifact(source, kind) as node:
            facts |= node.provenance()
    page.table(_provenance(facts))


def html_page(results: list[Result], sources: list[Path], columns: LogColumns | None = None) -> str:
    page = Page()
    judged = [result["passed"] for result in results if result.get("passed") is not None]
    verdict = f" {sum(judged)} of {len(judged)} passed their thresholds." if judged else ""
    page.paragraph(f"{len(results)} {'results' if len(results) > 1 else 'result'}, {origin(results)}.{verdict}")
    for result in filter(is_run, results):  # those of a study's cases have a table
        for warning in result["warnings"]:
            page.warning(f"{result['name']}: {warning}.")
    for table in result_tables(results):
        page.table(table)
    with _opened(results, columns) as runs:
        comparisons = _comparisons(results)
        overlay = overlay_panels(runs) if len(runs) <= _MOST_OVERLAID else []
        if comparisons or overlay:
            page.heading("Side by side")
        for title, panel in comparisons.items():
            page.image(stacked([panel]), f"Errors: {title}")
        if overlay:
            page.image(stacked(overlay), "The runs overlaid")
        if len(_with_samples(results)) > len(runs):
            page.paragraph(f"Only the first {len(runs)} runs are drawn.")
        for plots in runs:
            _add_run(page, plots)
    for source in sources:
        if (kind := artifact_kind(source)) != "run":
            _add_source(page, source, kind)
    return page.html()
