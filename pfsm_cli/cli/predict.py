"""`pfsm predict`."""

from typing import Any

import click

from pfsm_cli.cli import options
from pfsm_cli.cli.terminal import print_path, print_tables, single_paths


@click.command("predict", short_help="Simulate a model on recorded inputs.")
@click.argument("model", type=options.FILE)
@click.argument("data", type=options.FILE)
@options.inputs
@click.option(
    "--output", "outputs", multiple=True, metavar="COL", help="Measured output, to score against. Repeatable."
)
@options.rate
@options.sheet
@options.output("runs")
@options.force
def command(model: str, data: str, destination: str | None, force: bool, **reading: Any) -> None:
    """Run MODEL freely on the inputs in DATA, and print the path of a CSV: time, inputs, then outputs.

    If DATA also has the measured outputs, the error is shown.

    \b
    Example:
      pfsm predict model.h5 scope.csv --input CH1 -o predicted.csv
    """
    model, data = map(str, single_paths(model=model, run=data))

    from pfsm_cli.identification.prediction import save_prediction
    from pfsm_cli.identification.records import load_stimulus
    from pfsm_cli.model.store import load_model
    from pfsm_cli.report.descriptions import prediction_table

    path = options.destination_or_new(destination, "runs", "predicted", force, [".csv", ".txt"])
    mirror = load_model(model)
    stimulus = load_stimulus(data, mirror.output_units, **reading)
    if error := save_prediction(mirror, stimulus, path, force):
        print_tables([prediction_table(mirror, error)])
    print_path(path)
