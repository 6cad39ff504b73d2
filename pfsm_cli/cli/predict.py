"""`pfsm predict`."""

import click

from pfsm_cli.cli import options
from pfsm_cli.cli.terminal import print_path, single_paths


@click.command("predict", short_help="Simulate a model on recorded inputs.")
@click.argument("model", type=options.FILE)
@click.argument("data", type=options.FILE)
@options.inputs
@options.rate
@options.sheet
@options.output("runs")
@options.force
def command(
    model: str,
    data: str,
    inputs: tuple[str, ...],
    rate: float | None,
    sheet: str | None,
    destination: str | None,
    force: bool,
) -> None:
    """Run MODEL freely on the inputs in DATA, and print the path of a CSV: time, inputs, then outputs.

    \b
    Example:
      pfsm predict model.h5 scope.csv --input CH1 -o predicted.csv
    """
    model, data = map(str, single_paths(model=model, run=data))

    from pfsm_cli.identification.free_run import save_prediction
    from pfsm_cli.identification.records import load_inputs
    from pfsm_cli.model.store import load_model

    path = options.destination_or_new(destination, "runs", "predicted", force, [".csv", ".txt"])
    save_prediction(load_model(model), *load_inputs(data, inputs, rate=rate, sheet=sheet), path, force)
    print_path(path)
