"""`pfsm sweep`."""

from typing import Any

import click

from pfsm_cli.cli import options
from pfsm_cli.cli.terminal import print_path, print_tables, single_paths


@click.command("sweep", short_help="Run a batch of cases.")
@click.argument("study", type=options.FILE)
@click.option("--jobs", type=int, help="Worker processes.  [default: all cores]")
@click.option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster instead.")
@options.hardware(default="sim", show_default=True)
@options.rig
@click.option(
    "--controller", "controllers", multiple=True, metavar="MODULE:FACTORY", help="Python that it may run. Repeatable."
)
@click.option("--restart", is_flag=True, help="Do not resume an interrupted study.")
@click.option("--resume", is_flag=True, help="On a card, keep cases that were measured over a day ago too.")
@options.output("runs", "--output")
@options.force
def command(study: str, rig: str | None, destination: str | None, force: bool, **flags: Any) -> None:
    """Run every case of STUDY, and print the path of the results: .h5, or .csv or .json if -o says so.

    STUDY is a YAML file, or a shipped one: paper, ablation, tolerance. A case that fails is recorded, and
    `pfsm report` applies the thresholds. After an interruption, the same command resumes.

    \b
    Example:
      pfsm sweep paper
      pfsm sweep tolerance --jobs 4 | pfsm report --junit results.xml
    """
    name, rig = single_paths(study=study, rig=rig)

    from pfsm_cli.report.tables import result_tables
    from pfsm_cli.studies.study import load_study
    from pfsm_cli.studies.sweep import sweep

    path = options.destination_or_new(destination, "runs", "study", force, [".h5", ".csv", ".json"])
    results = sweep(load_study(str(name), options.chosen_rig(rig)), path, force=force, progress=True, **flags)
    print_tables(result_tables(results))
    print_path(path)
