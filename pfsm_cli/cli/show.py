"""`pfsm show`."""

import click

from pfsm_cli.cli import options
from pfsm_cli.cli.terminal import print_tables, single_paths


@click.command("show", short_help="Summarise an artifact or a data file.")
@click.argument("file", default="-", type=options.FILE)
@options.output_format("table", "json")
@options.sheet
@click.option("--plot", type=options.FILE, help="Plot a model, or a plan's loop: .png, .svg or .pdf.")
@options.force
def command(file: str, form: str, sheet: str | None, plot: str | None, force: bool) -> None:
    """Summarise any artifact, YAML file or lab file, as pfsm reads it.

    \b
    Example:
      pfsm show s330
      pfsm show compiled.h5 --plot loop.png
      pfsm show scope.csv --format json
    """
    name = str(single_paths(file=file)[0])

    from pfsm_cli.contents import contents, plot_contents
    from pfsm_cli.files.artifact import to_json

    facts, tables = contents(name, sheet)
    if plot:
        plot_contents(name, facts["kind"], plot, force)
    if form == "json":
        click.echo(to_json(facts, indent=1))
    else:
        print_tables(tables, to_stdout=True)
