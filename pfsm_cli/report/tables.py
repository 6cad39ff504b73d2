"""Results laid out as tables of plain text, for the terminal and the page alike."""

import statistics
from collections.abc import Iterable
from typing import Any, NamedTuple

from pfsm_cli.report.summary import Result


class TextTable(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""


def figure(value: float | None, digits: int = 4) -> str:
    if value is None:
        return "-"
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e7 else f"{value:.{digits}g}"


def grouped(results: Iterable[Result], key: str) -> dict[Any, list[Result]]:
    groups: dict[Any, list[Result]] = {}
    for result in results:
        groups.setdefault(result[key], []).append(result)
    return groups


def origin(results: list[Result]) -> str:
    kinds = {"simulated" if result["simulated"] else "measured" for result in results}
    return " and ".join(sorted(kinds))


def _tracking(runs: list[Result]) -> TextTable:
    rows = []
    for run in runs:
        unit, limited = run["error_unit"], run["samples"] - run["outcomes"]["free"]
        label = f"{run['name']}\n{run['case']}, {origin([run])}, {run['status']}"
        axes = [{**run, "axis": "all"}, *(run["axes"] if len(run["axes"]) > 1 else [])]
        columns = [[axis["axis"], figure(axis["rmse"]), f"{figure(axis['mae'])} {unit}"] for axis in axes]
        rows.append(
            [label, *map("\n".join, zip(*columns, strict=True)), f"{100 * limited / max(run['samples'], 1):.1f} %"]
        )
    note = "RMSE is relative to the reference (Eq. 38). MAE is the largest error (Eq. 39)."
    return TextTable("Tracking", ["run", "axis", "RMSE", "MAE", "at a limit"], rows, note)


def _steps(runs: list[Result]) -> TextTable:
    keys = "rise_ms", "overshoot_percent", "settling_ms"
    rows = [
        [
            run["name"],
            axis["axis"],
            *(figure(step[key], 3) for key in keys),
            f"{step['steady_state_error']:.3g} {run['error_unit']}",
        ]
        for run in runs
        for axis, step in zip(run["axes"], run.get("step", []), strict=False)
        if step
    ]
    return TextTable("Step", ["run", "axis", "rise, ms", "overshoot, %", "settling, ms", "steady-state error"], rows)


def _timing(runs: list[Result]) -> TextTable:
    keys = "jitter_us", "compute_us", "io_us"
    rows = [
        [run["name"], str(timing["missed"]), *(" / ".join(f"{v:.1f}" for v in timing[key].values()) for key in keys)]
        for run in runs
        if (timing := run.get("timing"))
    ]
    return TextTable("Timing", ["run", "missed", "jitter", "compute", "I/O"], rows, "µs, as median / p99 / worst.")


def _cell(cases: list[Result], key: str, published: str) -> str:
    values = [case[key] for case in cases if case["status"] == "complete" and case[key] is not None]
    stopped = sum(case["status"] != "complete" for case in cases)
    parts = [figure(statistics.median(values), 3)] if values else []
    parts += [f"worst {figure(max(values), 3)}"] if len(values) > 1 else []
    parts += [f"{stopped} failed" if len(cases) > 1 else "failed"] if stopped else []
    parts += [f"[{cases[0][published]:g}]"] if cases[0][published] is not None else []
    return " ".join(parts) or "-"


def _comparison(title: str, cases: list[Result], key: str, published: str) -> TextTable:
    trajectories, rows, repeated = list(grouped(cases, "trajectory")), [], False
    for design, own in grouped(cases, "design").items():
        cells = grouped(own, "trajectory")
        rows.append([design, *(_cell(cells[name], key, published) if name in cells else "-" for name in trajectories)])
        repeated |= len(own) > len(cells)
    spread = "; the median over plants, tolerances and seeds" if repeated else ""
    note = f"Figures are {origin(cases)}{spread}."
    if any(case[published] is not None for case in cases):
        note += " In [brackets]: published, from the paper's hardware."
    return TextTable(title, ["", *trajectories], rows, note)


def _problems(results: list[Result]) -> TextTable:
    rows = [
        [result["name"], "; ".join(result.get("failures") or [f"{result['status']}: {result['reason']}"])]
        for result in results
        if result.get("failures") or result["status"] != "complete"
    ]
    more = f"And {len(rows) - 30} more; --format csv lists all." if len(rows) > 30 else ""
    return TextTable("Failed or incomplete", ["case", "why"], rows[:30], more)


def result_tables(results: list[Result]) -> list[TextTable]:
    runs, tables = [result for result in results if "axes" in result], []
    for title, cases in grouped((result for result in results if "axes" not in result), "experiment").items():
        unit = ", ".join(filter(None, grouped(cases, "error_unit")))
        tables.append(_comparison(f"{title}: RMSE".removeprefix(": "), cases, "rmse", "published_rmse"))
        tables.append(_comparison(f"{title}: MAE, {unit}".removeprefix(": "), cases, "mae", "published_mae_urad"))
    return [
        table for table in (_tracking(runs), _steps(runs), _timing(runs), *tables, _problems(results)) if table.rows
    ]
