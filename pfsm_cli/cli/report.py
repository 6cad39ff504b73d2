"""`pfsm report`."""

import click

from pfsm_cli.cli import options
from pfsm_cli.cli.terminal import many_paths, print_tables
from pfsm_cli.errors import CheckError, InputError


@click.command("report", short_help="Score runs and studies; gate CI.")
@click.argument("files", metavar="[RUN]...", nargs=-1, type=options.FILE)
@options.output_format("table", "json", "csv")
@click.option("--skip", type=options.AMOUNT, metavar="SECONDS", help="Not scored at the start.  [default: one period]")
@click.option("--max-rmse", type=options.AMOUNT, help="Exit with 1 above this relative error.")
@click.option("--max-mae", type=options.AMOUNT, help="Exit with 1 above this largest error: µrad, or a stage's unit.")
@click.option("--baseline", type=options.FILE, help="Earlier results, which none may be worse than.")
@click.option("--tolerance", type=options.AMOUNT, help="Share by which the baseline may be exceeded.  [default: 0.1]")
@click.option("--html", type=options.FILE, help="Write a self-contained page.")
@click.option("--plot", type=options.FILE, help="Write a plot: .png, .svg or .pdf.")
@click.option("--junit", type=options.FILE, help="Write JUnit XML.")
@options.force
def command(
    files: tuple[str, ...],
    form: str,
    skip: float | None,
    baseline: str | None,
    html: str | None,
    plot: str | None,
    junit: str | None,
    force: bool,
    **thresholds: float | None,
) -> None:
    """Print the RMSE (Eq. 38, relative) and MAE (Eq. 39, the largest error) of runs, or of a study's cases.

    A run that is not complete passes no threshold.

    \b
    Example:
      pfsm report runs/*.h5 --format json --max-rmse 0.02
      pfsm report run.h5 --html report.html
    """
    names = many_paths(files, "run")

    from pfsm_cli.files.artifact import to_json
    from pfsm_cli.files.paths import check_output, find_input, write_text
    from pfsm_cli.report.gates import judge
    from pfsm_cli.report.gather import gather
    from pfsm_cli.report.junit import junit_xml
    from pfsm_cli.report.results_file import results_as_csv
    from pfsm_cli.report.tables import result_tables

    if thresholds["tolerance"] is not None and baseline is None:
        raise InputError("--tolerance is for a comparison; give --baseline too.")
    paths, outputs = [find_input(name) for name in names], [check_output(o, force) for o in (html, plot, junit) if o]
    if len({path.resolve() for path in outputs} - {path.resolve() for path in paths}) < len(outputs):
        raise InputError("--html, --plot and --junit must each name a file of their own; rename one.")
    before = None if baseline is None else gather([find_input(baseline)])
    results = judge(gather(paths, skip), baseline=before, **options.given(thresholds))
    if html or plot:
        from pfsm_cli.report import canvas, document

        with canvas.drawing():
            if plot:
                canvas.save_plot(document.summary_figure(results), plot, force)
            if html:
                write_text(html, document.html_page(results, paths), force)
    if junit:
        write_text(junit, junit_xml(results), force)
    if form == "table":
        print_tables(result_tables(results), to_stdout=True)
    else:
        click.echo(to_json(results, indent=1) + "\n" if form == "json" else results_as_csv(results), nl=False)
    if failed := [result for result in results if result["failures"]]:
        raise CheckError(f"{len(failed)} of {len(results)} failed; {failed[0]['name']}: {failed[0]['failures'][0]}.")
