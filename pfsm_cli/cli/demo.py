"""`pfsm demo`."""

import contextlib
import io
import logging
import shlex

import click

log = logging.getLogger(__name__)

_STAGES = """
commission --hw sim --rate auto --folder {0}/steps -o {0}/reduced.h5
gentraj sine --freq 50 --amp 0.8 -o {0}/sine.h5
compile {0}/reduced.h5 --traj {0}/sine.h5 -o {0}/compiled.h5
run --hw sim --plan {0}/compiled.h5 -o {0}/run.h5
report {0}/run.h5 --plot {0}/tracking.png --html {0}/report.html
compile {0}/reduced.h5 --jitter jitter-lines -o {0}/for-jitter.h5
gentraj hold --duration 2 -o {0}/hold.h5
gentraj jitter-lines --seed 1 -o {0}/shaking.h5
run --hw sim --plan {0}/compiled.h5 --traj {0}/hold.h5 --disturbance {0}/shaking.h5 -o {0}/default.h5
run --hw sim --plan {0}/for-jitter.h5 --traj {0}/hold.h5 --disturbance {0}/shaking.h5 -o {0}/designed.h5
report {0}/default.h5 {0}/designed.h5 --skip 0.2 --plot {0}/jitter.png
"""


@click.command("demo", short_help="The whole pipeline on the simulated mirror.")
@click.pass_context
def command(context: click.Context) -> None:
    """Commission the simulated mirror from scratch, track a sine and cancel jitter, showing each command.

    The files go to a new folder in runs/.

    \b
    Example:
      pfsm demo
    """
    from pfsm_cli.files.paths import check_output, new_path

    folder, root = check_output(new_path("runs", "demo", "")), context.find_root()
    folder.mkdir(parents=True)
    for line in _STAGES.format(folder.as_posix()).strip().splitlines():
        click.secho(f"$ pfsm {line}", err=True, bold=True)
        arguments = shlex.split(line)
        paths_hidden = contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO()))
        with contextlib.nullcontext() if arguments[0] == "report" else paths_hidden:
            if status := root.command.main(arguments, "pfsm", standalone_mode=False):
                context.exit(status)
    log.info("all of that was simulated. See tracking.png, jitter.png and report.html in %s.", folder)
