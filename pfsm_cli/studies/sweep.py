"""The `sweep` stage: runs a study's cases, keeping each result as it comes so that it can resume."""

import contextlib
import datetime
import json
import logging
from collections.abc import Callable, Collection, Iterator
from pathlib import Path

from pfsm_cli.devices.device import check_name
from pfsm_cli.errors import DeviceError, InputError, describe
from pfsm_cli.files.artifact import to_json
from pfsm_cli.files.fields import Fields
from pfsm_cli.files.paths import PathLike, check_output, new_path
from pfsm_cli.progress import progress_bar
from pfsm_cli.report.figures import Result
from pfsm_cli.report.results_file import as_case, save_results, with_same_columns
from pfsm_cli.studies.cases import Compiled, compile_design, failed, measure_case, simulate_cases
from pfsm_cli.studies.study import Case, Design, Study
from pfsm_cli.studies.workers import Mapper, workers

log = logging.getLogger(__name__)

_BATCH_TICKS = 400_000  # about half a second of work
_CASE_OVERHEAD = 4000  # ticks that take as long as setting a case up
_FRESH = datetime.timedelta(days=1)  # for which a measurement is taken to be of the same bench


class _Journal:
    """The results so far, by case: in memory, and a line each in a hidden file, from which a study resumes."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.done: dict[str, Result] = {}

    def resume(self) -> None:
        for line in self.path.read_bytes().splitlines() if self.path.is_file() else []:
            with contextlib.suppress(ValueError, TypeError, AttributeError):  # the last line may have been cut short
                case = as_case(json.loads(line), str(self.path))
                self.done[case["case"]] = case

    def forget_old(self) -> None:
        """Those measured over a day ago. A case with no date is from an earlier release, and counts as old."""
        if not self.done:
            return
        limit = datetime.datetime.now(datetime.UTC) - _FRESH
        is_all_old = self.path.stat().st_mtime < limit.timestamp()
        old = [name for name, case in self.done.items() if is_all_old or case["date"] < limit.isoformat()]
        for name in old:
            del self.done[name]
        if old:
            log.warning("%d cases were measured over a day ago, and are measured again; --resume keeps them.", len(old))

    def add(self, results: list[Result]) -> None:
        if results:
            self.path.parent.mkdir(exist_ok=True)
            with self.path.open("a", encoding="utf-8") as file:
                file.write("".join(f"\n{to_json(result)}" for result in results))
        self.done |= {result["case"]: result for result in results}

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)


def _needs_simulator(case: Case) -> bool:
    return bool(case.plant or case.disturbance or case.labels["gain"] != 1 or case.labels["latency_s"])


def _batches(cases: list[Case]) -> Iterator[list[Case]]:
    """Each has one design, and enough work to be worth sending to a worker."""
    batch: list[Case] = []
    ticks = 0
    for case in cases:
        if batch and (ticks > _BATCH_TICKS or case.design != batch[0].design):
            yield batch
            batch, ticks = [], 0
        batch.append(case)
        ticks += case.trajectory.samples + _CASE_OVERHEAD
    if batch:
        yield batch


def _measure(
    cases: list[Case], plans: dict[Design, Compiled], hw: str, folder: Path, keep: Callable[[list[Result]], None]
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
            log.warning("%s. The mirror is parked.", ending.reason)
            raise KeyboardInterrupt(ending.signal)
        keep([result])


def _work(
    study: Study, cases: list[Case], mapper: Mapper, hw: str, folder: Path, keep: Callable[[list[Result]], None]
) -> None:
    designs = list(dict.fromkeys(case.design for case in cases))
    plans: dict[Design, Compiled] = {}
    refusals: dict[Design, str] = {}
    for index, compiled in mapper(compile_design, [(design, study.rig) for design in designs]):
        if isinstance(compiled, Compiled):
            plans[designs[index]] = compiled
        else:
            refusals[designs[index]] = compiled
    keep([failed(case, refusals[case.design], simulated=hw == "sim") for case in cases if case.design in refusals])
    cases = [case for case in cases if case.design in plans]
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
    resume: bool = False,
    force: bool = False,
    progress: bool = False,
    controllers: Collection[str] = (),
) -> list[Result]:
    """Run every case, write the table to `output` (.h5, .csv or .json), and return it.

    The same study into the same folder goes on from where it was interrupted, unless told to `restart`. On a card,
    cases over a day old are measured again, unless told to `resume`. A law in Python runs only if its MODULE:FACTORY
    is among `controllers`.
    """
    for name in study.users_code:
        if name not in controllers:
            raise InputError(
                f"the study has the Python law '{name}', which is run only if you name it; add --controller {name}."
            )
    check_name(hw)
    if restart and resume:
        raise InputError("--restart and --resume contradict each other; leave one out.")
    jobs = Fields({"jobs": jobs}, "sweep", None).integer("jobs", None, least=1, most=1024)
    output = check_output(output, force)
    if hw != "sim" and (scheduler or any(map(_needs_simulator, study.cases))):
        raise InputError(
            f"--hw {hw} runs the real mirror, here; leave out --scheduler, 'plants', 'disturbances' and 'tolerances'."
        )
    journal = _Journal(output.with_name(f".pfsm-study-{study.fingerprint(hw)}.jsonl"))
    if restart:
        journal.discard()
    journal.resume()
    if hw != "sim" and not resume:
        journal.forget_old()
    total = len(study.cases)
    if journal.done:
        log.info("resuming with %d of %d cases done; --restart begins again.", len(journal.done), total)

    left = [case for case in study.cases if case.labels["case"] not in journal.done]
    try:
        with workers(jobs if hw == "sim" else 1, scheduler) as mapper, progress_bar("sweeping", progress) as show:

            def keep(results: list[Result]) -> None:
                journal.add(results)
                show(len(journal.done) / total)

            _work(study, left, mapper, hw, output.parent, keep)
    except KeyboardInterrupt:
        log.warning(
            "the study was stopped with %d of %d cases done; the same command resumes it.", len(journal.done), total
        )
        raise
    results = with_same_columns([journal.done[case.labels["case"]] for case in study.cases])
    save_results(results, output, force=force, inputs=study.sources)
    journal.discard()
    return results
