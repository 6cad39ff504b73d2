"""`pfsm check`."""

import logging

import click

from pfsm_cli.cli import options
from pfsm_cli.cli.terminal import print_tables
from pfsm_cli.errors import CheckError

log = logging.getLogger(__name__)


@click.command("check", short_help="Try a new bench with small moves.")
@options.hardware(required=True)
@options.rig
@options.plant
@options.output_format("table", "json")
def command(hw: str, rig: str | None, plant: str | None, form: str) -> None:
    """Move each axis by a twentieth of its range; report wiring, rotation, signs, gains, noise and timing; park.

    Exits with 1 if the actuators cannot move every sensor independently. Any other mixing is fine.

    \b
    Example:
      pfsm check --hw sim
      pfsm check --hw pcie1810 --rig bench.yaml
    """
    from pfsm_cli.files.artifact import to_json
    from pfsm_cli.model.store import load_model
    from pfsm_cli.report.descriptions import checkup_tables
    from pfsm_cli.runtime.checkup.examination import check_bench

    ending, found = check_bench(hw, options.chosen_rig(rig), None if plant is None else load_model(plant))
    if ending.status != "complete":
        log.error("%s.", ending.reason)
        raise click.exceptions.Exit(ending.exit_status)
    if form == "json":
        click.echo(to_json(found, indent=1))
    else:
        print_tables(checkup_tables(found), to_stdout=True)
    if (found["highest_rate_held_hz"] or 0) < found["rate_hz"]:
        log.warning("this PC did not hold %g Hz; close other programs, or lower the rig's rate.", found["rate_hz"])
    if found["swapped"]:
        log.warning(
            "command x moves sensor y, and y moves x. If that is not meant, swap the cables or the rig's channels; "
            "a plan works only with the wiring that its model was identified through."
        )
    for axis in found["axes"]:
        if axis["wiring"] != "ok":
            raise CheckError(f"on command {axis['axis']}, {axis['wiring']}.")
