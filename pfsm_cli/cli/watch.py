"""`pfsm watch`."""

import contextlib
import json
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pfsm_cli.cli import options
from pfsm_cli.cli.terminal import single_paths
from pfsm_cli.files.safe_text import printable

if TYPE_CHECKING:
    from pfsm_cli.report.watch import Snapshot

_ERASE_BELOW = "\x1b[J"
_STDERR = 2
_LAST_LOOK = 3.0  # s that a run's own watcher is given to show its end


def _redraw(snapshots: Iterable["Snapshot"]) -> None:
    """The cursor waits above the picture, so that a message from the run pushes it down and is not erased."""
    from pfsm_cli.report.watch_screen import screen

    lines: list[str] = []
    try:
        for snapshot in snapshots:
            width, height = shutil.get_terminal_size()
            lines = [printable(line)[: width - 1] for line in screen(snapshot)]
            shown = lines[: max(height - 2, 1)]
            click.echo("\n".join([_ERASE_BELOW, *shown]) + f"\r\x1b[{len(shown)}A", nl=False)
    finally:
        if lines:
            click.echo("\n".join([_ERASE_BELOW, *lines]))


def _print(snapshots: Iterable["Snapshot"]) -> None:
    from pfsm_cli.report.watch_screen import one_line, screen

    for snapshot in snapshots:
        lines = [one_line(snapshot)] if snapshot["status"] == "recording" else screen(snapshot)
        click.echo("\n".join(map(printable, lines)))


@contextlib.contextmanager
def watcher(form: str) -> Iterator[Callable[[Path], None]]:
    """For `run --watch`. Yields a function that starts this command on a run, with its output on stderr."""
    from pfsm_cli.runtime.recording.shared_memory import start_apart

    started = []

    def start(path: Path) -> None:
        arguments = ["pfsm_cli", "watch", "--format", form, "--", str(path)]
        started.append(start_apart(arguments, stdin=subprocess.DEVNULL, stdout=_STDERR))

    try:
        yield start
    finally:
        for process in started:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_LAST_LOOK)
            process.kill()
            process.wait()


@click.command("watch", short_help="Show the error of a run that is still recording.")
@click.argument("run", type=options.FILE)
@options.output_format("table", "json")
def command(run: str, form: str) -> None:
    """Show the last second of RUN, a few times a second, until it ends.

    It only reads the run's file, so the loop is not disturbed, and Ctrl-C ends the watching alone. With --format json,
    each look is one line.

    \b
    Example:
      pfsm watch runs/tonight.h5
    """
    from pfsm_cli.report.watch import watch

    (name,) = single_paths(run=run)
    snapshots = watch(str(name))
    if form == "json":
        for snapshot in snapshots:
            click.echo(json.dumps(snapshot))
    elif sys.stdout.isatty():
        _redraw(snapshots)
    else:
        _print(snapshots)
