"""Results laid out as tables."""

import re
import statistics
from collections.abc import Iterable
from typing import Any

from pfsm_cli.report.figures import Result, origin
from pfsm_cli.report.summary import is_run
from pfsm_cli.report.text_table import TextTable, figure
from pfsm_cli.runs import states

_MOST_PROBLEMS = 30
_MOST_EVENTS = 12  # of each run


def grouped(results: Iterable[Result], key: str) -> dict[Any, list[Result]]:
    groups: dict[Any, list[Result]] = {}
    for result in results:
        groups.setdefault(result[key], []).append(result)
    return groups


def condition(result: Result) -> str:
    """What the controller was up against."""
    return result["trajectory"] + (f" in {result['disturbance']}" if result["disturbance"] else "")


def _with_unit(value: float | None, unit: str, digits: int = 4) -> str:
    return "-" if value is None else f"{figure(value, digits)} {unit}"


def _beam_cells(run: Result) -> list[str]:
    if run["beam_rms_error"] is None:
        return ["beam", "unknown", "unknown", ""]
    return ["beam", figure(run["beam_rmse"]), _with_unit(run["beam_rms_error"], run["error_unit"]), ""]


def _at_limit(run: Result) -> str:
    if not (counts := run["outcomes"]):
        return "-"
    return f"{100 * (run['samples'] - counts['free'] - counts['blocked']) / max(run['samples'], 1):.1f} %"


def _beam_note(runs: list[Result]) -> str:
    """Only a simulation knows where the beam was without a reading."""
    known = [run for run in runs if run["beam_rms_error"] is not None]
    if not known:
        return ""
    has_gaps = any(not run["simulated"] and (run["share_scored"] or 0) < 1 for run in known)
    note = " The beam's are between the readings too" if has_gaps else " The beam's are over all times"
    return note + ("." if all(run["simulated"] for run in known) else "; on a device, estimated from the model.")


def _tracking(runs: list[Result]) -> TextTable:
    with_gain = any(axis["gain_estimate"] for run in runs for axis in run["axes"])
    rows = []
    for run in runs:
        axes = run["axes"] if len(run["axes"]) == 1 else [{**run, "axis": "all"}, *run["axes"]]
        columns = [
            [axis["axis"] for axis in axes],
            [figure(axis["rmse"]) for axis in axes],
            [_with_unit(axis["rms_error"], axis["error_unit"]) for axis in axes],
            [_with_unit(axis["mae"], axis["error_unit"]) for axis in axes],
        ]
        if run["rms_error"] is not None:
            for column, cell in zip(columns, _beam_cells(run), strict=True):
                column.append(cell)
        if with_gain:
            columns.append([figure(axis.get("gain_estimate"), 3) for axis in axes])
        label = f"{run['name']}\n{run['case']}, {origin([run])}, {run['status']}"
        if run["share_scored"] is not None and run["share_scored"] < 1:
            label += f"\nno reading for {figure(100 * (1 - run['share_scored']), 3)} %, not scored"
        rows.append([label, *map("\n".join, columns), _at_limit(run)])
    note = "RMSE is relative to the reference (Eq. 38). MAE is the largest error (Eq. 39)." + _beam_note(runs)
    note += " Gain is the mirror's over its model's, at the end." * with_gain
    for assumed, own in grouped(filter(lambda run: run.get("assumed"), runs), "assumed").items():
        which = "It" if len(own) == len(runs) else f"For {', '.join(run['name'] for run in own)}, it"
        note += f"\n{which} is assumed that {assumed}."
    return TextTable("Tracking", ["run", "axis", "RMSE", "rms", "MAE", *["gain"] * with_gain, "at a limit"], rows, note)


def _states(runs: list[Result]) -> TextTable:
    """Of those in which anything happened."""
    rows = [
        [run["name"], *(f"{100 * ticks / run['samples']:.2f} %" for ticks in run["states"].values())]
        for run in runs
        if run.get("event_count") and run["share_on_target"] is not None
    ]
    return TextTable("Time in each state", ["run", "on target", *list(states.NAMES.values())[1:]], rows)


def _events(runs: list[Result]) -> TextTable:
    rows = [
        [run["name"], f"{event['time']:.3f}", event["state"], event["cause"], event["axis"]]
        for run in runs
        for event in run.get("events", [])[-_MOST_EVENTS:]
    ]
    count = sum(run.get("event_count", 0) for run in runs)
    more = f"The latest of {count}; --format json lists more, and the run's `/events` all." if count > len(rows) else ""
    return TextTable("Events", ["run", "time, s", "state", "cause", "axis"], rows, more)


def _steps(runs: list[Result]) -> TextTable:
    keys = "rise_ms", "overshoot_percent", "settling_ms"
    rows = [
        [
            run["name"],
            axis["axis"],
            *(figure(step[key], 3) for key in keys),
            _with_unit(step["steady_state_error"], axis["error_unit"], 3),
        ]
        for run in runs
        for axis, step in zip(run["axes"], run.get("step", []), strict=False)
        if step
    ]
    header = ["run", "axis", "rise, ms", "overshoot, %", "settling, ms", "steady-state error"]
    return TextTable("Step", header, rows, "Settling is into 2 %, from the step or the mirror's start on its preview.")


