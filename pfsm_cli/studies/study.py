"""A study file, checked and expanded into its cases. docs/lab-ci.md describes the format."""

import hashlib
import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from pfsm_cli import limits
from pfsm_cli.design.rig_choice import implied_rig
from pfsm_cli.files.artifact import file_hash, to_json
from pfsm_cli.files.fields import Fields
from pfsm_cli.files.paths import PathLike, find_input
from pfsm_cli.files.yaml_file import read_yaml
from pfsm_cli.model.mirror import Model
from pfsm_cli.report.summary import Result
from pfsm_cli.rig import Rig, load_rig
from pfsm_cli.studies import factors
from pfsm_cli.studies.factors import THRESHOLDS, Files, Level, told_apart
from pfsm_cli.trajectories.trajectory import Trajectory
from pfsm_cli.version import __version__

_SHARED = ["models", "controllers", "trajectories", "plants", "tolerances", "seeds", "skip", *THRESHOLDS]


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


@dataclass(frozen=True)
class Study:
    name: str
    rig: Rig | None
    sources: list[Path]
    cases: list[Case]

    def fingerprint(self, hw: str) -> str:
        """Changes with anything that could change a result."""
        facts = [__version__, hw, self.rig and self.rig.describe(), [file_hash(path) for path in self.sources]]
        return hashlib.sha256(to_json(facts).encode()).hexdigest()[:16]


def _published(fields: Fields, designs: list[str], trajectories: int) -> dict[tuple[str, int], Result]:
    """Quoted figures, by design and by the index of the trajectory."""
    quoted, found = fields.section("published", ["rmse", "mae_urad"]), dict[tuple[str, int], Result]()
    for key in quoted.values:
        by_design = quoted.section(key, designs)
        for design in by_design.values:
            for index, value in enumerate(by_design.array(design, (trajectories,)).tolist()):
                found.setdefault((design, index), {})[f"published_{key}"] = value
    return found


def _design_label(model: Level, controller: Level, models: int, controllers: int) -> str:
    if models == 1:
        return controller.label
    return model.label if controllers == 1 else f"{model.label}, {controller.label}"


def _experiment(title: str, fields: Fields, files: Files, rig: Rig | None, earlier: int) -> Iterator[Case]:
    models, controllers = told_apart(files.models(fields, "models")), told_apart(factors.controllers(fields))
    trajectories = told_apart(files.trajectories(fields, rig or implied_rig(models[0].value)))
    plants = told_apart(files.models(fields, "plants")) if "plants" in fields else [Level("", None, {})]
    varying = factors.variations(fields)
    sizes = map(len, [models, controllers, trajectories, plants, *varying.values()])
    limits.STUDY_CASES.check(earlier + math.prod(sizes), fields.source)

    pairs = list(itertools.product(models, controllers))
    names = [_design_label(*pair, len(models), len(controllers)) for pair in pairs]
    published, skip = _published(fields, names, len(trajectories)), fields.number("skip", None, least=0)
    common = dict.fromkeys([*THRESHOLDS, "published_rmse", "published_mae_urad"]) | factors.thresholds(fields)
    for name, (model, controller) in zip(names, pairs, strict=True):
        design = Design(model.value, *controller.value)
        for (index, trajectory), plant in itertools.product(enumerate(trajectories), plants):
            labels = {"experiment": title, "design": name, "model": model.label, "controller": design.controller}
            labels |= {"trajectory": trajectory.label, "plant": plant.label}
            figures = common | controller.thresholds | trajectory.thresholds | published.get((name, index), {})
            stem = f"{title} / {name} / {trajectory.label}" + (f" on {plant.label}" if len(plants) > 1 else "")
            for values in itertools.product(*varying.values()):
                variation = dict(zip(varying, values, strict=True))
                case = stem + factors.as_suffix({k: v for k, v in variation.items() if len(varying[k]) > 1})
                yield Case(design, trajectory.value, plant.value, skip, {"case": case} | labels | figures | variation)


def load_study(name: PathLike, rig: Rig | None = None) -> Study:
    """Read a study file, or the shipped one of that name. `rig` replaces the one that it names."""
    path = find_input(name, "studies")
    top = Fields(read_yaml(path), path, ["name", "rig", "experiments", "published", *_SHARED])
    title, files = top.text("name", path.stem), Files(path)
    if "rig" in top and not rig:
        rig = load_rig(files.find(top.text("rig"), "rigs"))
    cases = [] if "experiments" in top else list(_experiment(title, top, files, rig, 0))
    shared = {key: value for key, value in top.values.items() if key in _SHARED}
    for number, entry in enumerate(top.items("experiments", []), 1):
        own = top.child(entry, f"experiments[{number}]", ["title", "published", *_SHARED])
        fields = Fields(shared | own.values, path, None, own.prefix)
        cases += _experiment(own.text("title", f"Experiment {number}"), fields, files, rig, len(cases))
    seen = Counter[str]()
    for case in cases:  # results are matched by name, so no two may share one
        while seen[case.labels["case"]]:
            seen[case.labels["case"]] += 1
            case.labels["case"] += f" ({seen[case.labels['case']]})"
        seen[case.labels["case"]], case.labels["name"] = 1, case.labels["case"]
    return Study(title, rig, files.sources, cases)
