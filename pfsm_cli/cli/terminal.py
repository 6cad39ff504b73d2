"""What the commands print: notes and tables for people, paths for pipes."""

import contextlib
import logging
import os
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING

import click

from pfsm_cli.errors import InputError, Message
from pfsm_cli.files.safe_text import printable
from pfsm_cli.files.text import decode

if TYPE_CHECKING:
    from pfsm_cli.report.text_table import TextTable

_MOST_PIPED_BYTES = 1 << 24


def _running_flags() -> set[str]:
    """Those of the command that is running."""
    context = click.get_current_context(silent=True)
    return {flag for parameter in context.command.params for flag in parameter.opts} if context else set()


class Notes(logging.Handler):
    """Each message once, on one line of stderr."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        kind = {logging.INFO: "note", logging.WARNING: "warning"}.get(record.levelno, "error")
        message = record.msg.using_only(_running_flags()) if isinstance(record.msg, Message) else record.getMessage()
        line = f"{kind}: {printable(str(message))}"
        self.format(record)  # which turns any exception into text
        line = "\n".join([line, *map(printable, (record.exc_text or "").splitlines())])
        if line not in self._seen or kind == "error":
            self._seen.add(line)
            with contextlib.suppress(OSError):
                click.secho(line, err=True, fg={"warning": "yellow", "error": "red"}.get(kind))


def print_tables(tables: Iterable["TextTable"], *, to_stdout: bool = False) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    def text(value: str) -> Text:
        return Text("\n".join(map(printable, value.split("\n"))))

    console = Console(stderr=not to_stdout, highlight=False)
    if not console.is_terminal:
        console.width = 160
    with console.capture() as captured:
        for table in tables:
            columns = (Column(text(name), overflow="fold") for name in table.header)
            drawn = Table(*columns, box=box.SIMPLE_HEAD, show_header=any(table.header), show_edge=False)
            for row in table.rows:
                drawn.add_row(*map(text, row))
            console.print(text(table.title), style="bold")
            console.print(drawn)
            console.print(text(f"{table.note}\n" if table.note else ""), style="dim")
    lines = "".join(line.rstrip() + "\n" for line in captured.get().splitlines())
    if to_stdout:
        click.echo(lines, nl=False)
    else:
        with contextlib.suppress(OSError):  # a closed stderr must not lose the path on stdout
            click.echo(lines, nl=False, err=True)


def print_path(path: os.PathLike[str] | str) -> None:
    click.echo(os.fsencode(path))


def piped_paths(what: str) -> list[str]:
    """The paths that earlier stages printed. PowerShell may send them with a byte-order mark."""
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError(f"no {what} was given; name one, or pipe its path in.")
    data = sys.stdin.buffer.read(_MOST_PIPED_BYTES)
    marked = b"\0" in data or data.startswith(b"\xef\xbb\xbf") or os.name == "nt"
    paths = [line.rstrip("\r") for line in (decode(data) if marked else os.fsdecode(data)).split("\n") if line.strip()]
    if not paths:
        raise InputError(f"no {what} on stdin: the stage before failed, or none was named.")
    if any("\0" in path or len(path) > 4096 for path in paths):
        raise InputError(f"stdin holds data; pipes carry paths, so name the {what} instead.")
    return paths


def many_paths(given: Iterable[str], what: str) -> list[str]:
    names = list(given) or ["-"]
    return [path for name in names for path in (piped_paths(what) if name == "-" else [name])]


def single_paths(**given: str | None) -> list[str | None]:
    """The value of each keyword, with every '-' replaced by a path from stdin.

    Where several are piped, each goes to the keyword that names its kind.
    """
    wanted = [what for what, name in given.items() if name == "-"]
    piped = piped_paths(" and ".join(wanted)) if wanted else []
    if len(piped) != len(wanted):
        raise InputError(
            f"stdin has {len(piped)} paths, but {len(wanted)} is needed ({', '.join(wanted)}); pipe just that."
        )
    if len(piped) > 1:
        from pfsm_cli.files.artifact import artifact_kind
        from pfsm_cli.files.paths import find_input

        kinds = {path: artifact_kind(find_input(path)) if os.path.isfile(path) else None for path in piped}
        if set(kinds.values()) == set(wanted):
            piped.sort(key=lambda path: wanted.index(str(kinds[path])))
    return list((given | dict(zip(wanted, piped, strict=True))).values())
