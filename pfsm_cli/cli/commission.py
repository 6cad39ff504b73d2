"""`pfsm commission`."""

from typing import Any

import click

from pfsm_cli.cli import options
from pfsm_cli.cli.terminal import print_path, print_tables, single_paths

_RATE = options.Parsed("HZ|auto", lambda text: text if text == "auto" else float(text), "a number of hertz, or auto")


@click.command("commission", short_help="From an unknown bench to a reduced model.")
@options.hardware(required=True)
@options.rig
@click.option(
    "--rate", type=_RATE, help="Of the loop; auto chooses the one that suits the bench.  [default: the rig's]"
)
@options.plant
@click.option("--disturbance", type=options.FILE, help="Jitter for the simulator, as for `pfsm run`.")
@click.option("--folder", type=options.FILE, help="For each step's files.  [default: a new one in runs/]")
@options.output("models", "--output")
@options.force
def command(rig: str | None, plant: str | None, disturbance: str | None, destination: str | None, **flags: Any) -> None:
    """Check the wiring, probe gently, excite, identify, validate and reduce; print the model's path.

    The excitation is designed for this mirror: within the sensor's linear range, light at resonances, and as long as
    the noise requires. The mirror is also measured at another rate, which shows its true resonances. A closing page
    says what was found, how far to trust it, and what limits the bench.

    \b
    Example:
      pfsm commission --hw sim --rate auto -o mirror.h5
      pfsm commission --hw pcie1810 --rig bench.yaml --rate auto | pfsm compile
    """
    rig, plant, disturbance = single_paths(rig=rig, model=plant, disturbance=disturbance)
    path = options.destination_or_new(destination, "models", "mirror", flags["force"])

    from pfsm_cli.commissioning.procedure import commission, usual_rig
    from pfsm_cli.model.store import load_model
    from pfsm_cli.report.closing_page import closing_tables
    from pfsm_cli.trajectories.disturbance import load_disturbance

    simulated = None if plant is None else load_model(plant)
    bench = options.chosen_rig(rig) or usual_rig(simulated)
    jitter = None if disturbance is None else load_disturbance(disturbance, rig=bench)
    model = commission(
        output=path, rig=bench, plant=simulated, disturbance=jitter, progress=True, may_end_process=True, **flags
    )
    print_tables(closing_tables(model))
    print_path(path)
