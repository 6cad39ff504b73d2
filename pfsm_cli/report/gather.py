"""Turns the files given to `report` into one list of results."""

from pathlib import Path

from pfsm_cli.errors import InputError
from pfsm_cli.files.artifact import artifact_kind
from pfsm_cli.report.results_file import load_results
from pfsm_cli.report.summary import Result, summarise
from pfsm_cli.runs.run import open_run


def gather(paths: list[Path], skip: float | None = None) -> list[Result]:
    """One result per run, and one per case of each study."""
    results = []
    for path in paths:
        if artifact_kind(path) in (None, "study"):
            results += load_results(path)
            if skip is not None:
                raise InputError(f"{path}: its cases are already scored; leave out --skip, or set 'skip' in the study.")
            continue
        with open_run(path) as run:
            results.append(summarise(run, skip))
            if skip and run.status == "complete" and "reference" in run.data and results[-1]["mae"] is None:
                raise InputError(f"{path}: --skip {skip:g} is past the end of this run; skip less.")
    return results
