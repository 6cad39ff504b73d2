"""The `show` stage: what each kind of file holds, as plain values for JSON and as tables.

Each reader imports what it needs itself, so that showing one kind of file does not load the code of all.
"""

import logging
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.errors import InputError
from pfsm_cli.files.artifact import artifact_kind, read_artifact
from pfsm_cli.files.paths import SHIPPED_FOLDERS, PathLike, find_input, is_yaml, shipped
from pfsm_cli.files.tables.table import NO_READING, refuse_sheet
from pfsm_cli.report import descriptions
from pfsm_cli.report.text_table import TextTable, facts_table, figure
from pfsm_cli.rig_file import load_rig
from pfsm_cli.runs.run import Run, open_run
from pfsm_cli.runs.signals import SIDE_INPUTS, channel_names, channel_units

log = logging.getLogger(__name__)

_YAML_KINDS = {  # by a key that only that kind has; a file with none of them is a rig
    "transfer_functions": "model",
    "state_space": "model",
    "shape": "trajectory",
    "trajectories": "study",
    "disturbances": "study",
    "experiments": "study",
}


class Contents(NamedTuple):
    facts: dict[str, Any]
    tables: list[TextTable]


def _channel(name: str, unit: str, values: Array, **more: int) -> dict[str, Any]:
    valid = values[np.abs(values) < NO_READING]
    low, high = (float(valid.min()), float(valid.max())) if len(valid) else (None, None)
    return {**more, "name": name, "unit": unit, "min": low, "max": high, "missing": len(values) - len(valid)}


def _signals(title: str, facts: dict[str, Any], channels: list[dict[str, Any]]) -> Contents:
    rows = [[figure(v, 6) if isinstance(v, float | None) else str(v) for v in each.values()] for each in channels]
    listing = [TextTable("Channels", list(channels[0]), rows)] if channels else []
    return Contents(facts | {"channels": channels}, [facts_table(title, facts), *listing])


def _data(path: Path, sheet: str | None) -> Contents:
    from pfsm_cli.files.frequency_response import as_response, response_facts
    from pfsm_cli.files.tables.reader import read_any_table
    from pfsm_cli.files.tables.response_columns import is_response
    from pfsm_cli.files.tables.timebase import sample_rate

    table = read_any_table(path, sheet)
    rate = response = None
    try:
        if is_response(table):
            response = response_facts(as_response(table))
        else:
            rate = sample_rate(table, table.span(None))
    except InputError as error:
        log.warning(error.message)
    facts = {
        "samples": table.samples,
        "rate_hz": rate,
        "time_column": table.time.label if table.time and not response else None,
        "frequency_response": response,
        "left_out": table.ignored,
    }
    return _signals("Data", facts, [_channel(c.label, c.unit, c.values, column=c.number) for c in table.channels])


def _trajectory(path: Path) -> Contents:
    from pfsm_cli.trajectories.store import load_trajectory

    found = load_trajectory(path)
    facts = {
        "name": found.name,
        "samples": found.samples,
        "rate_hz": found.rate,
        "duration_s": found.duration,
        "period_samples": found.period,
        "open_loop": found.is_voltage,
        "description": found.description,
    }
    columns = zip(axis_names(found.axes), found.table[: found.samples].T, strict=True)
    return _signals("Trajectory", facts, [_channel(name, found.unit, values) for name, values in columns])


def _run_channels(run: Run, signal: str) -> list[dict[str, Any]]:
    """From the extremes of each block, since the whole run may not fit in memory."""
    if signal not in run.data or not run.samples:
        return []
    blocks = (run.read(signal, rows) for rows in run.blocks())
    extremes = np.array([extreme for block in blocks for extreme in (np.fmin.reduce(block), np.fmax.reduce(block))])
    columns = zip(channel_names(signal, run.rig), channel_units(signal, run.rig), extremes.T, strict=True)
    return [_channel(*column) for column in columns]


