"""Controller settings: dataclass fields that carry their own bounds. None means that `compile` chooses."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeAlias, TypeVar

from pfsm_cli.arrays import Array
from pfsm_cli.control.linear_form import LinearForm
from pfsm_cli.files.fields import Fields
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig

Tables: TypeAlias = dict[str, Array]  # what `compile` precomputes for the tick, by name
Shapes: TypeAlias = dict[str, tuple[int | None, ...]]  # of tables; None is any length


@dataclasses.dataclass(frozen=True)
class Settings:
    """The base of every controller's settings. A field's default is for stored plans that lack it."""

    takes_jitter: ClassVar[bool] = False  # whether its design can be for a disturbance
    steadier: ClassVar[str] = "lower the gains"  # the remedy for an unstable loop

    # Whether a held beam is dithered, to show that the sensors are alive: runtime/guards/dither.py
    dither: bool = dataclasses.field(
        default=False, kw_only=True, metadata={"read": lambda it, key: it.flag(key, False)}
    )

    @property
    def label(self) -> str | None:
        """What reports call it, if that is not its controller's name."""
        return None

    @property
    def ticks_ahead(self) -> int:
        """How far its law reads the reference."""
        return 1

    @property
    def users_code(self) -> str | None:
        """The MODULE:FACTORY that its law is made by, if it is a user's."""
        return None

    def linear_form(self, tables: Tables, model: Model, rig: Rig) -> LinearForm | None:
        """The controller while no limit acts, before any learning or adapting; None if it has no linear feedback."""
        return None

    def table_shapes(self, rig: Rig, tables: Tables) -> Shapes:
        """What a plan with these settings must hold. Sizes that the settings leave free are taken from `tables`."""
        return {}

    def table_problem(self, tables: Tables) -> str | None:
        """What else is wrong with tables of the right shapes, if anything."""
        return None


SomeSettings = TypeVar("SomeSettings", bound=Settings)


class Brief(NamedTuple):
    """What a design is given beside its draft."""

    jitter: Array | None  # (samples, sensors): a disturbance to design for, if its settings take one
    given: dict[str, Any]  # what `adopt` made of the user's own controller


class TuningRange(NamedTuple):
    """Where to look for a setting that is tuned by simulation."""

    start: float
    least: float
    most: float


def _option(default: object, read: Callable[[Fields, str], object], search: TuningRange | None = None) -> Any:
    """Returns Any, as `dataclasses.field` does, so that it can stand for a value of the field's type."""
    return dataclasses.field(default=default, metadata={"read": read, "search": search})


def number(default: float | None = None, search: TuningRange | None = None, **bounds: float) -> Any:
    bounds = {"least": 0, "most": 1e12} | bounds
    return _option(default, lambda fields, name: fields.number(name, **bounds), search)


def integer(default: int | None = None, **bounds: int) -> Any:
    return _option(default, lambda fields, name: fields.integer(name, **bounds))


def choice(*choices: str, left_open: bool = False) -> Any:
    """The first is the default, unless the setting is left open."""
    return _option(None if left_open else choices[0], lambda fields, name: fields.text(name, choices=choices))


def switch(default: bool) -> Any:
    return _option(default, lambda fields, name: fields.flag(name, default))


def text(default: str) -> Any:
    return _option(default, Fields.text)


def mapping() -> Any:
    return dataclasses.field(default_factory=dict, metadata={"read": Fields.plain_data})


def overridden(defaults: SomeSettings, fields: Fields) -> SomeSettings:
    """`defaults` with the values that `fields` gives, each checked."""
    options = dataclasses.fields(defaults)
    fields.allow(option.name for option in options)
    given = {option.name: option.metadata["read"](fields, option.name) for option in options if option.name in fields}
    return dataclasses.replace(defaults, **given)


def rounded(value: float) -> float:
    """To three digits, so that a user can type a tuned setting."""
    return float(f"{value:.3g}")


def open_searches(settings: Settings) -> dict[str, TuningRange]:
    """The settings that are still to be tuned by simulation."""
    options = dataclasses.fields(settings)
    return {option.name: option.metadata["search"] for option in options if getattr(settings, option.name) is None}
