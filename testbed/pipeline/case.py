"""One lab through `identify | reduce | compile | run | report`, judged by its card's log."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np

from testbed.pipeline import files
from testbed.pipeline.card import INSTANTS, read_log
from testbed.pipeline.lab import RATE

CARD = "testbed.pipeline.card:Card"
GATES = {"rmse": "--max-rmse", "mae_urad": "--max-mae", "beam_rmse": "--max-beam-rmse"}
_WIDE_OPEN = 1e9  # a gate that passes whenever any gate on that figure would


class RefusedError(Exception):
    """A stage did not finish. The text has its last words."""


def _pfsm(folder, line, may_fail=False):
    program = shutil.which("pfsm", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    done = subprocess.run([program, *line.split()], cwd=folder, env=environment, capture_output=True, encoding="utf-8")
    with (folder / "stderr.txt").open("a", encoding="utf-8") as notes:
        notes.write(f"$ pfsm {line}\n{done.stderr}")
    if done.returncode and not may_fail:
        raise RefusedError(f"{line.split()[0]} ended with {done.returncode}: {done.stderr.splitlines()[-1]}")
    return done


def _record(folder, lab):
    files.write_rig(folder / "rig.yaml", lab, "record.log")
    _pfsm(folder, f"gentraj excite --rig rig.yaml --duration {lab.record_length} -o excite.h5")
    _pfsm(folder, f"run --hw {CARD} --rig rig.yaml --traj excite.h5 -o record.h5")


def _model(folder, lab, route):
    if route == "yaml":
        files.write_description(folder / "mirror.yaml", lab)
        return "mirror.yaml"
    if route == "sweep":
        files.write_sweep(folder / "bode.csv", lab)
    elif route == "csv":
        files.write_csv(folder / "record.csv", folder / "record.h5")
    elif route == "mat":
        files.write_mat(folder / "record.mat", folder / "record.h5")
    data = {"run": "record.h5", "csv": "record.csv", "mat": "record.mat --output-unit mrad", "sweep": "bode.csv"}
    return _pfsm(folder, f"identify {data[route]}").stdout.strip()


def _make_trajectory(folder, trajectory):
    timing = f"--at {trajectory.step_at}" if trajectory.shape == "step" else f"--freq {trajectory.frequency}"
    size = f"--amp {trajectory.amplitude} --offset {trajectory.offset} --duration {trajectory.duration}"
    return _pfsm(folder, f"gentraj {trajectory.shape} {timing} {size} --rig rig.yaml").stdout.strip()


def _truth(folder, lab, route):
    """The figures of `GATES`, from the card's log and the trajectory's formula. The run only says where it began."""
    volts, signal = read_log(folder / f"{route}.log", lab.mirror.axes)
    with h5py.File(folder / f"{route}.h5") as run:
        written = run["voltage"][()]
    starts = range(len(volts) - len(written) + 1)
    first = min(starts, key=lambda start: np.abs(volts[start : start + len(written)] - written).max())
    assert np.allclose(volts[first : first + len(written)], written, atol=1e-4)
    ticks = np.arange(np.ceil(lab.trajectory.skip * RATE - 1e-6), len(written), dtype=int)
    reference = lab.trajectory.at((ticks[:, None] + np.arange(INSTANTS) / INSTANTS) / RATE, lab.mirror.axes)
    error = reference - signal[first + ticks]
    return {
        "rmse": float(np.linalg.norm(error[:, 0]) / np.linalg.norm(reference[:, 0])),
        "mae_urad": float(1e3 * np.linalg.norm(error[:, 0], axis=1).max()),
        "beam_rmse": float(np.linalg.norm(error) / np.linalg.norm(reference)),
    }


def _passed(folder, route):
    """The reported figures on which a gate can pass. Where the beam's is unknown, the others are gated without it."""
    for keys in (["rmse", "mae_urad", "beam_rmse"], ["rmse", "mae_urad"]):
        gates = " ".join(f"{GATES[key]} {_WIDE_OPEN}" for key in keys)
        done = _pfsm(folder, f"report {route}.h5 --format json {gates}", may_fail=True)
        if not done.returncode:
            return {key: json.loads(done.stdout)[0][key] for key in keys}
    return {}


def _along(folder, lab, route):
    files.write_rig(folder / "rig.yaml", lab, f"{route}.log")
    reduced = _pfsm(folder, f"reduce {_model(folder, lab, route)}").stdout.strip()
    plan = _pfsm(folder, f"compile {reduced} --rig rig.yaml").stdout.strip()
    trajectory = _make_trajectory(folder, lab.trajectory)
    try:
        _pfsm(folder, f"run --hw {CARD} --plan {plan} --traj {trajectory} -o {route}.h5")
    except RefusedError as stop:
        return {"refused": str(stop), "passed": _passed(folder, route)}
    return {"truth": _truth(folder, lab, route), "passed": _passed(folder, route)}


def try_lab(folder, lab):
    """Plain values. `routes` has the lab's own and, beside a record in a file, that of the same record as a run."""
    routes = {}
    for route in [lab.route, "run"] if lab.route in ("csv", "mat") else [lab.route]:
        try:
            if route in ("run", "csv", "mat") and not (folder / "record.h5").exists():
                _record(folder, lab)
            routes[route] = _along(folder, lab, route)
        except RefusedError as refusal:
            routes[route] = {"refused": str(refusal), "passed": {}}
    volts = np.concatenate([[], *(read_log(log, lab.mirror.axes)[0].ravel() for log in folder.glob("*.log"))])
    low, high = lab.wiring.piezo_range
    return {
        "seed": lab.seed,
        "route": lab.route,
        "routes": routes,
        "writes": len(volts),
        "past_range_v": float(np.maximum(low - volts, volts - high).max(initial=low - high)),
    }


def file_over_run(result, key):
    """The true figure from a record in a file, over that from the run; infinite if either did not finish."""
    from_file, from_run = (result["routes"][route].get("truth") for route in (result["route"], "run"))
    return from_file[key] / from_run[key] if from_file and from_run else np.inf


def true_over_reported(result):
    """For each figure on which a gate passed. Passing a run that did not finish is infinitely wrong."""
    return [
        (key, outcome["truth"][key] / reported if "truth" in outcome else np.inf)
        for outcome in result["routes"].values()
        for key, reported in outcome["passed"].items()
    ]
