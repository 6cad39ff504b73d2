"""The lists that an experiment crosses, read from a study file."""

import itertools
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from pfsm_cli import maxima
from pfsm_cli.control.registry import choose
from pfsm_cli.files.artifact import to_json
from pfsm_cli.files.fields import Fields
from pfsm_cli.files.paths import find_input
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.reduction import reduce_model
from pfsm_cli.model.store import load_model
from pfsm_cli.report.requirements import LIMITS, check_known, read_requirements
from pfsm_cli.rig import Rig
from pfsm_cli.trajectories.disturbance import fitted_disturbance, load_disturbance
from pfsm_cli.trajectories.generate import from_fields
from pfsm_cli.trajectories.store import load_trajectory
from pfsm_cli.trajectories.trajectory import Trajectory

THRESHOLDS = (*LIMITS, "require")

Value = TypeVar("Value")


class Controller(NamedTuple):
    name: str
    settings: str  # as JSON, so that equal designs can share a plan


class Level(NamedTuple, Generic[Value]):
    """One entry of a list."""

    label: str
    value: Value
    thresholds: dict[str, Any]
    settings: Mapping[str, Any] = {}  # as written


def thresholds(fields: Fields) -> dict[str, Any]:
    """The `max_...` that an entry gives, and under "require" the bounds of each figure."""
    required = fields.section("require", None)
    check_known(read_requirements(required))
    return {key: fields.number(key, least=0) for key in LIMITS if key in fields} | {"require": required.values}


def merged_thresholds(*levels: Mapping[str, Any]) -> dict[str, Any]:
    """As a case's columns. Of several on one figure, the last counts."""
    required = {key: bounds for level in levels for key, bounds in level.get("require", {}).items()}
    limits = {key: level[key] for level in levels for key in LIMITS if key in level}
    return limits | {"require": to_json(required) if required else ""}


def as_suffix(settings: dict[str, Any]) -> str:
    return "".join(f" {key}={value if isinstance(value, str) else to_json(value)}" for key, value in settings.items())


def told_apart(entries: Iterable[Level[Value]]) -> list[Level[Value]]:
    """Levels that share a label get the settings in which they differ added to it, or else a number."""
    levels = list(entries)
    groups: dict[str, list[int]] = {}
    for index, level in enumerate(levels):
        groups.setdefault(level.label, []).append(index)
    for label, indices in groups.items():
        settings = [levels[index].settings for index in indices]
        common = {key for key, value in settings[0].items() if all(each.get(key) == value for each in settings)}
        suffixes = [as_suffix({key: value for key, value in each.items() if key not in common}) for each in settings]
        if len(set(suffixes)) < len(suffixes):
            suffixes = [f" ({number})" for number in range(1, len(indices) + 1)]
        for index, suffix in zip(indices, suffixes, strict=True):
            levels[index] = levels[index]._replace(label=label + suffix)
    return levels


def _crossed(fields: Fields, keys: list[str]) -> Iterator[dict[str, Any]]:
    choices = [fields.items(key) for key in keys]
    maxima.STUDY_CASES.check(min(math.prod(map(len, choices)), 1e18), fields.source)
    return (dict(zip(keys, values, strict=True)) for values in itertools.product(*choices))


def _entries(fields: Fields, key: str, main: str, *default: Any) -> Iterator[Fields]:
    """A bare name is short for a mapping with only the `main` key."""
    for number, entry in enumerate(fields.items(key, *default), 1):
        yield fields.child(entry if isinstance(entry, dict) else {main: entry}, f"{key}[{number}]", None)


def controllers(fields: Fields, files: "Files") -> Iterator[Level[Controller]]:
    for entry in _entries(fields, "controllers", "controller", ["mpc"]):
        name = entry.text("controller")
        given = str(files.find(name, "models")) if Path(name).suffix and ":" not in Path(name).name else name
        for settings in _crossed(entry, [k for k in entry.values if k not in ("controller", "label", *THRESHOLDS)]):
            files.users_code.update(filter(None, [choose(given, settings, entry.source).settings.users_code]))
            shown = {key: value for key, value in settings.items() if "label" not in entry or len(entry.items(key)) > 1}
            label = entry.text("label", name) + as_suffix(shown)
            yield Level(label, Controller(given, to_json(settings)), thresholds(entry), settings)


