"""A study file, checked and expanded into its cases. docs/lab-ci.md describes the format."""

import hashlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from pfsm_cli import limits
from pfsm_cli.design.compiler import parse_settings
from pfsm_cli.design.rig_choice import implied_rig
from pfsm_cli.files.artifact import file_hash, to_json
from pfsm_cli.files.fields import Fields
from pfsm_cli.files.paths import PathLike, find_input
from pfsm_cli.files.yaml_file import read_yaml
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.reduction import reduce_model
from pfsm_cli.model.store import load_model
from pfsm_cli.report.summary import Result
from pfsm_cli.rig import Rig, load_rig
from pfsm_cli.trajectories.generate import from_fields
from pfsm_cli.trajectories.store import load_trajectory
from pfsm_cli.trajectories.trajectory import Trajectory
from pfsm_cli.version import __version__

_THRESHOLDS = ("max_rmse", "max_mae")
_SHARED = ["models", "controllers", "trajectories", "plants", "tolerances", "seeds", "skip", *_THRESHOLDS]


class Design(NamedTuple):
    """What one plan is compiled from."""

    model: Model
    controller: str
    settings: tuple[tuple[str, Any], ...]


class Case(NamedTuple):
    design: Design
    trajectory: Trajectory
    plant: Model | None
    skip: float | None
    labels: Result  # its row of the results, before it has run


class _Entry(NamedTuple):
    label: str
    value: Any
    thresholds: dict[str, float]


@dataclass
class Study:
    name: str
    rig: Rig | None
    sources: list[Path]
    cases: list[Case] = field(default_factory=list)

    def fingerprint(self, hw: str) -> str:
        """Changes with anything that could change a result."""
        facts = [
            __version__,
            hw,
            self.rig and self.rig.describe(),
            [file_hash(path) for path in self.sources],
        ]
        return hashlib.sha256(to_json(facts).encode()).hexdigest()[:16]


def _thresholds(fields: Fields) -> dict[str, float]:
    return {key: fields.number(key, least=0) for key in _THRESHOLDS if key in fields}


def _crossed(fields: Fields, keys: list[str]) -> Iterator[dict[str, Any]]:
    choices = [fields.items(key) for key in keys]
    limits.STUDY_CASES.check(min(math.prod(map(len, choices)), 1e18), fields.source)
    return (dict(zip(keys, values, strict=True)) for values in itertools.product(*choices))


def _shown(settings: dict[str, Any]) -> str:
    return "".join(f" {key}={to_json(value).strip(chr(34))}" for key, value in settings.items())


