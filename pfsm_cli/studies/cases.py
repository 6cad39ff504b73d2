"""The work of a study, as functions that a worker can run with nothing but their arguments."""

import contextlib
import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from pfsm_cli.control.plan import Plan
from pfsm_cli.design.compiler import compile_plan
from pfsm_cli.errors import InputError, describe
from pfsm_cli.files.artifact import to_json
from pfsm_cli.model.mirror import Model
from pfsm_cli.report.summary import Result, summarise
from pfsm_cli.rig import Rig
from pfsm_cli.runs.run import Run, open_run
from pfsm_cli.runtime.simulating.simulation import simulate, usual_plant
from pfsm_cli.runtime.stage import run
from pfsm_cli.runtime.stopping import Ending
from pfsm_cli.studies.study import Case, Design

_ERRORS = ("rmse", "mae", "mae_urad", "rms_error", "beam_rmse", "beam_rms_error")
_FIGURES = ("status", "reason", *_ERRORS, "error_unit", "simulated")


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """A warning per case would bury the table; what matters is in each case's status."""
    logger = logging.getLogger("pfsm_cli")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def compile_design(design: Design, rig: Rig | None) -> Plan | str:
    """The plan, or why there is none."""
    try:
        with _quiet():
            plan = compile_plan(design.model, design.controller, rig=rig, **dict(design.settings))
            return replace(plan, matrices={})  # no run needs them, and they would be sent to every worker
    except Exception as error:
        return describe(error)


def failed(case: Case, reason: str, simulated: bool) -> Result:
    blank = dict.fromkeys(_ERRORS) | {"settings": "", "error_unit": ""}
    return case.labels | blank | {"status": "failed", "reason": reason.rstrip("."), "simulated": simulated}


def _result(case: Case, plan: Plan, recorded: Run) -> Result:
    summary = summarise(recorded, case.skip)
    setup = {
        "settings": to_json(plan.described_settings()),
        "plant": case.labels["plant"] or recorded.setup.get("plant", ""),
    }
    return case.labels | {key: summary[key] for key in _FIGURES} | setup


def _off_nominal(plant: Model, rig: Rig, gain: float, latency: float) -> tuple[Model, Rig]:
    """The latency is moved into the plant, so that it can shrink as well as grow."""
    plant = plant if gain == 1 else plant.with_outputs_scaled(gain)
    if not latency:
        return plant, rig
    if plant.rate:
        raise InputError("a latency tolerance needs a continuous plant; this one is sampled.")
    return replace(plant, delay=max(plant.delay + rig.latency + latency, 0)), replace(rig, latency=0)


def simulate_cases(plan: Plan, cases: list[Case]) -> list[Result]:
    usual = usual_plant(plan, plan.rig)
    results = []
    with _quiet(), threadpool_limits(1):
        for case in cases:
            try:
                plant, rig = _off_nominal(case.plant or usual, plan.rig, case.labels["gain"], case.labels["latency_s"])
                recorded = simulate(
                    replace(plan, rig=rig),
                    case.trajectory,
                    plant=plant,
                    seed=case.labels["seed"],
                    disturbance=case.disturbance,
                )
                results.append(_result(case, plan, recorded))
            except Exception as error:
                results.append(failed(case, describe(error), simulated=True))
    return results


def measure_case(plan: Plan, case: Case, hw: str, path: Path) -> tuple[Result, Ending]:
    ending = run(hw, path, plan=plan, trajectory=case.trajectory)
    with open_run(path) as recorded:
        return _result(case, plan, recorded) | {"name": str(path)}, ending
