"""`pfsm reduce`."""

from typing import Any

import click

from pfsm_cli.cli import options
from pfsm_cli.cli.terminal import print_path, print_tables, single_paths


@click.command("reduce", short_help="Drop creep and cancel pole-zero pairs.")
@click.argument("model", default="-", type=options.FILE)
@click.option("--band", type=options.BAND, help="Hz over which the error is judged.  [default: rate/200:rate/2]")
@click.option("--tolerance", type=float, help="Share of the gain that cancelling may cost.  [default: 0.005]")
@click.option("--order", type=int, help="Then truncate the balanced form to this many states.")
@click.option("--max-error", type=float, help="Or to the fewest states within this share of the gain.")
@click.option("--keep-creep", is_flag=True, help="Leave the creep in.")
@options.output("models", "--output")
@options.force
def command(model: str, destination: str | None, force: bool, **flags: Any) -> None:
    """Give MODEL fewer states for the same response, and print the new model's path.

    \b
    Example:
      pfsm reduce s330-full
      pfsm reduce model.h5 --order 6 -o reduced.h5
    """
    name = str(single_paths(model=model)[0])

    from pfsm_cli.model.reduction import reduce_model
    from pfsm_cli.model.store import load_model, save_model
    from pfsm_cli.report.descriptions import reduction_table

    path = options.destination_or_new(destination, "models", "reduced", force)
    reduced = reduce_model(load_model(name), **options.given(flags))
    save_model(reduced, path, force=force, inputs=options.sources(models=name))
    print_tables([reduction_table(reduced)])
    print_path(path)
