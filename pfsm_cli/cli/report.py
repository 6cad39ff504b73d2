"""`pfsm report`."""

from typing import Any

import click

from pfsm_cli.cli import options
from pfsm_cli.cli.terminal import many_paths, print_tables
from pfsm_cli.errors import CheckError


@click.command("report", short_help="Score runs and studies; gate CI.")
@click.argument("files", metavar="[RUN]...", nargs=-1, type=options.FILE)
@options.output_format("table", "json", "csv")
@click.option("--skip", type=options.AMOUNT, metavar="SECONDS", help="Not scored at the start.  [default: one period]")
@click.option("--max-rmse", type=options.AMOUNT, help="Exit with 1 above this relative error.")
@click.option("--max-mae", type=options.AMOUNT, help="Exit with 1 above this largest error: µrad, or a stage's unit.")
@click.option("--max-beam-rmse", type=options.AMOUNT, help="Exit with 1 above this, between the readings too.")
@click.option("--baseline", type=options.FILE, help="Earlier results, which none may be worse than.")
@click.option("--tolerance", type=options.AMOUNT, help="Share by which the baseline may be exceeded.  [default: 0.1]")
@click.option("--html", type=options.FILE, help="Write a self-contained page.")
@click.option("--plot", type=options.FILE, help="Write a plot: .png, .svg or .pdf.")
@click.option("--junit", type=options.FILE, help="Write JUnit XML.")
@options.force
def command(files: tuple[str, ...], form: str, **flags: Any) -> None:
    """Print the RMSE (Eq. 38, relative) and MAE (Eq. 39, the largest error) of runs, or of a study's cases.

    A run that is not complete passes no threshold. From a run of a chirp or a multisine, the loop's sensitivity is
    measured too. Plots overlay up to six runs.

    \b
    Example:
      pfsm report runs/*.h5 --format json --max-rmse 0.02
      pfsm report run.h5 --html report.html
    """
    names = many_paths(files, "run")

    from pfsm_cli.files.artifact import to_json
    from pfsm_cli.report.results_file import results_as_csv
    from pfsm_cli.report.stage import report
    from pfsm_cli.report.tables import result_tables

    results = report(names, **flags)
    if form == "table":
        print_tables(result_tables(results), to_stdout=True)
    else:
        click.echo(to_json(results, indent=1) + "\n" if form == "json" else results_as_csv(results), nl=False)
    if failed := [result for result in results if result["failures"]]:
        raise CheckError(f"{len(failed)} of {len(results)} failed; {failed[0]['name']}: {failed[0]['failures'][0]}.")
