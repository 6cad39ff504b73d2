"""`pfsm report`."""

from typing import Any

import click

from pfsm_cli.cli import options
from pfsm_cli.cli.terminal import many_paths, print_tables
from pfsm_cli.errors import CheckError


@click.command("report", short_help="Score runs, logs and studies; gate CI.")
@click.argument("files", metavar="[RUN]...", nargs=-1, type=options.FILE)
@options.output_format("table", "json", "csv")
@click.option("--skip", type=options.AMOUNT, metavar="SECONDS", help="Not scored at the start.  [default: one period]")
@click.option("--max-rmse", type=options.AMOUNT, help="Exit with 1 above this relative error.")
@click.option("--max-mae", type=options.AMOUNT, help="Exit with 1 above this largest error: µrad, or a stage's unit.")
@click.option("--max-beam-rmse", type=options.AMOUNT, help="Exit with 1 above this, between the readings too.")
@click.option("--require", multiple=True, metavar="KEY<=VALUE", help="Or >=, on a column of --format csv. Repeatable.")
@click.option("--spec", type=options.FILE, help="Requirements as YAML: `KEY: {min: ..., max: ...}`.")
@click.option("--baseline", type=options.FILE, help="Earlier results, which none may be worse than.")
@click.option("--tolerance", type=options.AMOUNT, help="Share by which the baseline may be exceeded.  [default: 0.1]")
@click.option("--html", type=options.FILE, help="Write a self-contained page.")
@click.option("--plot", type=options.FILE, help="Write a plot: .png, .svg or .pdf.")
@click.option("--junit", type=options.FILE, help="Write JUnit XML.")
@click.option("--reference", "references", multiple=True, metavar="COL", help="A log's reference column. Repeatable.")
@click.option("--output", "outputs", multiple=True, metavar="COL", help="A log's measured column. Repeatable.")
@click.option("--output-unit", "unit", metavar="UNIT", help="Of a log's columns, if the file does not say.")
@click.option("--rows", type=options.ROWS, help="Of a log: only these, counted from 1.")
@options.rate
@options.sheet
@options.force
def command(files: tuple[str, ...], form: str, **flags: Any) -> None:
    """Print the RMSE (Eq. 38, relative) and MAE (Eq. 39, the largest error) of runs, or of a study's cases.

    A run passes no gate if it is not complete; nor, unless `share_scored` has a requirement of its own, if it lost
    the beam or under 95 % of its time is scored. With --reference and --output, a lab file is scored as another
    controller's log. From a run of a chirp or a multisine, the loop's sensitivity is measured too. Plots overlay up
    to six runs.

    \b
    Example:
      pfsm report runs/*.h5 --format json --max-rmse 0.02
      pfsm report run.h5 --html report.html
      pfsm report step.h5 --require 'overshoot_percent<=5' --junit results.xml
      pfsm report log.csv --reference setpoint --output angle
    """
    names = many_paths(files, "run")

    from pfsm_cli.files.artifact import to_json
    from pfsm_cli.report.logs import LogColumns
    from pfsm_cli.report.results_file import results_as_csv
    from pfsm_cli.report.stage import report
    from pfsm_cli.report.tables import result_tables

    of_logs = options.given({name: flags.pop(name) for name in LogColumns._fields})
    results = report(names, columns=LogColumns(**of_logs) if of_logs else None, **flags)
    if form == "table":
        print_tables(result_tables(results), to_stdout=True)
    else:
        click.echo(to_json(results, indent=1) + "\n" if form == "json" else results_as_csv(results), nl=False)
    if failed := [result for result in results if result["failures"]]:
        raise CheckError(f"{len(failed)} of {len(results)} failed; {failed[0]['name']}: {failed[0]['failures'][0]}.")
