"""Typed, checked access to a mapping that a person wrote: a YAML file, or command-line flags."""

import contextlib
import math
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.errors import InputError, suggest

_REQUIRED: Any = object()


class Fields:
    """One mapping. Each getter returns a valid value or raises an InputError that names the field."""

    def __init__(self, mapping: object, source: object, keys: Iterable[str] | None, prefix: str = "") -> None:
        self.source, self.prefix = source, prefix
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

    def _get(self, key: str, default: Any, wanted: str) -> Any:
        if key not in self and default is _REQUIRED:
            self.reject(key, f"give {wanted}")
        return self.values.get(key, default)

    def number(
        self,
        key: str,
        default: Any = _REQUIRED,
        *,
        above: float = -math.inf,
        least: float = -math.inf,
        most: float = math.inf,
    ) -> Any:
        """A finite float within the bounds, or `default`."""
        bounds = (("above", above), ("at least", least), ("at most", most))
        wanted = " ".join(["a finite number", " and ".join(f"{w} {b:g}" for w, b in bounds if math.isfinite(b))])
        value = self._get(key, default, wanted.strip())
        if key not in self:
            return value
        if isinstance(value, np.number):
            value = value.item()
        elif isinstance(value, str):  # a number in quotes
            with contextlib.suppress(ValueError):
                value = float(value)
        numeric = isinstance(value, int | float) and not isinstance(value, bool)
        if not (numeric and abs(value) < 1e300 and above < value and least <= value <= most):
            self.reject(key, f"give {wanted.strip()}")
        return float(value)

    def integer(self, key: str, default: Any = _REQUIRED, *, least: int = 0, most: float = math.inf) -> Any:
        value = self.number(key, default, least=least, most=most)
        if key in self and not value.is_integer():
            self.reject(key, "give a whole number")
        return int(value) if key in self else value

    def flag(self, key: str, default: bool) -> bool:
        value = self.values.get(key, default)
        if not isinstance(value, bool | np.bool_):
            self.reject(key, "give true or false")
        return bool(value)

    def text(self, key: str, default: Any = _REQUIRED, *, choices: Sequence[str] | None = None) -> Any:
        value = self._get(key, default, f"one of: {', '.join(choices)}" if choices else "some text")
        if key not in self:
            return value
        if isinstance(value, bool) or not isinstance(value, str | int | float) or "\0" in str(value):
            self.reject(key, "give text, in quotes")
        if choices and value not in choices:
            self.reject(key, suggest(value, choices))
        return str(value)

    def array(self, key: str, shape: tuple[int | None, ...], default: Any = _REQUIRED) -> Any:
        """Finite numbers of this shape, None being any length; or `default`."""
        sizes = " by ".join("any number of" if size is None else str(size) for size in shape)
        wanted = f"a list of {sizes} finite numbers"
        value = self._get(key, default, wanted)
        if key not in self:
            return value
        try:
            array = np.array(value, dtype=float, ndmin=len(shape))
        except (TypeError, ValueError, OverflowError):
            self.reject(key, f"give {wanted}")
        if not (fits(array.shape, shape) and np.isfinite(array).all()):
            self.reject(key, f"give {wanted}")
        return array

    def per_axis(self, key: str, axes: int, default: Any = _REQUIRED) -> Array:
        """One number for all axes, or one for each; shape (axes,)."""
        self._get(key, default, "one number, or one for each axis")
        values = np.atleast_1d(self.array(key, (None,), default)).astype(float)
        if len(values) not in (1, axes):
            self.reject(key, f"give one number, or one for each of the {axes} axes")
        return np.resize(values, axes)

    def interval(self, key: str, default: Any = _REQUIRED) -> Any:
        """A (low, high) pair, or `default`."""
        pair = self.array(key, (2,), default)
        if key not in self:
            return pair
        if pair[0] >= pair[1]:
            self.reject(key, "give [low, high], with low below high")
        return float(pair[0]), float(pair[1])

    def items(self, key: str, default: Any = _REQUIRED) -> list[Any]:
        """A non-empty list; a single value counts as a list of one."""
        value = self._get(key, default, "a list")
        if key in self and value == []:
            self.reject(key, "list at least one entry")
        return list(value) if isinstance(value, list | tuple) else [value]

    def child(self, mapping: object, name: str, keys: Iterable[str] | None) -> "Fields":
        return Fields(mapping, self.source, keys, f"{self.prefix}{name}.")

    def section(self, key: str, keys: Iterable[str] | None) -> "Fields":
        """The mapping under `key`; empty if absent."""
        return self.child(self.values.get(key, {}), key, keys)


def fits(found: tuple[int, ...], wanted: tuple[int | None, ...]) -> bool:
    return len(found) == len(wanted) and all(w in (None, f) for f, w in zip(found, wanted, strict=True))
