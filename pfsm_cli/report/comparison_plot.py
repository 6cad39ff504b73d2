"""The RMSE of several runs, or of one experiment of a study, side by side."""

from typing import Any

from pfsm_cli.report.canvas import label, log_axis
from pfsm_cli.report.summary import Result
from pfsm_cli.report.tables import grouped, origin

_MARKERS = "osD^vP"


def comparable(results: list[Result]) -> list[Result]:
    return [result for result in results if result["rmse"] and result["status"] == "complete"]


def draw_comparison(figure: Any, results: list[Result], title: str) -> None:
    """A row per trajectory, a colour per design, and a mark for every case."""
    axes, rows = figure.subplots(), {name: row for row, name in enumerate(grouped(results, "trajectory"))}
    designs = grouped(({**each, "design": each.get("design") or each["controller"]} for each in results), "design")
    for index, (design, cases) in enumerate(designs.items()):
        style = {"color": f"C{index % 10}", "marker": _MARKERS[index % len(_MARKERS)], "linestyle": "none"}
        heights = [rows[case["trajectory"]] + 0.7 * ((index + 0.5) / len(designs) - 0.5) for case in cases]
        axes.plot([case["rmse"] for case in cases], heights, label=label(design, 40), alpha=0.8, **style)
        axes.plot([case.get("published_rmse") or float("nan") for case in cases], heights, fillstyle="none", **style)
    quoted = any(each.get("published_rmse") for each in results)
    published = "; hollow: published, from the paper's hardware" if quoted else ""
    axes.set(xlabel=f"RMSE, relative to the reference ({origin(results)}{published})", title=label(title))
    axes.set_yticks(list(rows.values()), [label(name, 30) for name in rows])
    axes.set_yticks([row + 0.5 for row in rows.values()], minor=True)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.grid(False, axis="y")
    axes.grid(True, axis="y", which="minor")
    log_axis(axes.xaxis)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def comparison_height(results: list[Result]) -> float:
    """Inches."""
    designs = len({each.get("design") or each["controller"] for each in results})
    return min(1.2 + max(len(grouped(results, "trajectory")) * max(0.4, 0.11 * designs), 0.22 * designs), 40)
