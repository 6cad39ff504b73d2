"""The `sweep` stage: runs a study's cases, keeping each result as it comes so that it can resume."""

import contextlib
import json
import logging
from collections.abc import Callable, Iterator
from pathlib import Path

from pfsm_cli.control.plan import Plan
from pfsm_cli.devices.device import check_name
from pfsm_cli.errors import DeviceError, InputError, describe
from pfsm_cli.files.artifact import to_json
from pfsm_cli.files.fields import Fields
from pfsm_cli.files.paths import PathLike, check_output, new_path
from pfsm_cli.progress import progress_bar
from pfsm_cli.report.results_file import NUMBERS, TEXTS, save_results
from pfsm_cli.report.summary import Result
from pfsm_cli.studies.cases import compile_design, failed, measure_case, simulate_cases
from pfsm_cli.studies.study import Case, Design, Study
from pfsm_cli.studies.workers import Mapper, workers

log = logging.getLogger(__name__)

_BATCH_TICKS = 400_000  # about half a second of work
_CASE_OVERHEAD = 4000  # ticks that take as long as setting a case up


def _resumed(journal: Path) -> dict[str, Result]:
    done = {}
    for line in journal.read_bytes().splitlines() if journal.is_file() else []:
        with contextlib.suppress(ValueError, TypeError, KeyError):  # the last line may have been cut short
            result = json.loads(line)
            done[result["case"]] = {key: result[key] for key in [*TEXTS, *NUMBERS]}
    return done


def _batches(cases: list[Case]) -> Iterator[list[Case]]:
    batch, ticks = list[Case](), 0
    for case in cases:
        if batch and (ticks > _BATCH_TICKS or case.design != batch[0].design):
            yield batch
            batch, ticks = [], 0
        batch.append(case)
        ticks += case.trajectory.samples + _CASE_OVERHEAD
    if batch:
        yield batch


def _measure(
    cases: list[Case], plans: dict[Design, Plan], hw: str, folder: Path, keep: Callable[[list[Result]], None]
) -> None:
    """One at a time. A guard's stop fails one case; a card that is missing, or did not park, stops the study."""
    for case in cases:
        try:
            result, ending = measure_case(plans[case.design], case, hw, new_path(str(folder), "case"))
        except InputError as error:
            keep([failed(case, describe(error), simulated=False)])
            continue
        if ending.parked is False:
            raise DeviceError("the study is stopped, as the mirror could not be parked; it will resume from this case.")
        if ending.signal:
            raise KeyboardInterrupt(ending.signal)
        keep([result])


def _work(
    study: Study, cases: list[Case], mapper: Mapper, hw: str, folder: Path, keep: Callable[[list[Result]], None]
) -> None:
    designs = list(dict.fromkeys(case.design for case in cases))
    plans = {designs[i]: plan for i, plan in mapper(compile_design, [(design, study.rig) for design in designs])}
    keep([failed(case, plans[case.design], hw == "sim") for case in cases if isinstance(plans[case.design], str)])
    cases = [case for case in cases if isinstance(plans[case.design], Plan)]
    if hw != "sim":
        _measure(cases, plans, hw, folder, keep)
        return
    for _, results in mapper(simulate_cases, [(plans[batch[0].design], batch) for batch in _batches(cases)]):
        keep(results)


def sweep(
    study: Study,
    output: PathLike,
    *,
    hw: str = "sim",
    jobs: int | None = None,
    scheduler: str | None = None,
    restart: bool = False,
    force: bool = False,
    progress: bool = False,
) -> list[Result]:
    """Run every case, write the table to `output` (.h5, .csv or .json), and return it.

    The same study into the same folder goes on from where it was interrupted, unless told to `restart`.
    """
    check_name(hw)
    jobs = Fields({"jobs": jobs}, "sweep", None).integer("jobs", None, least=1, most=1024)
    output = check_output(output, force)
    if hw != "sim" and (
        scheduler or any(c.plant or c.labels["gain"] != 1 or c.labels["latency_s"] for c in study.cases)
    ):
        raise InputError(f"--hw {hw} runs the real mirror, here; leave out --scheduler, 'plants' and 'tolerances'.")
    journal = output.with_name(f".pfsm-study-{study.fingerprint(hw)}.jsonl")
    if restart:
        journal.unlink(missing_ok=True)
    if done := _resumed(journal):
        log.info("resuming with %d of %d cases done; --restart begins again.", len(done), len(study.cases))

    with workers(jobs if hw == "sim" else 1, scheduler) as mapper, progress_bar("sweeping", progress) as show:

        def keep(results: list[Result]) -> None:
            if results:
                output.parent.mkdir(exist_ok=True)
                with journal.open("a", encoding="utf-8") as file:
                    file.write("".join(f"\n{to_json(result)}" for result in results))
            done.update({each["case"]: {key: each[key] for key in [*TEXTS, *NUMBERS]} for each in results})
            show(len(done) / len(study.cases))

        _work(study, [case for case in study.cases if case.labels["case"] not in done], mapper, hw, output.parent, keep)
    results = [done[case.labels["case"]] for case in study.cases]
    save_results(results, output, force=force, inputs=study.sources)
    journal.unlink(missing_ok=True)
    return results
