"""`pfsm export`."""

from pathlib import Path
from typing import Any

import click

from pfsm_cli.cli import options
from pfsm_cli.cli.terminal import print_path, single_paths
from pfsm_cli.errors import InputError

_FORMATS = ("mat", "npz", "c")


@click.command("export", short_help="Hand a model or a controller to other tools, or write it as C.")
@click.argument("source", metavar="MODEL|PLAN", default="-", type=options.FILE)
@click.option("--format", "form", type=click.Choice(_FORMATS), help="[default: as the output's name ends, or mat]")
@click.option("--float32", is_flag=True, help="C: use no double arithmetic.")
@click.option("--follow", is_flag=True, help="C: take the present reference alone, and predict the rest.")
@click.option("--prefix", metavar="NAME", help="C: start files and names with this.  [default: pfsm]")
@click.option("--period", type=float, metavar="SAMPLES", help="C: the period to learn.  [default: the trajectory's]")
@click.option("-o", "destination", type=options.FILE, help="Output file; for C, a folder.  [default: new, in models/]")
@options.force
def command(source: str, form: str | None, destination: str | None, force: bool, **for_c: Any) -> None:
    """Write a model, or a plan's linear controller, for MATLAB (mat) or NumPy (npz), and print the path.

    A model gives A, B, C, D with its creep, and its delay, sample time, units and hysteresis parameters.

    With --format c, write a plan's whole tick, from sensor volts to command volts, with a self-test.

    \b
    Example:
      pfsm export s330 -o mirror.mat
      pfsm compile s330 | pfsm export --format npz
      pfsm compile s330 | pfsm export --format c --float32 -o firmware
    """
    suffix = Path(destination or "").suffix.lower().removeprefix(".")
    form, for_c = form or (suffix if suffix in _FORMATS else "mat"), options.given(for_c)
    if for_c and form != "c":
        raise InputError(f"--{next(iter(for_c))} is for C; add --format c, or leave it out.")
    name = str(single_paths(**{"model or plan": source})[0])
    if form == "c":
        from pfsm_cli.export.c.folder import export_c
        from pfsm_cli.files.paths import new_path

        path = new_path("models", "export", "") if destination is None else Path(destination)
        export_c(name, path, force=force, **for_c)
    else:
        from pfsm_cli.export.array_file import export_linear
        from pfsm_cli.export.source import load_source

        path = options.destination_or_new(destination, "models", "export", force, [f".{form}"])
        export_linear(load_source(name), path, format=form, force=force)
    print_path(path)