def variations(fields: Fields) -> dict[str, list[Any]]:
    """Gains, latencies and seeds, under their names in the results."""
    tolerances = fields.section("tolerances", ["gain", "latency"])
    gains = [float(gain) for gain in tolerances.array("gain", (None,), [1])]
    latencies = [float(latency) for latency in tolerances.array("latency", (None,), [0])]
    if not (gains and latencies and min(gains) > 0):
        fields.reject("tolerances", "list at least one value each, with every gain above zero")
    if isinstance(fields.values.get("seeds"), list):
        listed = (Fields({"seeds": seed}, fields.source, None, fields.prefix) for seed in fields.items("seeds"))
        seeds = [each.integer("seeds", most=2**53) for each in listed]
    else:
        maxima.STUDY_CASES.check(fields.integer("seeds", 1, least=1), fields.source)
        seeds = list(range(fields.integer("seeds", 1)))
    return {"gain": gains, "latency_s": latencies, "seed": seeds}


def _reduction(entry: Fields) -> dict[str, Any] | None:
    """The flags for `reduce`; None if the model is to stay whole."""
    asked = entry.values.get("reduce", False)
    if asked is False:
        return None
    return entry.child({} if asked is True else asked, "reduce", ["band", "tolerance", "order", "max_error"]).values


class Files:
    """Finds and loads what a study names. A model is loaded once, so that equal designs share a plan."""

    def __init__(self, study: Path) -> None:
        self.sources = [study]
        self.users_code: set[str] = set()  # the MODULE:FACTORY of each law in Python; none is imported here
        self._models: dict[tuple[str, str], Model] = {}
        self._values = 0  # in all trajectories so far

    def find(self, name: str, folder: str) -> Path:
        """Beside the study, or else where the command was typed, or else shipped."""
        beside = self.sources[0].parent / name
        path = find_input(beside if os.path.isfile(beside) else name, folder)
        if path not in self.sources:
            self.sources.append(path)
        return path

    def models(self, fields: Fields, key: str) -> Iterator[Level[Model]]:
        for entry in _entries(fields, key, "model", ["s330"]):
            entry.allow(["model", "label", "reduce"])
            name = entry.text("model")
            options = _reduction(entry)
            if (name, str(options)) not in self._models:
                model = load_model(self.find(name, "models"))
                self._models[name, str(options)] = model if options is None else reduce_model(model, **options)
            label = entry.text("label", name if options is None else f"{name} reduced{as_suffix(options)}")
            yield Level(label, self._models[name, str(options)], {})

    def _signals(self, entry: Fields, rig: Rig, load: Callable[..., Trajectory]) -> Iterator[Level[Trajectory]]:
        """An entry is a file to `load`, or the flags of `gentraj`, with those to be crossed under `each`."""
        each = entry.section("each", None)
        fixed = {key: value for key, value in entry.values.items() if key not in ("each", *THRESHOLDS)}
        for varied in _crossed(each, list(each.values)):
            if "file" in entry:
                entry.allow(["file", *THRESHOLDS])
                signal = load(self.find(entry.text("file"), "trajectories"), rig=rig)
            else:
                signal = from_fields(Fields(fixed | varied, entry.source, None, entry.prefix), rig)
            if signal.is_voltage:
                entry.reject("file" if "file" in entry else "shape", "give angles, not open-loop voltages")
            self._values += signal.table.size
            maxima.DATA_VALUES.check(self._values, f"{entry.source}: its trajectories")
            in_name = () if "name" in fixed else ("shape", "freq", "ramp")
            label = signal.name + as_suffix({key: value for key, value in varied.items() if key not in in_name})
            yield Level(label, signal, thresholds(entry), fixed | varied)

    def trajectories(self, fields: Fields, rig: Rig) -> Iterator[Level[Trajectory]]:
        for entry in _entries(fields, "trajectories", "file"):
            yield from self._signals(entry, rig, load_trajectory)

    def disturbances(self, fields: Fields, rig: Rig) -> Iterator[Level[Trajectory | None]]:
        """Written like trajectories; the word "none" stands for a quiet bench."""
        for entry in _entries(fields, "disturbances", "file", ["none"]):
            if entry.values.get("file") == "none":
                entry.allow(["file", *THRESHOLDS])
                yield Level("", None, thresholds(entry))
                continue
            for level in self._signals(entry, rig, load_disturbance):
                yield Level(level.label, fitted_disturbance(level.value, rig), level.thresholds, level.settings)
