"""Controller settings: dataclass fields that carry their own bounds. None means that `compile` chooses."""

import dataclasses
from typing import Any

from pfsm_cli.files.fields import Fields


def _option(default: object, getter: str, search: object = None, **bounds: object) -> Any:
    return dataclasses.field(default=default, metadata={"getter": getter, "search": search, "bounds": bounds})


def number(default: float | None = None, search: tuple[float, float, float] | None = None, **bounds: float) -> Any:
    """`search` is the start, least and most for a setting that is tuned by simulation."""
    return _option(default, "number", search, **{"least": 0, "most": 1e12, **bounds})


def integer(default: int | None = None, **bounds: int) -> Any:
    return _option(default, "integer", **bounds)


def choice(default: str, *others: str) -> Any:
    return _option(default, "text", choices=[default, *others])


def switch(default: bool) -> Any:
    return _option(default, "flag")


def overridden(defaults: Any, fields: Fields) -> Any:
    """`defaults` with the values that `fields` gives, each checked."""
    options = dataclasses.fields(defaults)
    fields.allow(option.name for option in options)
    values = {
        option.name: getattr(fields, option.metadata["getter"])(option.name, None, **option.metadata["bounds"])
        for option in options
        if option.name in fields
    }
    return dataclasses.replace(defaults, **values)