def _run(path: Path) -> Contents:
    with open_run(path) as run:
        facts = {"status": run.status, "reason": run.reason, "samples": run.samples, "rate_hz": run.rig.rate}
        signals = ("voltage", "angle", *SIDE_INPUTS, "reference")
        channels = [each for signal in signals for each in _run_channels(run, signal)]
        return _signals("Run", facts | run.origin | run.setup, channels)


def _model(path: Path) -> Contents:
    from pfsm_cli.model.store import load_model
    from pfsm_cli.report.resonances import resonance_facts

    model = load_model(path)
    facts = descriptions.model_facts(model) | resonance_facts(model) | model.notes
    return Contents(facts, descriptions.model_tables(model))


def _plan(path: Path) -> Contents:
    from pfsm_cli.control.plan import load_plan

    plan = load_plan(path)
    facts = {
        "controller": plan.controller,
        "settings": plan.described_settings(),
        "review": plan.review,
        "model": descriptions.model_facts(plan.model),
        "rig": plan.rig.describe(),
        "trajectory": plan.trajectory and plan.trajectory.name,
    }
    return Contents(facts, descriptions.plan_tables(plan))


def _results(path: Path) -> Contents:
    from pfsm_cli.report.results_file import load_results
    from pfsm_cli.report.tables import result_tables

    results = load_results(path)
    complete = sum(result["status"] == "complete" for result in results)
    plants = list(dict.fromkeys(result["plant"] for result in results if result["plant"]))
    return Contents({"cases": len(results), "complete": complete, "plants": plants}, result_tables(results))


def _study(path: Path) -> Contents:
    if not is_yaml(path):
        return _results(path)

    from pfsm_cli.studies.study import load_study

    study = load_study(path)
    facts = {"name": study.name, "cases": len(study.cases), "plans": len({case.design for case in study.cases})}
    return Contents(facts, [facts_table("Study", facts)])


def _rig(path: Path) -> Contents:
    facts = load_rig(path).describe()
    return Contents(facts, [facts_table("Rig", facts)])


_READERS = {"model": _model, "plan": _plan, "trajectory": _trajectory, "run": _run, "study": _study, "rig": _rig}


def _described_kind(path: Path) -> str:
    from pfsm_cli.files.yaml_file import read_yaml

    keys = read_yaml(path)
    return next((kind for key, kind in _YAML_KINDS.items() if isinstance(keys, dict) and key in keys), "rig")


def contents(name: str, sheet: str | None) -> Contents:
    """Of a path, or of a shipped file by its name. `facts["kind"]` says what it is."""
    folders = (folder for folder in SHIPPED_FOLDERS.values() if name in shipped(folder))
    path = find_input(name, next(folders, None))
    stored = artifact_kind(path)
    kind = _described_kind(path) if is_yaml(path) else stored
    if kind:
        refuse_sheet(path, sheet)
    facts, tables = _READERS[kind](path) if kind else _data(path, sheet)
    if stored:
        with read_artifact(path, stored) as node:
            facts |= {"format_version": node.integer("format_version"), "provenance": node.provenance()}
        tables.append(facts_table("Provenance", facts["provenance"]))
    return Contents({"kind": kind or "data", **facts}, tables)


def plot_contents(name: str, kind: str, path: PathLike, force: bool) -> None:
    """Draw the model, or the plan's loop, that `name` holds."""
    if kind not in ("model", "plan"):
        raise InputError(f"--plot draws models and plans, and {name} is a {kind}; `pfsm report --plot` draws runs.")

    from pfsm_cli.report import canvas

    with canvas.drawing():
        if kind == "model":
            from pfsm_cli.model.store import load_model
            from pfsm_cli.report.model_plots import model_figure

            drawn = model_figure(load_model(name))
        else:
            from pfsm_cli.control.plan import load_plan
            from pfsm_cli.report.loop_plots import plan_figure

            drawn = plan_figure(load_plan(name))
        canvas.save_plot(drawn, path, force)
