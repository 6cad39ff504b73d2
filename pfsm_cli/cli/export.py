"""`pfsm export`."""

from pathlib import Path

import click

from pfsm_cli.cli import options
from pfsm_cli.cli.terminal import print_path, single_paths

_FORMATS = ("mat", "npz")


def _format_of(destination: str | None) -> str:
    suffix = Path(destination or "").suffix.lower().removeprefix(".")
    return suffix if suffix in _FORMATS else _FORMATS[0]


def _export_arrays(name: str, form: str, destination: str | None, force: bool) -> Path:
    path = options.destination_or_new(destination, "models", "export", force, [f".{form}"])

    from pfsm_cli.export.array_file import export_linear
    from pfsm_cli.export.source import load_source

    export_linear(load_source(name), path, format=form, force=force)
    return path


@click.command("export", short_help="Hand a model or a controller to other tools.")
@click.argument("source", metavar="MODEL|PLAN", default="-", type=options.FILE)
@click.option("--format", "form", type=click.Choice(_FORMATS), help="[default: as the output's name ends, or mat]")
@options.output("models")
@options.force
def command(source: str, form: str | None, destination: str | None, force: bool) -> None:
    """Write a model, or a plan's linear controller, for MATLAB (mat) or NumPy (npz), and print the path.

    A model gives A, B, C, D with its creep, and its delay, sample time, units and hysteresis parameters.

    \b
    Example:
      pfsm export s330 -o mirror.mat
      pfsm compile s330 | pfsm export --format npz
    """
    name = str(single_paths(**{"model or plan": source})[0])
    print_path(_export_arrays(name, form or _format_of(destination), destination, force))
