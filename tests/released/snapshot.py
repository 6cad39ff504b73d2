"""What a release offers to programs, and what its plans write. It uses only the public interface.

`python -m tests.released.snapshot FOLDER`, with a release installed, stores both. tests/stored/v3-release is that of
commit b9f8bc1.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

import pfsm_cli as pfsm
from pfsm_cli.cli import main

STORED = Path(__file__).parents[1] / "stored"
OTHER_MIRROR = """
range: [-20, 120]
transfer_functions:
  - {from: 1, to: x, num: [4e5], den: [1, 1500, 3e7]}
  - {from: 2, to: x, num: [-2e5], den: [1, 1500, 3e7]}
hysteresis: {kind: prandtl, thresholds: [3, 12], weights: [0.1, 0.1]}
sensor: {noise: 0.001}
"""
OTHER_RIG = """
rate: 5000
latency: 0.0002
command: {range: [-10, 10], gain: 7, offset: 50}
sensor: {channels: [0], angles: [1.5, -1.5]}
limits: {slew: 40000}
"""
PLANS = {
    "paper": {"controller": "paper"},
    "paper-steady": {"controller": "paper", "rho": 1e-6},
    **{name: {"controller": name} for name in ("pid", "dim", "fxvsnlms", "spsasmc", "mpc")},
    "mpc-learn": {"learn": True},
    "mpc-adapt": {"adapt": True},
    **{f"{name}-other-rig": {"controller": name} for name in ("pid", "dim", "mpc")},
}


def voltages(plan):
    """On the plan's own mirror: a sine, with a knock that takes the voltage to its limits.

    The converters are fine, or a last digit could turn a code. An unstable loop is cut short for the same reason.
    """
    rig = plan.rig
    ticks = 1200 if plan.review.get("stable", True) else 40
    rig = replace(rig, command=replace(rig.command, bits=32), sensor=replace(rig.sensor, bits=32))
    sine = pfsm.make_trajectory("sine", rig=rig, freq=rig.rate / 50, amp=0.7, duration=ticks / rig.rate)
    push = np.sin(np.pi * np.clip(np.arange(1200) - 500, 0, 100) / 100)[:, None] * np.full(rig.sensors, 0.45)
    knock = pfsm.Trajectory("knock", push, len(push), rig.rate, "mrad")
    return pfsm.simulate(plan, sine, plant=plan.model, rig=rig, disturbance=knock).read("voltage")


def _parameters(name, function):
    """A parameter keeps its name, and its place if it has one. An optional one stays optional."""
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        yield f"{name}({parameter.name})"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name}({parameter.name}) is argument {place}"
        if parameter.default is not parameter.empty:
            yield f"{name}({parameter.name}) is optional"


def _members(name, thing):
    yield name
    if inspect.isclass(thing):
        yield from (f"{name} is a {base.__name__}" for base in thing.__mro__[1:] if "Error" in base.__name__)
        for member in (member for member in dir(thing) if not member.startswith("_")):
            yield f"{name}.{member}"
            if inspect.isfunction(method := getattr(thing, member)):
                yield from _parameters(f"{name}.{member}", method)
    if inspect.isfunction(thing) or dataclasses.is_dataclass(thing):
        yield from _parameters(name, thing)


def python_names():
    for name in pfsm.__all__[1:]:
        yield from _members(name, getattr(pfsm, name))
    for part in ("command", "sensor", "limits", "realtime"):
        yield from _members(f"Rig.{part}", type(getattr(pfsm.Rig(), part)))


def flags():
    for name, command in main.pfsm.commands.items():
        for parameter in command.params:
            choices = getattr(parameter.type, "choices", ())
            yield from (f"{name} {flag} {choice}".strip() for flag in parameter.opts for choice in ("", *choices))


def _printed(*arguments):
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), "utf-8")) as out:
        assert main.invoke(list(map(str, arguments))) == 0, arguments
        out.flush()
        return out.buffer.getvalue().decode()


def _key_paths(path, value):
    yield path
    if isinstance(value, list):
        for item in value:
            yield from _key_paths(path, item)
    elif isinstance(value, dict) and not path.endswith(".inputs"):  # those are the names of files
        for key, item in value.items():
            yield from _key_paths(f"{path}.{key}", item)


def json_keys(plans):
    """It writes into the current folder."""
    study = "controllers: [{controller: paper, rho: 1e-6}]\ntrajectories: [{shape: sine, freq: 10}]"
    Path("study.yaml").write_text(study)
    _printed("gentraj", "step", "-o", "step.h5")
    _printed("run", "--hw", "sim", "--plan", plans / "mpc.h5", "--traj", "step.h5", "-o", "run.h5")
    _printed("compile", "s330", "--traj", "step.h5", "-o", "plan.h5")
    _printed("sweep", "study.yaml", "--jobs", "1", "-o", "study.h5")
    files = {name: STORED / "v3" / f"{name}.h5" for name in ("model", "trajectory", "kept-run")}
    files |= {name: f"{name}.h5" for name in ("run", "plan", "study")} | {"card-run": STORED / "v1/card-run.h5"}
    files |= {name: plans / f"{name}.h5" for name in ("paper", "pid", "dim", "fxvsnlms", "spsasmc")}
    files |= {"s330": "s330", "data": STORED.parent / "records/mains_hum.csv"}
    lines = {f"show {name}": ["show", path] for name, path in files.items()}
    lines |= {f"report {name}": ["report", files[name]] for name in ("run", "kept-run", "card-run", "study")}
    lines |= {"check": ["check", "--hw", "sim"], "watch": ["watch", "run.h5"]}
    for name, arguments in lines.items():
        text = _printed(*arguments, "--format", "json")
        yield from _key_paths(name, json.loads(text.splitlines()[-1] if name == "watch" else text))
    yield from (f"csv {name}" for name in _printed("report", "run.h5", "--format", "csv").splitlines()[0].split(","))
    with h5py.File("run.h5") as run:
        yield from (f"run has {name}" for name in [*run, *run.attrs])


def c_names(plans):
    """Macros, numbers, prototypes, and the fields of the state that callers may read."""
    pfsm.export_c(plans / "mpc.h5", "firmware")
    header = re.sub(r"/\*.*?\*/", "", Path("firmware/pfsm.h").read_text(), flags=re.DOTALL)
    yield from re.findall(r"#define (PFSM_\w+)", header)
    yield from re.findall(r"PFSM_\w+ = \d+", header)
    yield from re.findall(r"^(?:typedef \w+ pfsm_real|[\w *]+pfsm_\w+\(.*\));", header, re.MULTILINE)
    fields = header.partition("struct pfsm_state {")[2].split(";")[:7]
    yield from (f"field {place}: {field.strip()}" for place, field in enumerate(fields))


def interface(plans):
    return {"python": python_names(), "flags": flags(), "json": json_keys(plans), "c": c_names(plans)}


def store(folder):
    Path("other.yaml").write_text(OTHER_MIRROR)
    Path("rig.yaml").write_text(OTHER_RIG)
    with h5py.File(folder / "voltages.h5", "w") as stored:
        for name, settings in PLANS.items():
            model, rig = ("other.yaml", pfsm.load_rig("rig.yaml")) if "other" in name else ("s330", None)
            plan = pfsm.compile_plan(pfsm.load_model(model), rig=rig, **settings)
            pfsm.save_plan(plan, folder / f"{name}.h5")
            stored.create_dataset(name, data=voltages(pfsm.load_plan(folder / f"{name}.h5")), dtype="f4")
    names = {part: sorted(set(found)) for part, found in interface(folder).items()}
    (folder / "interface.json").write_text(json.dumps(names, indent=0) + "\n")


if __name__ == "__main__":
    store(Path(sys.argv[1]))
