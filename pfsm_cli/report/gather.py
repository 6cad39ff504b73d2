"""Turns the files given to `report` into one list of results."""

import contextlib
from pathlib import Path

from pfsm_cli.errors import InputError
from pfsm_cli.files.artifact import artifact_kind
from pfsm_cli.report.figures import Result
from pfsm_cli.report.logs import LogColumns, load_log
from pfsm_cli.report.results_file import load_results
from pfsm_cli.report.signals import stored_plan
from pfsm_cli.report.summary import measures_loop, summarise
from pfsm_cli.runs.run import Run, open_run


def _loop(run: Run, skip: float) -> Result:
    """The loop's figures as measured, and as predicted over the same frequencies."""
    from pfsm_cli.report.loop_curves import measured_curves, predicted_curves

    plan = stored_plan(run)
    measured = measured_curves(run, skip, plan)
    predicted = predicted_curves(plan, measured.frequencies) if plan and measured else None
    if not (measured and predicted):
        return {}
    band = {"from_hz": float(measured.frequencies[0]), "to_hz": float(measured.frequencies[-1])}
    return {"loop": band | {"measured": measured.figures(), "predicted": predicted.figures()}}


def open_record(path: Path, columns: LogColumns | None) -> contextlib.AbstractContextManager[Run]:
    """A run; or with `columns`, any other file as another controller's log."""
    if columns and artifact_kind(path) is None:
        return contextlib.nullcontext(load_log(path, columns))
    return open_run(path)


def _of_run(path: Path, skip: float | None, columns: LogColumns | None) -> Result:
    with open_record(path, columns) as run:
        result = summarise(run, skip)
        if skip and run.status == "complete" and "reference" in run.data and result["share_scored"] is None:
            raise InputError(f"{path}: --skip {skip:g} is past the end of this run; skip less.")
        if measures_loop(run) and result["mae"] is not None:
            result |= _loop(run, result["skip_s"])
        return result


def gather(paths: list[Path], skip: float | None = None, columns: LogColumns | None = None) -> list[Result]:
    """One result per run or log, and one per case of each study."""
    results = []
    for path in paths:
        kind = artifact_kind(path)
        if kind != "study" and (kind or columns):
            results.append(_of_run(path, skip, columns))
            continue
        results += load_results(path)
        if skip is not None:
            raise InputError(f"{path}: its cases are already scored; leave out --skip, or set 'skip' in the study.")
    return results
