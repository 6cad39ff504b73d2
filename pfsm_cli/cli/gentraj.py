"""`pfsm gentraj`."""

from typing import Any

import click

from pfsm_cli.cli import options
from pfsm_cli.cli.terminal import print_path, single_paths


@click.command("gentraj", short_help="Make a reference, or the voltages for identification.")
@click.argument("shape", metavar="SHAPE|FILE", type=options.FILE)
@click.option("--freq", type=options.NUMBERS, help="Hz. For jitter, its vibration lines.")
@click.option("--amp", type=options.NUMBERS, help="Peak mrad; rms for jitter; V for excite.  [default: 0.8; 0.06; 42]")
@click.option("--offset", type=options.NUMBERS, help="Centre, in the same unit.")
@click.option("--phase", type=options.NUMBERS, help="Degrees.")
@click.option(
    "--duration", type=float, help="s.  [default: 0.3, or three periods if longer; multisine 4, excite 6, jitter 10]"
)
@click.option("--rate", type=float, help="Hz.  [default: the rig's; a shape is then made again for a plan at another]")
@click.option("--at", type=float, help="step: when, in s.")
@click.option("--ramp", metavar="x|y", help="composite: the axis that ramps.")
@click.option("--lines", type=int, help="raster: lines per frame.")
@click.option("--turns", type=int, help="spiral: turns from the centre to the edge.")
@click.option("--to", type=float, help="chirp, multisine: highest frequency in Hz.")
@click.option("--corner", type=float, help="jitter: Hz above which its noise falls.  [default: 5]")
@click.option("--line-share", type=float, help="jitter: the lines' share of its power.  [default: 0.5]")
@click.option("--seed", type=int, help="excite, multisine, jitter: another seed gives a fresh record.")
@click.option("--axes", type=int, help="Number of axes.  [default: the rig's, 2]")
@click.option("--unit", help="Unit of the values.  [default: the rig's, mrad]")
@click.option("--voltage", is_flag=True, help="The values are open-loop piezo volts.")
@click.option("--column", "columns", multiple=True, metavar="COL", help="Of a table, for the next axis. Repeatable.")
@options.sheet
@click.option("--name", help="What reports call it.")
@click.option("--like", metavar="MODEL", type=options.FILE, help="Take rate, axes, unit and centre from a model.")
@options.rig
@options.output("trajectories", "--output")
@options.force
def command(shape: str, like: str | None, rig: str | None, destination: str | None, force: bool, **flags: Any) -> None:
    """Make a trajectory, and print its path.

    SHAPE is hold, step, sine, triangle, composite, circle, lissajous, raster, spiral, chirp, multisine, jitter or
    excite. FILE is a YAML description, a table with one column per axis, or a run, whose reference is taken. Where a
    flag takes X,Y, one value serves every axis. Angles have an axis for each sensor, and voltages one for each
    actuator.

    \b
    Example:
      pfsm gentraj sine --freq 100 --amp 0.8,0.4 --duration 0.3
      pfsm gentraj jitter --freq 47,120 --amp 0.05
      pfsm gentraj excite -o excite.h5
    """
    from pfsm_cli.trajectories.generate import SHAPES
    from pfsm_cli.trajectories.lookup import shape_or_file
    from pfsm_cli.trajectories.store import save_trajectory

    name, like, rig = single_paths(table=shape, model=like, rig=rig)
    source = None if name in SHAPES else name
    bench = options.chosen_rig(rig)
    if like:
        from pfsm_cli.design.rig_choice import rig_for
        from pfsm_cli.model.store import load_model

        bench = rig_for(load_model(like), bench)
    path = options.destination_or_new(destination, "trajectories", "trajectory" if source else shape, force)
    trajectory = shape_or_file(str(name), rig=bench, **options.given(flags))
    save_trajectory(trajectory, path, force=force, inputs=options.sources(trajectories=source, models=like, rigs=rig))
    print_path(path)
