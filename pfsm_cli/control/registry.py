"""The controllers by name. docs/architecture.md says what each one's folder holds."""

import importlib
import importlib.util
from types import ModuleType
from typing import Any, NamedTuple

from pfsm_cli.control.settings import Settings, overridden
from pfsm_cli.errors import InputError, suggest
from pfsm_cli.files.fields import Fields

FOLDERS = {
    "mpc": "mpc",
    "paper": "mpc",
    "pid": "pid",
    "dim": "dim",
    "fxvsnlms": "fxvsnlms",
    "spsasmc": "spsasmc",
    "linear": "linear",
    "python": "python",
}


class Choice(NamedTuple):
    """What a design starts from."""

    controller: str
    settings: Settings
    given: dict[str, Any]  # see `Brief`


def module_of(controller: str, part: str) -> ModuleType:
    """`part` is settings, design or law. A controller with no design of its own is tuned by simulation."""
    name = f"pfsm_cli.controllers.{FOLDERS[controller]}.{part}"
    is_tuned = part == "design" and not importlib.util.find_spec(name)
    return importlib.import_module("pfsm_cli.design.tuning" if is_tuned else name)


def defaults_of(controller: str) -> Settings:
    return module_of(controller, "settings").DEFAULTS[controller]


def choose(controller: object, given: dict[str, object], source: object) -> Choice:
    """`controller` is a name, or what a user brings. The `given` settings are checked; `source` is named in errors."""
    label = controller if isinstance(controller, str) else type(controller).__name__
    fields = Fields(given, f"{source} ({label})", None)
    names = []
    for name in FOLDERS:
        if adopt := getattr(module_of(name, "settings"), "adopt", None):
            if adopted := adopt(controller, fields):
                return Choice(name, *adopted)
        elif name == label:
            return Choice(name, overridden(defaults_of(name), fields), {})
        else:
            names.append(name)
    raise InputError(f"{source}: 'controller' is {label!r}; {suggest(label, [*names, 'FILE', 'MODULE:FACTORY'])}")
