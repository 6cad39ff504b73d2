"""The work of a study, as functions that a worker can run with nothing but their arguments."""

import contextlib
import contextvars
import datetime
import json
import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from pfsm_cli.control.plan import Plan
from pfsm_cli.design.compiler import compile_plan
from pfsm_cli.devices.simulator import is_same_mirror
from pfsm_cli.errors import InputError, describe
from pfsm_cli.files.artifact import to_json
from pfsm_cli.model.mirror import Model
from pfsm_cli.report.figures import LEAST_SHARE, Result
from pfsm_cli.report.results_file import as_case
from pfsm_cli.report.summary import summarise
from pfsm_cli.rig import Rig
from pfsm_cli.runs.run import Run, open_run
from pfsm_cli.runtime.simulating.simulation import simulate, usual_plant
from pfsm_cli.runtime.stage import run
from pfsm_cli.runtime.stopping import Ending
from pfsm_cli.studies.study import Case, Design

_collected: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("warnings", default=None)


class Compiled(NamedTuple):
    plan: Plan
    warnings: list[str]  # which each of its cases gets


def _divert(record: logging.LogRecord) -> bool:
    """A filter for loggers. Each thread has its own list, since a cluster's worker runs several cases at once."""
    warnings = _collected.get()
    if warnings is not None and record.levelno == logging.WARNING:
        warnings.append(record.getMessage().removesuffix("."))
    return warnings is None or record.levelno > logging.WARNING


@contextlib.contextmanager
def _collecting_warnings() -> Iterator[list[str]]:
    """They go into the results; printed for each case, they would bury the table."""
    for name in list(logging.root.manager.loggerDict):
        if name.startswith("pfsm_cli."):
            logging.getLogger(name).addFilter(_divert)
    warnings: list[str] = []
    token = _collected.set(warnings)
    try:
        yield warnings
    finally:
        _collected.reset(token)


def compile_design(design: Design, rig: Rig | None) -> Compiled | str:
    """The plan, or why there is none."""
    try:
        with _collecting_warnings() as warnings:
            plan = compile_plan(design.model, design.controller, rig=rig, **json.loads(design.settings))
        return Compiled(replace(plan, matrices={}), warnings)  # no run needs them, and each worker would be sent them
    except Exception as error:
        return f"`pfsm compile` fails: {describe(error)}"


def _dated(case: Case, found: Result) -> Result:
    """A measurement ages, and so has its time of day too."""
    now = datetime.datetime.now(datetime.UTC)
    date = now.date().isoformat() if found["simulated"] else now.isoformat(timespec="seconds")
    plant = case.labels["plant"] or found.get("plant")
    return as_case(found | case.labels | {"plant": plant, "date": date}, case.labels["case"])


def failed(case: Case, reason: str, simulated: bool) -> Result:
    return _dated(case, {"status": "failed", "reason": reason.rstrip("."), "simulated": simulated})


def _result(case: Case, plan: Plan, recorded: Run, warnings: list[str]) -> Result:
    summary = summarise(recorded, case.skip)
    warnings = list(dict.fromkeys(warnings + summary["warnings"]))
    if (share := summary["share_scored"]) is not None and share < LEAST_SHARE:
        warnings.append(f"its figures cover only {100 * share:.1f} % of the asked time")
    return _dated(case, summary | {"settings": to_json(plan.described_settings()), "warnings": warnings})


def _off_nominal(plant: Model, rig: Rig, gain: float, latency: float) -> tuple[Model, Rig]:
    """The latency is moved into the plant, so that it can shrink as well as grow."""
    plant = plant if gain == 1 else plant.with_outputs_scaled(gain)
    if not latency:
        return plant, rig
    if plant.rate:
        raise InputError("a latency tolerance needs a continuous plant; this one is sampled.")
    return replace(plant, delay=max(plant.delay + rig.latency + latency, 0)), replace(rig, latency=0)


def _simulate_case(plan: Plan, case: Case, usual: Model) -> Run:
    plant, rig = _off_nominal(case.plant or usual, plan.rig, case.labels["gain"], case.labels["latency_s"])
    return simulate(
        replace(plan, rig=rig), case.trajectory, plant=plant, seed=case.labels["seed"], disturbance=case.disturbance
    )


def simulate_cases(compiled: Compiled, cases: list[Case]) -> list[Result]:
    plan = compiled.plan
    usual = usual_plant(plan, plan.rig)
    is_usual_the_model = is_same_mirror(plan.model, usual, plan.rig)
    results = []
    with threadpool_limits(1):
        for case in cases:
            try:
                with _collecting_warnings() as warnings:
                    recorded = _simulate_case(plan, case, usual)
                if not (case.plant or is_usual_the_model):
                    warnings.append(f"the plant is {usual.name}, not the plan's model; name the mirror under 'plants'")
                results.append(_result(case, plan, recorded, compiled.warnings + warnings))
            except Exception as error:
                results.append(failed(case, describe(error), simulated=True))
    return results


def measure_case(compiled: Compiled, case: Case, hw: str, path: Path) -> tuple[Result, Ending]:
    """What the run warns of is printed at once, since a real mirror is moving."""
    ending = run(hw, path, plan=compiled.plan, trajectory=case.trajectory)
    with open_run(path) as recorded:
        return _result(case, compiled.plan, recorded, compiled.warnings) | {"name": str(path)}, ending
