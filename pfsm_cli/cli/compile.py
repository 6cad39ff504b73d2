"""`pfsm compile`."""

from pathlib import Path
from typing import Any

import click

from pfsm_cli.cli import options
from pfsm_cli.cli.terminal import print_path, print_tables, single_paths
from pfsm_cli.errors import InputError


def _assignments(texts: tuple[str, ...]) -> dict[str, Any]:
    from pfsm_cli.files.yaml_file import parse_yaml

    for text in texts:
        if not all(part.strip() for part in text.partition("=")):
            raise InputError(f"--set: '{text}' is not of the form KEY=VALUE; write it as in --set preview=false.")
    pairs = (text.split("=", 1) for text in texts)
    return {key.strip().replace("-", "_"): parse_yaml(value, f"--set {key}") for key, value in pairs}


@click.command("compile", short_help="Tune a controller and precompute it.")
@click.argument("model", default="-", type=options.FILE)
@click.option(
    "--controller",
    default="mpc",
    metavar="NAME",
    help="mpc (the default), paper, pid, dim, fxvsnlms or spsasmc. Or your own: a linear one's .yaml, .mat or .npz, "
    "or a python law's MODULE:FACTORY.",
)
@click.option("--horizon", type=int, help="N: steps planned within the limits.")
@click.option("--rho", type=float, help="Weight on voltage changes, in (mrad/V)².")
@click.option("--ki", type=float, help="Gain of the error integral.")
@click.option("--state", metavar="KIND", help="balanced, ccf or nmss.")
@click.option("--learn", is_flag=True, help="Improve periodic trajectories from cycle to cycle.")
@click.option("--jitter", type=options.FILE, help="Disturbance to design for: a run, model, trajectory or lab file.")
@click.option("--adapt", is_flag=True, help="Learn the disturbance while running.")
@click.option("--set", "assignments", multiple=True, metavar="KEY=VALUE", help="Any other setting. Repeatable.")
@click.option("--traj", type=options.FILE, help="Trajectory to simulate, and to embed for `run`.")
@options.rig
@click.option("--allow-unstable", is_flag=True, help="Write the plan even if its loop is unstable.")
@options.output("models", "--output")
@options.force
def command(
    model: str,
    controller: str,
    assignments: tuple[str, ...],
    jitter: str | None,
    traj: str | None,
    rig: str | None,
    allow_unstable: bool,
    destination: str | None,
    force: bool,
    **flags: Any,
) -> None:
    """Compile a plan for MODEL, show its design review, and print its path.

    MODEL is an HDF5 or YAML model, or s330. Settings that are not given are tuned from the model;
    `--controller paper` starts from the published ones.

    \b
    Example:
      pfsm compile s330 --traj paper-sine
      pfsm compile s330 --jitter jitter-lines
      pfsm compile s330 --controller paper --rho 1e-6 --set inverse=exact
    """
    name, traj, jitter, rig = single_paths(model=model, trajectory=traj, jitter=jitter, rig=rig)

    from pfsm_cli.control.plan import save_plan
    from pfsm_cli.control.registry import choose
    from pfsm_cli.design.compiler import compile_plan
    from pfsm_cli.design.jitter import load_jitter
    from pfsm_cli.design.rig_choice import rig_for
    from pfsm_cli.model.store import load_model
    from pfsm_cli.report.descriptions import plan_tables
    from pfsm_cli.trajectories.store import load_trajectory

    path = options.destination_or_new(destination, "models", "plan", force)
    settings = _assignments(assignments) | options.given(flags)
    choose(controller, settings, "compile")
    mirror, bench = load_model(str(name)), options.chosen_rig(rig)
    trajectory = None if traj is None else load_trajectory(traj, rig=rig_for(mirror, bench))
    disturbance = None if jitter is None else load_jitter(jitter, rig_for(mirror, bench))
    plan = compile_plan(
        mirror,
        controller,
        rig=bench,
        trajectory=trajectory,
        jitter=disturbance,
        allow_unstable=allow_unstable,
        **settings,
    )
    inputs = [*options.sources(models=name, trajectories=traj, rigs=rig), *options.sources(trajectories=jitter)]
    inputs += [Path(controller)] if plan.settings.label and not plan.code else []
    save_plan(plan, path, force=force, inputs=inputs)
    print_tables(plan_tables(plan))
    print_path(path)
