"""A plan stores only the name of a user's law, and its options."""

import re
from dataclasses import dataclass

from pfsm_cli.control.settings import Settings, mapping, overridden, text
from pfsm_cli.files.fields import Fields


@dataclass(frozen=True)
class PythonSettings(Settings):
    factory: str = text("")  # MODULE:FACTORY
    options: dict[str, object] = mapping()  # noqa: RUF009

    @property
    def label(self) -> str:
        return self.factory

    @property
    def users_code(self) -> str:
        return self.factory


def adopt(controller: object, fields: Fields) -> tuple[PythonSettings, dict[str, object]] | None:
    """From the name of a factory, or in Python from the factory itself. Nothing is imported."""
    name = (
        f"{controller.__module__}:{getattr(controller, '__name__', 'factory')}" if callable(controller) else controller
    )
    if not (isinstance(name, str) and re.fullmatch(r"[\w.]+:[\w<>]+", name)):
        return None
    return overridden(PythonSettings(), Fields({"factory": name, "options": fields.values}, fields.source, None)), {}


DEFAULTS = {"python": PythonSettings()}
