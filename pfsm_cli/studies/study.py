"""A study file, checked and expanded into its cases. docs/lab-ci.md describes the format."""

import hashlib
import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence, Sized
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from pfsm_cli import maxima
from pfsm_cli.design.rig_choice import implied_rig
from pfsm_cli.files.artifact import file_hash, to_json
from pfsm_cli.files.fields import Fields
from pfsm_cli.files.paths import PathLike, find_input
from pfsm_cli.files.yaml_file import read_yaml
from pfsm_cli.model.mirror import Model
from pfsm_cli.report.figures import Result
from pfsm_cli.report.tables import condition
from pfsm_cli.rig import Rig
from pfsm_cli.rig_file import load_rig
from pfsm_cli.studies import factors
from pfsm_cli.studies.factors import THRESHOLDS, Controller, Files, Level, told_apart
from pfsm_cli.trajectories.disturbance import warn_if_outlasted
from pfsm_cli.trajectories.generate import make_trajectory
from pfsm_cli.trajectories.trajectory import Trajectory
from pfsm_cli.version import __version__

_SHARED = [
    "models",
    "controllers",
    "trajectories",
    "disturbances",
    "plants",
    "tolerances",
    "seeds",
    "skip",
    *THRESHOLDS,
]


class Design(NamedTuple):
    """What one plan is compiled from."""

    model: Model
    controller: str
    settings: str  # JSON


class Case(NamedTuple):
    design: Design
    trajectory: Trajectory
    plant: Model | None
    skip: float | None
    labels: Result  # its row of the results, before it has run
    disturbance: Trajectory | None = None


@dataclass(frozen=True)
class Study:
    name: str
    rig: Rig | None
    sources: list[Path]
    cases: list[Case]
    users_code: tuple[str, ...] = ()  # the MODULE:FACTORY of each law in Python

    def fingerprint(self, hw: str) -> str:
        """Changes with anything that could change a result."""
        facts = [__version__, hw, self.rig and self.rig.describe(), [file_hash(path) for path in self.sources]]
        return hashlib.sha256(to_json(facts).encode()).hexdigest()[:16]


def _published(fields: Fields, designs: list[str], trajectories: int) -> dict[tuple[str, int], Result]:
    """Quoted figures, by design and by the index of the trajectory."""
    quoted = fields.section("published", ["rmse", "mae_urad"])
    found: dict[tuple[str, int], Result] = {}
    for key in quoted.values:
        by_design = quoted.section(key, designs)
        for design in by_design.values:
            for index, value in enumerate(by_design.array(design, (trajectories,)).tolist()):
                found.setdefault((design, index), {})[f"published_{key}"] = value
    return found


class _DesignLevel(NamedTuple):
    label: str
    model: Level[Model]
    controller: Level[Controller]


def _designs(models: list[Level[Model]], controllers: list[Level[Controller]]) -> Iterator[_DesignLevel]:
    """Each is named after what sets it apart."""
    for model, controller in itertools.product(models, controllers):
        if len(models) == 1:
            label = controller.label
        elif len(controllers) == 1:
            label = model.label
        else:
            label = f"{model.label}, {controller.label}"
        yield _DesignLevel(label, model, controller)


def _trajectories(
    fields: Fields, files: Files, rig: Rig, disturbances: list[Level[Trajectory | None]]
) -> list[Level[Trajectory]]:
    """A study of disturbances alone holds still, for as long as the shortest of them lasts."""
    durations = [level.value.duration for level in disturbances if level.value]
    if durations and "trajectories" not in fields:
        return [Level("hold", make_trajectory("hold", rig=rig, duration=min(durations)), {})]
    trajectories = told_apart(files.trajectories(fields, rig))
    for level in disturbances:
        if level.value:
            warn_if_outlasted(level.value, max(trajectory.value.duration for trajectory in trajectories))
    return trajectories


def _experiment(
    title: str, fields: Fields, files: Files, rig: Rig | None, earlier: int, *inherited: dict[str, Any]
) -> Iterator[Case]:
    """Every combination of its lists. `earlier` is the number of cases in the experiments before it.

    It has the `inherited` thresholds, where it gives none of its own.
    """
    models = told_apart(files.models(fields, "models"))
    controllers = told_apart(factors.controllers(fields, files))
    rig = rig or implied_rig(models[0].value)
    disturbances = told_apart(files.disturbances(fields, rig))
    trajectories = _trajectories(fields, files, rig, disturbances)
    plants: Sequence[Level[Any]] = [Level("", None, {})]
    if "plants" in fields:
        plants = told_apart(files.models(fields, "plants"))
    varying = factors.variations(fields)
    lists: list[Sized] = [models, controllers, trajectories, disturbances, plants, *varying.values()]
    maxima.STUDY_CASES.check(earlier + math.prod(map(len, lists)), fields.source)

    designs = list(_designs(models, controllers))
    published = _published(fields, [design.label for design in designs], len(trajectories))
    skip = fields.number("skip", None, least=0)
    blank = dict.fromkeys([*THRESHOLDS, "published_rmse", "published_mae_urad"])
    gates = [*inherited, factors.thresholds(fields)]
    combinations = itertools.product(designs, enumerate(trajectories), disturbances, plants)
    for (name, model, controller), (index, trajectory), disturbance, plant in combinations:
        design = Design(model.value, controller.value.name, controller.value.settings)
        labels: Result = {
            "experiment": title,
            "design": name,
            "model": model.label,
            "controller": Path(design.controller).name,
            "trajectory": trajectory.label,
            "disturbance": disturbance.label,
            "plant": plant.label,
        }
        labels |= blank | factors.merged_thresholds(
            *gates, controller.thresholds, disturbance.thresholds, trajectory.thresholds
        )
        labels |= published.get((name, index), {})
        stem = f"{title} / {name} / {condition(labels)}" + (f" on {plant.label}" if len(plants) > 1 else "")
        for values in itertools.product(*varying.values()):
            variation = dict(zip(varying, values, strict=True))
            case = stem + factors.as_suffix({key: value for key, value in variation.items() if len(varying[key]) > 1})
            row = {"case": case} | labels | variation
            yield Case(design, trajectory.value, plant.value, skip, row, disturbance.value)


def _name_apart(cases: list[Case]) -> None:
    """Results are matched by name, so no two may share one."""
    uses = Counter[str]()
    for case in cases:
        name = case.labels["case"]
        while uses[name]:
            uses[name] += 1
            name += f" ({uses[name]})"
        uses[name] = 1
        case.labels["case"] = case.labels["name"] = name


def load_study(name: PathLike, rig: Rig | None = None) -> Study:
    """Read a study file, or the shipped one of that name. `rig` replaces the one that it names."""
    path = find_input(name, "studies")
    top = Fields(read_yaml(path), path, ["name", "rig", "experiments", "published", *_SHARED])
    title = top.text("name", path.stem)
    files = Files(path)
    if "rig" in top and not rig:
        rig = load_rig(files.find(top.text("rig"), "rigs"))
    cases = [] if "experiments" in top else list(_experiment(title, top, files, rig, 0))
    shared = {key: value for key, value in top.values.items() if key in _SHARED}
    for number, entry in enumerate(top.items("experiments", []), 1):
        own = top.child(entry, f"experiments[{number}]", ["title", "published", *_SHARED])
        fields = Fields(shared | own.values, path, None, own.prefix)
        cases += _experiment(
            own.text("title", f"Experiment {number}"), fields, files, rig, len(cases), factors.thresholds(top)
        )
    _name_apart(cases)
    return Study(title, rig, files.sources, cases, tuple(sorted(files.users_code)))
