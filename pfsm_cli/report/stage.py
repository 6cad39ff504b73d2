"""The `report` stage: score, judge, and write the page, the plot and the XML that were asked for."""

import logging
from collections.abc import Sequence

from pfsm_cli.errors import InputError
from pfsm_cli.files.paths import PathLike, check_output, find_input, write_text
from pfsm_cli.report.figures import Result
from pfsm_cli.report.gates import TOLERANCE, judge
from pfsm_cli.report.gather import gather
from pfsm_cli.report.junit import junit_xml
from pfsm_cli.report.logs import LogColumns
from pfsm_cli.report.requirements import load_spec, parse_requirement, threshold_requirements
from pfsm_cli.report.summary import is_run

log = logging.getLogger(__name__)


def report(
    names: Sequence[PathLike],
    *,
    skip: float | None = None,
    max_rmse: float | None = None,
    max_mae: float | None = None,
    max_beam_rmse: float | None = None,
    require: Sequence[str] = (),
    spec: PathLike | None = None,
    columns: LogColumns | None = None,
    baseline: PathLike | None = None,
    tolerance: float | None = None,
    html: PathLike | None = None,
    plot: PathLike | None = None,
    junit: PathLike | None = None,
    force: bool = False,
) -> list[Result]:
    """The judged results of these runs, logs and studies. The arguments are the flags of `pfsm report`."""
    if tolerance is not None and baseline is None:
        raise InputError("--tolerance is for a comparison; give --baseline too.")
    requirements = threshold_requirements({"max_rmse": max_rmse, "max_mae": max_mae, "max_beam_rmse": max_beam_rmse})
    requirements += map(parse_requirement, require)
    requirements += [] if spec is None else load_spec(spec)
    paths = [find_input(name) for name in names]
    outputs = [check_output(output, force) for output in (html, plot, junit) if output]
    if len({path.resolve() for path in outputs} - {path.resolve() for path in paths}) < len(outputs):
        raise InputError("--html, --plot and --junit must each name a file of their own; rename one.")
    before = None if baseline is None else gather([find_input(baseline)])
    tolerance = TOLERANCE if tolerance is None else tolerance
    results = judge(gather(paths, skip, columns), requirements, before, tolerance)
    for result in filter(is_run, results):
        for warning in result["warnings"]:
            log.warning("%s: %s.", result["name"], warning)
    if warned := [result for result in results if result["warnings"] and not is_run(result)]:
        first = warned[0]
        log.warning("%d of the cases drew warnings, such as %s: %s.", len(warned), first["case"], first["warnings"][0])
    if html or plot:
        from pfsm_cli.report import canvas, document

        with canvas.drawing():
            if plot:
                canvas.save_plot(document.summary_figure(results, columns), plot, force)
            if html:
                write_text(html, document.html_page(results, paths, columns), force)
    if junit:
        write_text(junit, junit_xml(results), force)
    return results
