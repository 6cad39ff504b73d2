"""The fault benchmark's cases by pfsm's command line, in this process, beside the device's log.

It uses only what every release has. Models, plans and outcomes are kept in a folder, by what they are made from.
"""

import contextlib
import hashlib
import io
import json
import logging
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml

import pfsm_cli as pfsm
from pfsm_cli.cli.main import invoke
from testbed.fault_bench import PARK, PLUGIN, read_log, stated_model
from testbed.fault_cases import DURATION, RAMP, Case, draw_case, draw_designs

HELD_JITTERS = (0.0, 0.02)  # mrad rms, in which the test signal's cost is measured


class Outcome(NamedTuple):
    """`reported` and `true` have `rmse`, and `mae` and `rms_error` in µrad. They are empty after a stop."""

    status: int | None  # of `run`; None if there was no plan
    reason: str = ""
    is_parked: bool = True
    ended: float = 0.0  # s into the run
    noticed: float | None = None  # s from the fault until the loop left tracking, or stopped
    passed: bool = False  # its gate
    reported: dict = {}  # noqa: RUF012
    true: dict = {}  # noqa: RUF012
    assumed: str | None = None  # by the report


def command(line, *more):
    """The exit status and stdout."""
    printed = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True)
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(io.StringIO()):
        return invoke([*line.split(), *map(str, more)]), printed.buffer.getvalue()


def _must(line, *more):
    if command(line, *more)[0]:
        raise RuntimeError(f"pfsm {line} failed")


def _write_rig(setup, **limits):
    """A busy PC is no hang."""
    Path("rig.yaml").write_text(yaml.safe_dump(setup.rig_settings(hung=60, **limits)))


def _kept(folder, suffix, *made_from):
    return folder / (hashlib.sha256(repr(made_from).encode()).hexdigest()[:16] + suffix)


def _model(design, folder):
    path = _kept(folder, "-model.h5", design.setup, design.is_identified)
    if not path.exists() and design.is_identified:
        _write_rig(design.setup)
        _must("gentraj excite --duration 3 --rig rig.yaml -o excite.h5")
        _must(f"run --hw {PLUGIN} --rig rig.yaml --traj excite.h5 -o data.h5")
        _must("identify data.h5 -o full.h5")
        _must("reduce full.h5 -o", path)
    elif not path.exists():
        pfsm.save_model(stated_model(design.setup, amplitude=10), path)
    return path


def _plan(design, folder):
    """None if `compile` refuses."""
    path = _kept(folder, "-plan.h5", design)
    if not path.exists():
        model = _model(design, folder)
        _write_rig(design.setup, slew=design.slew)
        command(f"compile --rig rig.yaml {design.flags} -o", path, model)
    return path if path.exists() else None


def _true_figures(log, run, skip):
    """Over every tick from `skip` s on, whether pfsm had a reading or not."""
    rate = run.rig.rate
    first = round(RAMP * rate) + 1  # the log's row of the run's first tick
    kept = np.rint(run.read("time") * rate).astype(int)
    assert np.allclose(run.rig.piezo_volts(log.command[first + kept]), run.read("voltage"), atol=1e-3)
    ticks, table = np.arange(round(skip * rate), kept[-1] + 1), pfsm.load_trajectory("trajectory.h5").table
    reference = table[ticks % len(table)]
    errors = np.linalg.norm(log.signal[first + ticks] - reference, axis=1)
    rmse = np.linalg.norm(errors) / np.linalg.norm(reference) if reference.any() else None
    return {"rmse": rmse, "mae": 1e3 * errors.max(), "rms_error": 1e3 * np.sqrt(np.mean(errors**2))}


def _trial(case, folder):
    if not (plan := _plan(case.design, folder)):
        return Outcome(None)
    _write_rig(case.setup._replace(log="log.npz"), **case.limits)
    _must(f"gentraj {case.trajectory} --rig rig.yaml -o trajectory.h5")
    flags = f"--rig rig.yaml --traj trajectory.h5 --duration {DURATION} {case.run_flags}"
    status, _ = command(f"run --hw {PLUGIN} {flags} -o run.h5 --plan", plan)
    run = pfsm.load_run("run.h5")
    if not Path("log.npz").exists():  # nothing was written
        return Outcome(status, run.reason, noticed=0.0)
    log = read_log("log.npz")
    gate_status, printed = command(f"report run.h5 --format json {case.gate}")
    (report,) = json.loads(printed)
    ended = report["samples"] / run.rig.rate
    alarms = [event["time"] for event in report["events"] if event["state"] != "tracking"] + [ended] * bool(status)
    noticed = min((time - case.onset for time in alarms if time >= case.onset), default=None)
    outcome = Outcome(status, run.reason, bool(np.allclose(log.command[-1], PARK)), ended, noticed, not gate_status)
    if status:
        return outcome
    true = _true_figures(log, run, report["skip_s"])
    return outcome._replace(reported={key: report[key] for key in true}, true=true, assumed=report.get("assumed"))


def outcome_of(case, folder):
    path = _kept(folder, ".json", case, DURATION)
    if not path.exists():
        with tempfile.TemporaryDirectory() as work, contextlib.chdir(work):
            path.write_text(json.dumps(_trial(case, folder)))
    return Outcome(*json.loads(path.read_text()))


def dither_cost(number, jitter, folder):
    """A held beam's true rms error with a default plan, over that with no test signal. None if that is no setting."""
    design = draw_designs(number)[0]
    errors = []
    for flags in ("--set dither=false", ""):
        held = Case(
            design._replace(flags=flags), design.setup._replace(jitter=jitter), "none", {}, "hold", "", "--skip 1"
        )
        if (outcome := outcome_of(held, folder)).status is None:
            return None
        errors.append(outcome.true.get("rms_error", np.nan))
    return errors[1] / errors[0]


def run_all(seeds, benches, cache):
    """The outcome of each seed, and by jitter the dither's cost on each bench."""
    sources = sorted(Path(pfsm.__file__).parent.rglob("*.py"))
    version = hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()[:12]
    folder = Path(cache).resolve() / f"faults-{version}"
    folder.mkdir(parents=True, exist_ok=True)
    logging.disable()
    try:
        outcomes = [outcome_of(draw_case(seed), folder) for seed in seeds]
        return outcomes, [[dither_cost(number, jitter, folder) for number in benches] for jitter in HELD_JITTERS]
    finally:
        logging.disable(logging.NOTSET)
