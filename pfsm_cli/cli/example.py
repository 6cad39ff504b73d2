"""`pfsm example`."""

import click

from pfsm_cli.errors import InputError, suggest
from pfsm_cli.files.paths import SHIPPED_FOLDERS, shipped


@click.command("example", short_help="Print a shipped YAML file, to start from.")
@click.argument("kind", type=click.Choice(list(SHIPPED_FOLDERS)))
@click.argument("name", required=False)
def command(kind: str, name: str | None) -> None:
    """Print the shipped, commented file NAME; without a name, list those of that kind.

    \b
    Example:
      pfsm example rig pcie1810 > bench.yaml
    """
    files = shipped(SHIPPED_FOLDERS[kind])
    if name is not None and name not in files:
        raise InputError(f"there is no shipped {kind} called '{name}'; {suggest(name, files)}")
    click.echo(files[name].read_text("utf-8").rstrip() if name else "\n".join(files))
