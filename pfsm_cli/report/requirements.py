"""Bounds on figures, however they are written: `--require`, `--spec`, a study's `require`, or a `max_...`."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from pfsm_cli.errors import InputError, suggest
from pfsm_cli.files.fields import Fields
from pfsm_cli.files.paths import PathLike, find_input
from pfsm_cli.files.yaml_file import parse_yaml, read_yaml
from pfsm_cli.report.figures import UNITS, Result, columns_for, is_figure

LIMITS = {"max_rmse": "rmse", "max_mae": "mae", "max_beam_rmse": "beam_rmse"}  # and the figure that each bounds
_INEQUALITY = re.compile(r"\s*([^<>=]*?)\s*(<=|>=)([^<>=]*)")


class Requirement(NamedTuple):
    key: str  # a column of the table of figures; without its axis, that of every axis
    least: float = -math.inf
    most: float = math.inf
    source: str = ""  # where it was written, for messages
    name: str = "the limit"


def threshold_requirements(limits: Mapping[str, Any]) -> list[Requirement]:
    return [Requirement(key, most=limits[name]) for name, key in LIMITS.items() if limits.get(name) is not None]


def parse_requirement(text: str) -> Requirement:
    """From 'KEY<=VALUE' or 'KEY>=VALUE'."""
    match = _INEQUALITY.fullmatch(text)
    if not match:
        raise InputError(f"--require: '{text}' is no requirement; write it as in 'rmse<=0.02', in quotes, or with >=.")
    key, sign, bound = match.groups()
    value = Fields({key: bound}, "--require", None).number(key)
    bounds = (-math.inf, value) if sign == "<=" else (value, math.inf)
    return Requirement(key, *bounds, source="--require")


def read_requirements(fields: Fields) -> list[Requirement]:
    """From `KEY: {min: ..., max: ...}`."""
    requirements = []
    for key in fields.values:
        given = fields.values[key]
        if not (isinstance(given, dict) and given and None not in given.values()):
            fields.reject(key, "give {min: ...}, {max: ...} or both, each with a number")
        bounds = fields.section(key, ["min", "max"])
        least = bounds.number("min", -math.inf)
        requirements.append(
            Requirement(str(key), least, bounds.number("max", math.inf, least=least), str(fields.source))
        )
    return requirements


def load_spec(name: PathLike) -> list[Requirement]:
    path = find_input(name)
    content = read_yaml(path)
    requirements = read_requirements(Fields(content, path, None))
    if not requirements or len(requirements) < len(content):
        raise InputError(f"{path}: a requirement is missing; write each as in `rmse: {{max: 0.02}}`.")
    return requirements


def own_requirements(result: Result) -> list[Requirement]:
    """Those that a study gave its case."""
    source = f"the case '{result['case']}'"
    required = parse_yaml(result["require"], source) if result.get("require") else {}
    return threshold_requirements(result) + read_requirements(Fields(required, source, None, "require."))


def check_known(requirements: Iterable[Requirement], rows: Sequence[Result] = ()) -> None:
    """Each key must be a figure that a result may have, or a column of numbers in these `rows`."""
    for key, _, _, source, _ in requirements:
        values = (row.get(column) for row in rows for column in columns_for(key, row))
        if not (is_figure(key) or any(isinstance(value, int | float) for value in values)):
            raise InputError(f"{source}: '{key}' is no figure of `pfsm report --format csv`; {suggest(key, UNITS)}")