def _loops(runs: list[Result]) -> TextTable:
    rows = [
        [
            run["name"],
            f"{figure(loop['from_hz'], 3)} to {figure(loop['to_hz'], 3)}",
            *(f"{figure(value, 3)} ({figure(loop['predicted'][key], 3)})" for key, value in loop["measured"].items()),
        ]
        for run in runs
        if (loop := run.get("loop"))
    ]
    header = ["run", "band, Hz", "sensitivity peak", "disturbance bandwidth, Hz"]
    return TextTable("Loop", header, rows, "From the run, within that band; in brackets, as the plan predicts.")


def _spread(percentiles: dict[str, float] | None) -> str:
    return " / ".join(f"{value:.1f}" for value in percentiles.values()) if percentiles else "-"


def _timing(runs: list[Result]) -> TextTable:
    rows = [
        [run["name"], str(timing["missed"]), *(_spread(timing[key]) for key in ("jitter_us", "compute_us", "io_us"))]
        for run in runs
        if (timing := run.get("timing"))
    ]
    return TextTable("Timing", ["run", "missed", "jitter", "compute", "I/O"], rows, "µs, as median / p99 / worst.")


def _cell(cases: list[Result], key: str, published: str) -> str:
    """The cases of one design in one condition."""
    values = [case[key] for case in cases if case["status"] == "complete" and case[key] is not None]
    stopped = sum(case["status"] != "complete" for case in cases)
    parts = []
    if values:
        parts.append(figure(statistics.median(values), 3))
    if len(values) > 1:
        parts.append(f"worst {figure(max(values), 3)}")
    if values and any(case["warnings"] for case in cases):
        parts.append("(!)")
    if stopped:
        parts.append(f"{stopped} failed" if len(cases) > 1 else "failed")
    if cases and cases[0].get(published) is not None:
        parts.append(f"[{cases[0][published]:g}]")
    return " ".join(parts) or "-"


def _comparison(title: str, cases: list[Result], key: str, published: str = "") -> TextTable:
    """A row per design, and a column per condition."""
    cases = [case | {"condition": condition(case)} for case in cases]
    conditions = list(grouped(cases, "condition"))
    cells = {design: grouped(own, "condition") for design, own in grouped(cases, "design").items()}
    rows = [
        [design, *(_cell(own.get(name, []), key, published) for name in conditions)] for design, own in cells.items()
    ]
    repeated = len(cases) > sum(map(len, cells.values()))
    note = f"Figures are {origin(cases)}{'; the median over plants, tolerances and seeds' * repeated}."
    if any(case["warnings"] for case in cases):
        note += " (!): see Warnings."
    if any(case.get(published) is not None for case in cases):
        note += " In [brackets]: published, from the paper's hardware."
    return TextTable(title, ["", *conditions], rows, note)


def _experiment(title: str, cases: list[Result]) -> list[TextTable]:
    """RMSE means nothing on a reference of zero, and little under a disturbance; there the rms error is given."""
    prefix = f"{title}: " if title else ""
    unit = ", ".join(filter(None, grouped(cases, "error_unit")))
    absolute = any(case["rms_error"] is not None and (case["disturbance"] or case["rmse"] is None) for case in cases)
    tables = []
    if not absolute or any(case["rmse"] is not None for case in cases):
        tables.append(_comparison(f"{prefix}RMSE", cases, "rmse", "published_rmse"))
    if any(case.get("beam_rmse") is not None for case in cases):
        tables.append(_comparison(f"{prefix}RMSE of the beam, between the readings too", cases, "beam_rmse"))
    if absolute:
        tables.append(_comparison(f"{prefix}rms error, {unit}", cases, "rms_error"))
    return [*tables, _comparison(f"{prefix}MAE, {unit}", cases, "mae", "published_mae_urad")]


def _warnings(cases: list[Result]) -> TextTable:
    """Those that differ only in their numbers share a row, which quotes the first."""
    drawn = (
        {"design": case["design"], "case": case["case"], "text": text, "kind": re.sub(r"\d[\d.e+-]*", "", text)}
        for case in cases
        for text in case["warnings"]
    )
    rows = [
        [str(len(own)), ", ".join(grouped(own, "design")), f"{own[0]['case']}: {own[0]['text']}"]
        for own in grouped(drawn, "kind").values()
    ]
    return _first_rows(TextTable("Warnings", ["cases", "designs", "the first; `report --format csv` has each"], rows))


def _first_rows(table: TextTable) -> TextTable:
    more = len(table.rows) - _MOST_PROBLEMS
    note = f"And {more} more; `report --format csv` lists all." if more > 0 else ""
    return table._replace(rows=table.rows[:_MOST_PROBLEMS], note=note)


def _problems(results: list[Result]) -> TextTable:
    rows = [
        [result["name"], "; ".join(result.get("failures") or [f"{result['status']}: {result['reason']}"])]
        for result in results
        if result.get("failures") or result["status"] != "complete"
    ]
    return _first_rows(TextTable("Failed or incomplete", ["case", "why"], rows))


def result_tables(results: list[Result]) -> list[TextTable]:
    runs = list(filter(is_run, results))
    cases = [result for result in results if not is_run(result)]
    tables = [_tracking(runs)]
    for table in (_states(runs), _events(runs), _steps(runs), _loops(runs), _timing(runs)):
        names = {row[0] for row in table.rows}
        shown = [run for run in runs if run["name"] in names]
        tables.append(table._replace(note=f"{table.note} Figures are {origin(shown)}.".lstrip()))
    for title, own in grouped(cases, "experiment").items():
        tables += _experiment(title, own)
    return [table for table in [*tables, _warnings(cases), _problems(results)] if table.rows]
