"""`pfsm run`."""

import logging

import click

from pfsm_cli.cli import options
from pfsm_cli.cli.terminal import print_path, single_paths

log = logging.getLogger(__name__)


@click.command("run", short_help="Drive a card or the simulator, and record.")
@options.hardware(required=True)
@click.option("--plan", type=options.FILE, help="From `pfsm compile`. A voltage trajectory needs none.")
@click.option("--traj", type=options.FILE, help="[default: the plan's; else hold zero angle until Ctrl-C]")
@options.rig
@click.option("--duration", type=float, help="s. A periodic trajectory repeats; any other holds its end.")
@options.plant
@click.option(
    "--disturbance", type=options.FILE, help="Jitter for the simulator: a trajectory, a lab file or a run at rest."
)
@click.option("--seed", type=click.IntRange(0, 2**53), default=0, help="Of the simulator's noise.")
@options.output("runs", "--output")
@options.force
def command(
    hw: str,
    plan: str | None,
    traj: str | None,
    rig: str | None,
    duration: float | None,
    plant: str | None,
    disturbance: str | None,
    seed: int,
    destination: str | None,
    force: bool,
) -> None:
    """Follow a trajectory, and print the path of the run.

    However it ends, the mirror is parked and the samples are kept. Without --rig, the plan's rig is used.

    \b
    Example:
      pfsm run --hw sim --plan compiled.h5 --traj paper-sine
      pfsm run --hw pcie1810 --plan compiled.h5 --rig bench.yaml
    """
    plan, traj, rig, plant, disturbance = single_paths(
        plan=plan, trajectory=traj, rig=rig, model=plant, disturbance=disturbance
    )

    from pfsm_cli.control.plan import load_plan
    from pfsm_cli.model.store import load_model
    from pfsm_cli.runtime.session import run
    from pfsm_cli.trajectories.disturbance import load_disturbance
    from pfsm_cli.trajectories.store import load_trajectory

    path = options.destination_or_new(destination, "runs", "run", force)
    compiled = None if plan is None else load_plan(plan)
    chosen = options.chosen_rig(rig)
    bench = chosen or (compiled.rig if compiled else None)
    ending = run(
        hw,
        path,
        plan=compiled,
        trajectory=None if traj is None else load_trajectory(traj, rig=bench),
        rig=chosen,
        duration=duration,
        plant=None if plant is None else load_model(plant),
        seed=seed,
        disturbance=None if disturbance is None else load_disturbance(disturbance, rig=bench),
        force=force,
        inputs=options.sources(plans=plan, trajectories=traj, rigs=rig, models=plant)
        + options.sources(trajectories=disturbance),
        progress=True,
        may_end_process=True,
    )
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
