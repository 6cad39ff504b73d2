"""Every failure that pfsm reports on purpose, each with its exit status."""

import difflib
import logging
from collections.abc import Iterable


class PfsmError(Exception):
    """Base of all pfsm errors. The message names the cause and the remedy."""

    exit_status = 2


class InputError(PfsmError, ValueError):
    """A file, field or flag cannot be used."""


class CheckError(PfsmError):
    """A threshold or design check failed."""

    exit_status = 1


class DeviceError(PfsmError, RuntimeError):
    """A card, its driver or a safety guard stopped the work."""

    exit_status = 3


class ControllerError(PfsmError, RuntimeError):
    """A user's own law raised this one's `__cause__`."""

    exit_status = 3

    def show_cause(self) -> None:
        logging.getLogger(__name__).error("the controller's own traceback:", exc_info=self.__cause__)


def check_kinds(**arguments: tuple[object, type]) -> None:
    """For Python callers, who may pass a file's name where what it holds is needed. None passes."""
    for name, (value, kind) in arguments.items():
        if value is not None and not isinstance(value, kind):
            wanted = kind.__name__
            raise InputError(f"'{name}' is a {type(value).__name__}; give a {wanted}, as from load_{wanted.lower()}().")


def suggest(word: object, choices: Iterable[str]) -> str:
    """The remedy for a name that is not among `choices`."""
    names = list(choices)
    close = difflib.get_close_matches(str(word).lower(), names, n=1)
    return f"did you mean '{close[0]}'?" if close else f"use one of: {', '.join(names)}."


def describe(error: BaseException) -> str:
    """One line for any exception; foreign ones keep their type, which often is the only clue."""
    text = " ".join(str(error).split())
    if isinstance(error, PfsmError):
        return text
    if isinstance(error, OSError) and error.strerror and len(error.strerror) < 80:
        return error.strerror
    return f"{type(error).__name__}: {text[:200]}".removesuffix(": ")
