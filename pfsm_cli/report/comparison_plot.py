"""The error of several runs, or of one experiment of a study, side by side."""

import functools
import math
from typing import Any

from matplotlib.figure import FigureBase

from pfsm_cli.report.canvas import Panel, label, log_axis
from pfsm_cli.report.figures import Result, origin
from pfsm_cli.report.tables import condition, grouped

_MARKERS = "osD^vP"
_SPREAD = 0.7  # of a row's height, over which its designs are laid out
_TALLEST = 40  # inches


def comparable(results: list[Result]) -> list[Result]:
    return [each for each in results if (each["rmse"] or each.get("rms_error")) and each["status"] == "complete"]


def _by_design(results: list[Result]) -> dict[str, list[Result]]:
    return grouped(({**each, "design": each.get("design") or each["controller"]} for each in results), "design")


def _draw(results: list[Result], title: str, figure: FigureBase) -> None:
    """A row per trajectory and disturbance, a colour per design, and a mark for every case."""
    axes = figure.subplots()
    rows = {name: row for row, name in enumerate(dict.fromkeys(map(condition, results)))}
    relative = all(each["rmse"] for each in results)  # there is no RMSE on a reference of zero
    key = "rmse" if relative else "rms_error"
    designs = _by_design(results)
    for index, (design, cases) in enumerate(designs.items()):
        style: dict[str, Any] = {"color": f"C{index % 10}", "marker": _MARKERS[index % len(_MARKERS)], "ls": "none"}
        shift = _SPREAD * ((index + 0.5) / len(designs) - 0.5)
        heights = [rows[condition(case)] + shift for case in cases]
        axes.plot([case[key] or math.nan for case in cases], heights, label=label(design, 40), alpha=0.8, **style)
        if relative:
            axes.plot([case.get("published_rmse") or math.nan for case in cases], heights, fillstyle="none", **style)
    quantity = "RMSE, relative to the reference" if relative else f"rms error, {label(results[0]['error_unit'])}"
    quoted = relative and any(each.get("published_rmse") for each in results)
    published = "; hollow: published, from the paper's hardware" if quoted else ""
    axes.set(xlabel=f"{quantity} ({label(origin(results))}{published})", title=label(title))
    axes.set_yticks(list(rows.values()), [label(name, 30) for name in rows])
    axes.set_yticks([row + 0.5 for row in rows.values()], minor=True)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.grid(False, axis="y")
    axes.grid(True, axis="y", which="minor")
    log_axis(axes.xaxis)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def comparison_panel(results: list[Result], title: str) -> Panel:
    designs, rows = len(_by_design(results)), len(set(map(condition, results)))
    rows_height = rows * max(0.4, 0.11 * designs)
    legend_height = 0.22 * designs
    return Panel(min(1.2 + max(rows_height, legend_height), _TALLEST), functools.partial(_draw, results, title))
