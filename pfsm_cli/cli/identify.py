"""`pfsm identify`."""

from typing import Any

import click

from pfsm_cli.cli import options
from pfsm_cli.cli.terminal import many_paths, print_path, print_tables


@click.command("identify", short_help="Fit a model to measurements.")
@click.argument("data", nargs=-1, type=options.FILE)
@options.inputs
@click.option("--output", "outputs", multiple=True, metavar="COL", help="Output column, likewise.")
@options.rate
@click.option("--rows", type=options.ROWS, help="Rows of data to use, counted from 1.")
@options.sheet
@click.option("--output-unit", help="Unit of the outputs. One that the file states is converted to it.")
@click.option("--period", type=int, metavar="SAMPLES", help="The data is periodic and in steady state.")
@click.option("--order", type=int, help="States in all, creep included.")
@click.option("--creep", type=int, help="Creep terms per input.  [default: found; none with --order]")
@click.option("--delay", type=int, metavar="SAMPLES", help="From a row's input to the first row that shows it.")
@click.option("--hysteresis", metavar="KIND", help="auto, bouc-wen, prandtl or none.  [default: auto]")
@click.option("--structure", metavar="KIND", help="state-space, or paths as in the paper's Eq. 4.")
@click.option("--validate", multiple=True, type=options.FILE, help="A further record, only to score on. Repeatable.")
@click.option("--name", help="What reports call the model.")
@click.option("--plot", type=options.FILE, help="Plot the model against the data: .png, .svg or .pdf.")
@options.output("models")
@options.force
def command(
    data: tuple[str, ...],
    validate: tuple[str, ...],
    plot: str | None,
    destination: str | None,
    force: bool,
    **flags: Any,
) -> None:
    """Fit hysteresis, creep and dynamics to DATA, and print the model's path.

    Each file is one record: a pfsm run, or text, .xlsx, .mat, .npy, .npz, .lvm, .tdms, .uff or HDF5. What no flag
    fixes is found from the data. The errors shown are of a free run, on samples that the fit did not see.
    Records at several drive levels give one model for them all, and one at rest shows the disturbance best.

    A frequency response gives a linear model with its delay. Of its traces, --output chooses some.

    \b
    Example:
      pfsm gentraj excite | pfsm run --hw sim --traj - | pfsm identify
      pfsm identify scope.csv --input CH1 --output CH2 --output-unit um
      pfsm identify bode.csv --plot fit.png
    """
    names, path = many_paths(data, "data file"), options.destination_or_new(destination, "models", "model", force)
    checks = many_paths(validate, "validation file") if validate else []

    from pfsm_cli.identification.from_files import Reading, identify_files
    from pfsm_cli.model.store import save_model
    from pfsm_cli.report.descriptions import model_tables

    if plot:
        from pfsm_cli.report import canvas, model_plots

        canvas.check_plot_path(plot, force)
    reading = Reading(*map(flags.pop, Reading._fields))
    model, measured = identify_files(names, checks, reading, options.given(flags))
    save_model(model, path, force=force, inputs=names + checks)
    print_tables(model_tables(model))
    print_path(path)
    if plot:
        with canvas.drawing():
            canvas.save_plot(model_plots.model_figure(model, measured), plot, force)