class _Reader:
    def __init__(self, path: Path, study: Study) -> None:
        self._folder, self._study, self._loaded, self._names = (
            path.parent,
            study,
            dict[Any, Any](),
            set[str](),
        )

    def find(self, name: str, folder: str) -> Path:
        """Beside the study, or else where the command was typed, or else shipped."""
        path = find_input(self._folder / name if (self._folder / name).is_file() else name, folder)
        self._study.sources += [path] * (path not in self._study.sources)
        return path

    def _entries(self, fields: Fields, key: str, main: str, default: Any) -> Iterator[Fields]:
        """A bare name is short for a mapping with only the `main` key."""
        for number, entry in enumerate(fields.items(key, default), 1):
            yield fields.child(entry if isinstance(entry, dict) else {main: entry}, f"{key}[{number}]", None)

    def _model(self, entry: Fields) -> _Entry:
        entry.allow(["model", "label", "reduce"])
        name, reduction = entry.text("model"), entry.values.get("reduce", False)
        options = (
            None
            if reduction is False
            else entry.child(
                {} if reduction is True else reduction, "reduce", ["band", "tolerance", "order", "max_error"]
            ).values
        )
        key = name, str(options)
        if key not in self._loaded:
            model = load_model(self.find(name, "models"))
            self._loaded[key] = model if options is None else reduce_model(model, **options)
        return _Entry(entry.text("label", name + " reduced" * (options is not None)), self._loaded[key], {})

    def _controllers(self, entry: Fields) -> Iterator[_Entry]:
        name, keys = (
            entry.text("controller"),
            [k for k in entry.values if k not in ("controller", "label", *_THRESHOLDS)],
        )
        for settings in _crossed(entry, keys):
            parse_settings(name, settings, entry.source)
            varied = {
                key: value
                for key, value in settings.items()
                if "label" not in entry or len(entry.items(key)) > 1
            }
            yield _Entry(
                entry.text("label", name) + _shown(varied),
                (name, tuple(settings.items())),
                _thresholds(entry),
            )

    def _trajectories(self, entry: Fields, rig: Rig) -> Iterator[_Entry]:
        each = entry.section("each", None)
        fixed = {
            key: value for key, value in entry.values.items() if key not in ("each", "file", *_THRESHOLDS)
        }
        for varied in _crossed(each, list(each.values)):
            if "file" in entry:
                entry.allow(["file", *_THRESHOLDS])
                trajectory = load_trajectory(self.find(entry.text("file"), "trajectories"), rig=rig)
            else:
                trajectory = from_fields(Fields(fixed | varied, entry.source, None, entry.prefix), rig)
            if trajectory.is_voltage:
                entry.reject("shape", "a study follows references, not open-loop voltages")
            self._loaded["values"] = self._loaded.get("values", 0) + trajectory.table.size
            limits.DATA_VALUES.check(self._loaded["values"], f"{entry.source}: its trajectories")
            unnamed = {
                k: v for k, v in varied.items() if "name" in fixed or k not in ("shape", "freq", "ramp")
            }
            yield _Entry(trajectory.name + _shown(unnamed), trajectory, _thresholds(entry))

    def _variations(self, fields: Fields) -> list[list[Any]]:
        tolerances = fields.section("tolerances", ["gain", "latency"])
        gains, latencies = (
            list(tolerances.array(k, (None,), [usual])) for k, usual in (("gain", 1.0), ("latency", 0.0))
        )
        if isinstance(fields.values.get("seeds"), list):
            seeds = [
                Fields({"seeds": seed}, fields.source, None).integer("seeds", most=2**53)
                for seed in fields.items("seeds")
            ]
        else:
            limits.STUDY_CASES.check(fields.integer("seeds", 1, least=1), fields.source)
            seeds = list(range(fields.integer("seeds", 1)))
        if not (gains and latencies and min(gains) > 0):
            fields.reject("tolerances", "list at least one value each, with every gain above zero")
        return [[float(gain) for gain in gains], [float(latency) for latency in latencies], seeds]

    def _unique(self, name: str) -> str:
        names = (name + f" ({number})" * (number > 1) for number in itertools.count(1))
        self._names.add(name := next(each for each in names if each not in self._names))
        return name

    def add_experiment(self, fields: Fields, title: str) -> None:
        models = [self._model(entry) for entry in self._entries(fields, "models", "model", ["s330"])]
        plants = [
            self._model(e) if "plants" in fields else _Entry("", None, {})
            for e in self._entries(fields, "plants", "model", [""])
        ]
        controllers = [
            c
            for entry in self._entries(fields, "controllers", "controller", ["mpc"])
            for c in self._controllers(entry)
        ]
        rig, _ = self._study.rig or implied_rig(models[0].value), fields.items("trajectories")
        trajectories = [
            t
            for entry in self._entries(fields, "trajectories", "file", None)
            for t in self._trajectories(entry, rig)
        ]
        factors = [models, controllers, list(enumerate(trajectories)), plants, *self._variations(fields)]
        limits.STUDY_CASES.check(len(self._study.cases) + math.prod(map(len, factors)), fields.source)

        def design_label(model: _Entry, controller: _Entry) -> str:
            return ", ".join(
                [model.label] * (len(models) > 1)
                + [controller.label] * (len(models) == 1 or len(controllers) > 1)
            )

        published = fields.section("published", ["rmse", "mae_urad"])
        designs = [design_label(*pair) for pair in itertools.product(models, controllers)]
        quoted = {key: published.section(key, designs) for key in ("rmse", "mae_urad")}
        figures = {
            (k, d): by.array(d, (len(trajectories),)).tolist() for k, by in quoted.items() for d in by.values
        }
        skip, common = fields.number("skip", None, least=0), _thresholds(fields)
        for model, controller, (column, trajectory), plant, gain, latency, seed in itertools.product(
            *factors
        ):
            design, (name, settings) = design_label(model, controller), controller.value
            varied = {"plant": plant.label, "gain": gain, "latency": latency, "seed": seed}
            suffix = _shown(
                {
                    key: value
                    for (key, value), each in zip(varied.items(), factors[3:], strict=True)
                    if len(each) > 1
                }
            )
            case = self._unique(f"{title} / {design} / {trajectory.label}{suffix}")
            labels = {"name": case, "case": case, "experiment": title, "design": design, "model": model.label}
            labels |= {"controller": name, "trajectory": trajectory.label, "plant": plant.label}
            numbers = {"gain": gain, "latency_s": latency, "seed": seed, **dict.fromkeys(_THRESHOLDS)}
            numbers |= common | controller.thresholds | trajectory.thresholds
            numbers |= {
                f"published_{key}": figures[key, design][column] if (key, design) in figures else None
                for key in quoted
            }
            self._study.cases.append(
                Case(
                    Design(model.value, name, settings), trajectory.value, plant.value, skip, labels | numbers
                )
            )


def load_study(name: PathLike, rig: Rig | None = None) -> Study:
    """Read a study file, or the shipped one of that name. `rig` replaces the one that it names."""
    path = find_input(name, "studies")
    top = Fields(read_yaml(path), path, ["name", "rig", "experiments", "published", *_SHARED])
    study = Study(top.text("name", path.stem), rig, [path])
    reader = _Reader(path, study)
    if "rig" in top and not rig:
        study.rig = replace(load_rig(reader.find(top.text("rig"), "rigs")), library=None)
    if "experiments" not in top:
        reader.add_experiment(top, study.name)
    shared = {key: value for key, value in top.values.items() if key in _SHARED}
    for number, entry in enumerate(top.items("experiments", []), 1):
        own = top.child(entry, f"experiments[{number}]", ["title", "published", *_SHARED])
        reader.add_experiment(
            Fields(shared | own.values, path, None, own.prefix), own.text("title", f"Experiment {number}")
        )
    return study
