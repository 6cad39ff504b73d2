"""What `pfsm show` says of each kind of file: plain values for JSON, and tables."""

import logging
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

import pfsm_cli as pfsm
from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.errors import InputError
from pfsm_cli.files.artifact import artifact_kind, read_artifact
from pfsm_cli.files.paths import SHIPPED_FOLDERS, find_input, is_yaml, shipped
from pfsm_cli.files.tables.reader import read_table
from pfsm_cli.files.tables.timebase import sample_rate
from pfsm_cli.files.yaml_file import read_yaml
from pfsm_cli.report import descriptions
from pfsm_cli.report.results_file import load_results
from pfsm_cli.report.tables import TextTable, figure, result_tables

log = logging.getLogger(__name__)

Contents: TypeAlias = tuple[dict[str, Any], list[TextTable]]

_YAML_KINDS = {
    "transfer_functions": "model",
    "state_space": "model",
    "shape": "trajectory",
    "trajectories": "study",
    "experiments": "study",
}


def _channel(name: str, unit: str, values: Array, **more: int) -> dict[str, Any]:
    valid = values[np.abs(values) < 1e30]
    low, high = (float(valid.min()), float(valid.max())) if len(valid) else (None, None)
    return {**more, "name": name, "unit": unit, "min": low, "max": high, "missing": len(values) - len(valid)}


def _signals(title: str, facts: dict[str, Any], channels: list[dict[str, Any]]) -> Contents:
    rows = [[figure(v, 6) if isinstance(v, float | None) else str(v) for v in each.values()] for each in channels]
    listing = [TextTable("Channels", list(channels[0]), rows)] if channels else []
    return facts | {"channels": channels}, [descriptions.facts_table(title, facts), *listing]


def _data(path: Path, sheet: str | None) -> Contents:
    table = read_table(path, sheet)
    try:
        rate = sample_rate(table, table.span(None))
    except InputError as error:
        rate = None
        log.warning("%s", error)
    facts = {
        "samples": table.samples,
        "rate_hz": rate,
        "time_column": table.time and table.time.label,
        "left_out": table.ignored,
    }
    return _signals("Data", facts, [_channel(c.label, c.unit, c.values, column=c.number) for c in table.channels])


def _trajectory(path: Path) -> Contents:
    found = pfsm.load_trajectory(path)
    facts = {"name": found.name, "samples": found.samples, "rate_hz": found.rate, "duration_s": found.duration}
    facts |= {"period_samples": found.period, "open_loop": found.is_voltage, "description": found.description}
    columns = zip(axis_names(found.axes), found.table[: found.samples].T, strict=True)
    return _signals("Trajectory", facts, [_channel(name, found.unit, values) for name, values in columns])


def _run(path: Path) -> Contents:
    with pfsm.open_run(path) as run:
        facts = {"status": run.status, "reason": run.reason, "samples": run.samples, "rate_hz": run.rig.rate}
        channels = []
        for signal in ("voltage", "angle", "reference"):
            blocks = (run.read(signal, rows) for rows in run.blocks() if signal in run.data)
            if extremes := [extreme for block in blocks for extreme in (block.min(axis=0), block.max(axis=0))]:
                unit, columns = "V" if signal == "voltage" else run.rig.sensor.unit, np.transpose(extremes)
                channels += [
                    _channel(f"{signal}_{n}", unit, c) for n, c in zip(axis_names(len(columns)), columns, strict=True)
                ]
        return _signals("Run", facts | {"simulated": run.simulated} | run.setup, channels)


def _model(path: Path) -> Contents:
    model = pfsm.load_model(path)
    return descriptions.model_facts(model) | model.notes, descriptions.model_tables(model)


def _plan(path: Path) -> Contents:
    plan = pfsm.load_plan(path)
    facts = {"controller": plan.controller, "settings": plan.described_settings(), "review": plan.review}
    facts |= {"model": descriptions.model_facts(plan.model), "rig": plan.rig.describe()}
    return facts | {"trajectory": plan.trajectory and plan.trajectory.name}, descriptions.plan_tables(plan)


def _study(path: Path) -> Contents:
    if artifact_kind(path):
        results = load_results(path)
        return {"cases": len(results), "complete": sum(r["status"] == "complete" for r in results)}, result_tables(
            results
        )
    study = pfsm.load_study(path)
    facts = {"name": study.name, "cases": len(study.cases), "plans": len({case.design for case in study.cases})}
    return facts, [descriptions.facts_table("Study", facts)]


def _rig(path: Path) -> Contents:
    facts = pfsm.load_rig(path).describe()
    return facts, [descriptions.facts_table("Rig", facts)]


def contents(name: str, sheet: str | None) -> Contents:
    folders = (folder for folder in SHIPPED_FOLDERS.values() if name in shipped(folder))
    path = find_input(name, next(folders, None))
    stored = kind = artifact_kind(path)
    if is_yaml(path):
        keys = read_yaml(path)
        kind = next((kind for key, kind in _YAML_KINDS.items() if isinstance(keys, dict) and key in keys), "rig")
    readers = {"model": _model, "plan": _plan, "trajectory": _trajectory, "run": _run, "study": _study, "rig": _rig}
    facts, tables = readers[kind](path) if kind else _data(path, sheet)
    if stored:
        with read_artifact(path, stored) as node:
            facts |= {"format_version": node.integer("format_version"), "provenance": node.provenance()}
        tables.append(descriptions.facts_table("Provenance", facts["provenance"]))
    return {"kind": kind or "data", **facts}, tables
