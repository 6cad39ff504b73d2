"""The `pfsm` command. Subcommands import the library only when they run, so that help is instant."""

import contextlib
import importlib
import logging
import os
import signal
import sys
from typing import Any, NoReturn

import click

from pfsm_cli.cli.terminal import Notes
from pfsm_cli.errors import PfsmError, describe
from pfsm_cli.version import __version__

log = logging.getLogger("pfsm_cli")

_SIGPIPE = 13


class _Stopped(BaseException):
    """Carries a signal's number past click, which would turn it into status 1."""


class _Stages(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except PfsmError as error:
            with click.Context(self.commands.get(str(ctx.invoked_subcommand), self)):  # whose flags may be advised
                log.error(error.message)
            return error.exit_status
        except KeyboardInterrupt as stop:
            raise _Stopped(stop.args[0] if stop.args else signal.SIGINT) from None
        except BrokenPipeError:
            raise _Stopped(_SIGPIPE) from None


def _show_versions(context: click.Context, _: object, wanted: bool) -> None:
    if wanted:
        from importlib import metadata

        libraries = ", ".join(f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "numba", "h5py"))
        click.echo(f"pfsm {__version__} (Python {sys.version.split()[0]} on {sys.platform}; {libraries})")
        context.exit()


@click.group(cls=_Stages, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.option(
    "--version", is_flag=True, is_eager=True, expose_value=False, callback=_show_versions, help="Show versions."
)
def pfsm() -> None:
    """Identify, control and evaluate piezoelectric fast steering mirrors.

    Each stage writes a file and prints its path, which the next one reads from a pipe. Exit status: 0 done;
    1 a threshold or design check failed; 2 bad input; 3 a device fault or safety stop; 128 + signal.

    \b
    Example:
      pfsm demo
      pfsm compile s330 --traj paper-sine | pfsm run --hw sim --plan - | pfsm report
    """


_STAGES = ("check", "commission", "compile", "gentraj", "identify", "predict", "reduce", "report", "run")
for name in (*_STAGES, "demo", "example", "export", "show", "sweep", "watch"):
    pfsm.add_command(importlib.import_module(f"pfsm_cli.cli.{name}").command)


def _interrupt(number: int, _frame: object) -> NoReturn:
    """So that drafts are removed on SIGTERM as on Ctrl-C."""
    raise KeyboardInterrupt(number)


def invoke(arguments: list[str] | None = None) -> int:
    """Run one command line, and return its exit status."""
    try:
        status = pfsm.main(arguments, "pfsm", standalone_mode=False)
        sys.stdout.flush()
    except click.ClickException as error:
        error.show()
        return 2
    except _Stopped as stop:
        return 128 + int(stop.args[0])
    except BrokenPipeError:
        return 128 + _SIGPIPE
    except (OSError, MemoryError) as error:
        place = f"{error.filename}: " if isinstance(error, OSError) and error.filename else ""
        log.error("%s%s; check the free space, the memory and the permissions.", place, describe(error))
        return 2
    return status or 0


def _fill_closed_streams() -> None:
    """As after `>&-`. Otherwise the next file to be opened would take that stream's number, and get what is printed."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):  # each takes the lowest free number
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode))  # noqa: SIM115
            os.set_inheritable(getattr(sys, name).fileno(), True)


def main() -> NoReturn:
    _fill_closed_streams()
    log.addHandler(Notes())
    log.setLevel(logging.INFO)
    signal.signal(signal.SIGTERM, _interrupt)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace", encoding=None if stream.isatty() else "utf-8")
    status = invoke()
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:  # nobody is listening; keep Python from complaining of that as it exits
            with contextlib.suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    sys.exit(status)
