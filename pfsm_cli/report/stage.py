"""The `report` stage: score, judge, and write the page, the plot and the XML that were asked for."""

import logging
from collections.abc import Sequence

from pfsm_cli.errors import InputError
from pfsm_cli.files.paths import PathLike, check_output, find_input, write_text
from pfsm_cli.report.gates import TOLERANCE, judge
from pfsm_cli.report.gather import gather
from pfsm_cli.report.junit import junit_xml
from pfsm_cli.report.summary import Result

log = logging.getLogger(__name__)


def report(
    names: Sequence[PathLike],
    *,
    skip: float | None = None,
    max_rmse: float | None = None,
    max_mae: float | None = None,
    max_beam_rmse: float | None = None,
    baseline: PathLike | None = None,
    tolerance: float | None = None,
    html: PathLike | None = None,
    plot: PathLike | None = None,
    junit: PathLike | None = None,
    force: bool = False,
) -> list[Result]:
    """The judged results of these runs and studies. The arguments are the flags of `pfsm report`."""
    if tolerance is not None and baseline is None:
        raise InputError("--tolerance is for a comparison; give --baseline too.")
    paths = [find_input(name) for name in names]
    outputs = [check_output(output, force) for output in (html, plot, junit) if output]
    if len({path.resolve() for path in outputs} - {path.resolve() for path in paths}) < len(outputs):
        raise InputError("--html, --plot and --junit must each name a file of their own; rename one.")
    before = None if baseline is None else gather([find_input(baseline)])
    tolerance = TOLERANCE if tolerance is None else tolerance
    results = judge(gather(paths, skip), max_rmse, max_mae, before, tolerance, max_beam_rmse)
    for result in results:
        for warning in result.get("warnings", []):
            log.warning("%s: %s.", result["name"], warning)
    if html or plot:
        from pfsm_cli.report import canvas, document

        with canvas.drawing():
            if plot:
                canvas.save_plot(document.summary_figure(results), plot, force)
            if html:
                write_text(html, document.html_page(results, paths), force)
    if junit:
        write_text(junit, junit_xml(results), force)
    return results
