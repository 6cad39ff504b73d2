"""A table of plain text, for the terminal and the page alike."""

from collections.abc import Mapping
from typing import NamedTuple


class TextTable(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""


def figure(value: float | None, digits: int = 4) -> str:
    """With about this many significant digits, and no exponent unless it is huge or tiny."""
    if value is None:
        return "-"
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e7 else f"{value:.{digits}g}"


def _shown(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}={_shown(item)}" for key, item in value.items() if item is not None)
    if isinstance(value, list | tuple):
        return " ".join(
            f"[{_shown(item)}]" if isinstance(item, list | tuple | dict) else _shown(item) for item in value
        )
    if isinstance(value, bool):
        return "yes" if value else "no"
    return figure(value, 5) if isinstance(value, float) else str(value)


def facts_table(title: str, facts: Mapping[str, object]) -> TextTable:
    """A row for each fact that has a value."""
    rows = [[key, text] for key, value in facts.items() if value is not None and (text := _shown(value))]
    return TextTable(title, ["", ""], rows)
