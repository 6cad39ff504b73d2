"""Typed, checked access to a mapping that a person wrote: a YAML file, or command-line flags."""

import contextlib
import json
import math
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NoReturn, TypeVar

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.errors import InputError, suggest

Default = TypeVar("Default")

_REQUIRED: Any = object()
_LARGEST = 1e300  # leaves room to compute with


def _as_number(value: object) -> float:
    """A number, even one in quotes; NaN for anything else."""
    if isinstance(value, np.number):
        value = value.item()
    elif isinstance(value, str):
        with contextlib.suppress(ValueError):
            value = float(value)
    return value if isinstance(value, int | float) and not isinstance(value, bool) else math.nan


class Fields:
    """One mapping. Each getter returns a valid value or raises an InputError that names the field."""

    def __init__(self, mapping: object, source: object, keys: Iterable[str] | None, prefix: str = "") -> None:
        self.source = source
        self.prefix = prefix
        if not isinstance(mapping, Mapping):
            place = f"'{prefix.rstrip('.')}'" if prefix else "the content"
            raise InputError(f"{source}: {place} is {reprlib.repr(mapping)}; write it as `key: value` pairs.")
        self.values = {key: value for key, value in mapping.items() if value is not None}
        if keys is not None:
            self.allow(keys, mapping)

    def allow(self, keys: Iterable[str], given: Iterable[object] | None = None) -> None:
        """Refuse any key but these."""
        known = list(keys)
        for key in given or self.values:
            if key not in known:
                raise InputError(f"{self.source}: '{self.prefix}{key}' is unknown here; {suggest(key, known)}")

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def reject(self, key: str, remedy: str) -> NoReturn:
        found = reprlib.repr(self.values[key]) if key in self else "missing"
        end = "" if remedy.endswith((".", "?")) else "."
        raise InputError(f"{self.source}: '{self.prefix}{key}' is {found}; {remedy}{end}")

    def _takes_default(self, key: str, default: object, wanted: str) -> bool:
        """Whether `key` is absent. Without a default that is an error, which asks for what is `wanted`."""
        if key not in self and default is _REQUIRED:
            self.reject(key, f"give {wanted}")
        return key not in self

    def number(
        self,
        key: str,
        default: Default = _REQUIRED,
        *,
        above: float = -math.inf,
        least: float = -math.inf,
        most: float = math.inf,
    ) -> float | Default:
        """A finite float within the bounds, or `default`."""
        bounds = {"above": above, "at least": least, "at most": most}
        conditions = " and ".join(f"{words} {bound:g}" for words, bound in bounds.items() if math.isfinite(bound))
        wanted = f"a finite number {conditions}".strip()
        if self._takes_default(key, default, wanted):
            return default
        value = _as_number(self.values[key])
        if not (abs(value) < _LARGEST and above < value and least <= value <= most):
            self.reject(key, f"give {wanted}")
        return float(value)

    def integer(
        self, key: str, default: Default = _REQUIRED, *, least: int = 0, most: float = math.inf
    ) -> int | Default:
        if key not in self and default is not _REQUIRED:
            return default
        value: float = self.number(key, least=least, most=most)
        if not value.is_integer():
            self.reject(key, "give a whole number")
        return int(value)

    def flag(self, key: str, default: bool) -> bool:
        value = self.values.get(key, default)
        if not isinstance(value, bool | np.bool_):
            self.reject(key, "give true or false")
        return bool(value)

    def text(self, key: str, default: Default = _REQUIRED, *, choices: Sequence[str] | None = None) -> str | Default:
        if self._takes_default(key, default, f"one of: {', '.join(choices)}" if choices else "some text"):
            return default
        value = self.values[key]
        if isinstance(value, bool) or not isinstance(value, str | int | float) or "\0" in str(value):
            self.reject(key, "give text, in quotes")
        if choices and value not in choices:
            self.reject(key, suggest(value, choices))
        return str(value)

    def array(self, key: str, shape: tuple[int | None, ...], default: Default = _REQUIRED) -> Array | Default:
        """Finite numbers of this shape, None being any length; or `default`."""
        sizes = " by ".join("any number of" if size is None else str(size) for size in shape)
        wanted = f"a list of {sizes} finite numbers"
        if self._takes_default(key, default, wanted):
            return default
        try:
            array = np.array(self.values[key], dtype=float, ndmin=len(shape))
        except (TypeError, ValueError, OverflowError):
            self.reject(key, f"give {wanted}")
        if not (fits(array.shape, shape) and np.isfinite(array).all()):
            self.reject(key, f"give {wanted}")
        return array

    def per_axis(self, key: str, axes: int, default: Any = _REQUIRED) -> Array:
        """One number for all axes, or one for each; shape (axes,)."""
        self._takes_default(key, default, "one number, or one for each axis")
        values = np.atleast_1d(self.array(key, (None,), default)).astype(float)
        if len(values) not in (1, axes):
            self.reject(key, f"give one number, or one for each of the {axes} axes")
        return np.resize(values, axes)

    def interval(self, key: str, default: Default = _REQUIRED) -> tuple[float, float] | Default:
        """A (low, high) pair, or `default`."""
        if key not in self and default is not _REQUIRED:
            return default
        low, high = self.array(key, (2,))
        if low >= high:
            self.reject(key, "give [low, high], with low below high")
        return float(low), float(high)

    def items(self, key: str, default: Any = _REQUIRED) -> list[Any]:
        """A non-empty list; a single value counts as a list of one."""
        value = default if self._takes_default(key, default, "a list") else self.values[key]
        if key in self and value == []:
            self.reject(key, "list at least one entry")
        return list(value) if isinstance(value, list | tuple) else [value]

    def plain_data(self, key: str) -> dict[str, Any]:
        """A mapping that is handed to the user's own code, and that an artifact can store."""
        mapping = dict(self.values[key]) if self.section(key, None).values else {}
        try:
            json.dumps(mapping, allow_nan=False, default=lambda item: item.tolist())
        except (TypeError, ValueError, AttributeError):
            self.reject(key, "use only text, finite numbers, true, false, lists and mappings")
        return mapping

    def child(self, mapping: object, name: str, keys: Iterable[str] | None) -> "Fields":
        return Fields(mapping, self.source, keys, f"{self.prefix}{name}.")

    def section(self, key: str, keys: Iterable[str] | None) -> "Fields":
        """The mapping under `key`; empty if absent."""
        return self.child(self.values.get(key, {}), key, keys)


def fits(found: tuple[int, ...], wanted: tuple[int | None, ...]) -> bool:
    """Whether a shape is the one `wanted`, in which None stands for any length."""
    if len(found) != len(wanted):
        return False
    return all(length in (None, actual) for actual, length in zip(found, wanted, strict=True))
