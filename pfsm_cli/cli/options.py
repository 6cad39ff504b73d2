"""Flags that several commands share, and the kinds of value that they take."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from pfsm_cli.rig import Rig


class Parsed(click.ParamType):
    """`parse` raises ValueError for a text that is not what is `expected`."""

    def __init__(self, name: str, parse: Callable[[str], object], expected: str) -> None:
        self.name, self._parse, self._expected = name, parse, expected

    def convert(self, value: Any, param: Any, ctx: Any) -> object:
        try:
            return self._parse(value)
        except ValueError:
            self.fail(f"'{value}' is not {self._expected}.")


def _span(text: str, kind: type) -> tuple[Any, Any]:
    first, last = (kind(part) if part else None for part in text.split(":"))
    return first, last


def _amount(text: str) -> float:
    if not 0 <= float(text) < math.inf:
        raise ValueError(text)
    return float(text)


NUMBERS = Parsed("x[,y]", lambda text: list(map(float, text.split(","))), "a number, or one per axis as in 0.8,0.4")
AMOUNT = Parsed("number", _amount, "a finite number of at least 0")
ROWS = Parsed("first:last", lambda text: _span(text, int), "of the form FIRST:LAST")
BAND = Parsed("low:high", lambda text: _span(text, float), "of the form LOW:HIGH")
FILE = click.Path(readable=False)  # for completion only; the library gives the errors

force = click.option("--force", is_flag=True, help="Replace existing files.")
rig = click.option("--rig", type=FILE, help="Rig file, or a shipped one: pcie1810, nidaq.")
rate = click.option("--rate", type=float, help="Sample rate in Hz, if the file does not say.")
sheet = click.option("--sheet", help="Of several in one file: a sheet, a struct or group, or a table's number.")
inputs = click.option(
    "--input", "inputs", multiple=True, metavar="COL", help="Input column: name, or number from 1. Repeatable."
)
plant = click.option("--plant", type=FILE, help="Model that the simulator runs.  [default: s330, if it suits the rig]")


def output(folder: str, *more_names: str) -> Any:
    return click.option(
        "-o", *more_names, "destination", type=FILE, help=f"Output file.  [default: a new name in {folder}/]"
    )


def hardware(**settings: Any) -> Any:
    return click.option("--hw", metavar="DEVICE", help="sim, pcie1810, nidaq or MODULE:FACTORY.", **settings)


def output_format(*choices: str, **settings: Any) -> Any:
    kind = click.Choice(choices)
    return click.option("--format", "form", type=kind, default=choices[0], show_default=True, **settings)


def destination_or_new(
    destination: str | None, folder: str, stem: str, force: bool, suffixes: Sequence[str] = (".h5",)
) -> Path:
    """Checked now, before any work is done. A name must not promise a format other than those of `suffixes`."""
    from pfsm_cli.files.paths import check_output, check_suffix, new_path

    check_suffix(destination or "", suffixes)
    return check_output(new_path(folder, stem, suffixes[0]) if destination is None else destination, force)


def chosen_rig(name: str | None) -> "Rig | None":
    from pfsm_cli.rig_file import load_rig

    return None if name is None else load_rig(name)


def sources(**names_by_folder: str | None) -> list[Path]:
    """The files behind the names that were given, for provenance."""
    from pfsm_cli.files.paths import find_input

    return [find_input(name, folder) for folder, name in names_by_folder.items() if name is not None]


def given(values: dict[str, Any]) -> dict[str, Any]:
    """Without the flags that were left out, so that the library's defaults apply."""
    return {key: value for key, value in values.items() if value not in (None, ()) and value is not False}
