"""`pfsm run`."""

import contextlib
import io
import logging
import sys
from typing import Any

import click

from pfsm_cli.cli import options
from pfsm_cli.cli.terminal import print_path, single_paths
from pfsm_cli.cli.watch import watcher
from pfsm_cli.errors import InputError

log = logging.getLogger(__name__)


@click.command("run", short_help="Drive a card or the simulator, and record.")
@options.hardware(required=True)
@click.option("--plan", type=options.FILE, help="From `pfsm compile`. A voltage trajectory needs none.")
@click.option("--controller", metavar="MODULE:FACTORY", help="The plan's law, if that is your own Python.")
@click.option("--traj", type=options.FILE, help="[default: the plan's; else hold zero angle until Ctrl-C]")
@click.option(
    "--follow",
    type=click.Choice(["analog", "-"]),
    help="A live reference: the rig's reference inputs, or lines of set-points on stdin.",
)
@click.option("--watch", is_flag=True, help="Show the error on stderr while it runs.")
@options.output_format("table", "json", help="Of --watch.")
@options.rig
@click.option("--duration", type=float, help="s. A periodic trajectory repeats; any other holds its end.")
@click.option("--keep", type=float, metavar="SECONDS", help="Keep only so many s of samples, events and a history.")
@options.plant
@click.option(
    "--disturbance", type=options.FILE, help="Jitter for the simulator: a trajectory, a lab file or a run at rest."
)
@click.option("--seed", type=click.IntRange(0, 2**53), default=0, help="Of the simulator's noise.")
@options.output("runs", "--output")
@options.force
def command(
    plan: str | None,
    controller: str | None,
    traj: str | None,
    follow: str | None,
    watch: bool,
    form: str,
    rig: str | None,
    plant: str | None,
    disturbance: str | None,
    destination: str | None,
    **flags: Any,
) -> None:
    """Follow a trajectory or a live reference, and print the path of the run.

    However it ends, the mirror is parked and the samples are kept. Without --rig, the plan's rig is used.

    \b
    Example:
      pfsm run --hw sim --plan compiled.h5 --traj paper-sine
      pfsm run --hw pcie1810 --plan compiled.h5 --rig bench.yaml
      tracker | pfsm run --hw pcie1810 --plan compiled.h5 --follow - --watch
    """
    if follow == "-" and "-" in (plan, traj, rig, plant, disturbance):
        raise InputError("with `--follow -` stdin carries the set-points, so it can carry no path; name each file.")
    if controller and not plan:
        raise InputError("--controller names the law of a plan; give the --plan that `pfsm compile` made for it.")
    if form != "table" and not watch:
        raise InputError("--format is for --watch; give that too.")
    plan, traj, rig, plant, disturbance = single_paths(
        plan=plan, trajectory=traj, rig=rig, model=plant, disturbance=disturbance
    )

    from pfsm_cli.control.plan import load_plan
    from pfsm_cli.model.store import load_model
    from pfsm_cli.trajectories.disturbance import load_disturbance
    from pfsm_cli.trajectories.store import load_trajectory

    path = options.destination_or_new(destination, "runs", "run", flags["force"])
    compiled = None if plan is None else load_plan(plan, controller=controller)
    chosen = options.chosen_rig(rig)
    if chosen and compiled:
        chosen = chosen.timed_like(compiled.rig.rate, compiled.rig)
    bench = chosen or (compiled.rig if compiled else None)
    arguments: dict[str, Any] = dict(
        output=path,
        plan=compiled,
        trajectory=None if traj is None else load_trajectory(traj, rig=bench),
        rig=chosen,
        plant=None if plant is None else load_model(plant),
        disturbance=None if disturbance is None else load_disturbance(disturbance, rig=bench),
        inputs=options.sources(plans=plan, trajectories=traj, rigs=rig, models=plant)
        + options.sources(trajectories=disturbance),
        progress=not watch,
        **flags,
    )
    with watcher(form) if watch else contextlib.nullcontext() as start_watching:
        if follow == "-":
            from pfsm_cli.steering.lines import follow_lines

            ending = follow_lines(
                sys.stdin.buffer if sys.stdin else io.BytesIO(), on_recording=start_watching, **arguments
            )
        else:
            from pfsm_cli.runtime.stage import run

            ending = run(follow=follow, may_end_process=True, on_recording=start_watching, **arguments)
    if ending.status != "complete":
        parked = " The mirror is parked." if ending.parked else ""
        kept = f"The samples so far are in {ending.path}." if ending.path else f"{path} is left as it was."
        log.log(logging.WARNING if ending.signal else logging.ERROR, "%s.%s %s", ending.reason, parked, kept)
    try:
        if ending.path:
            print_path(ending.path)
    except BrokenPipeError:
        log.warning("the pipe is closed; the run is in %s.", ending.path)
        if not ending.exit_status:
            raise
    raise click.exceptions.Exit(ending.exit_status)
