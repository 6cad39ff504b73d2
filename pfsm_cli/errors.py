"""Every failure that pfsm reports on purpose, each with its exit status."""

import difflib
import logging
from collections.abc import Container, Iterable
from typing import NamedTuple


class FlagRemedy(NamedTuple):
    """A remedy by a flag that only some of the commands which meet the cause have."""

    lead: str  # the words before the flag
    flag: str

    def __str__(self) -> str:
        return f"{self.lead} {self.flag}"


class Message:
    """Reads 'cause; remedy, or another remedy.' Without remedies, `cause` is the whole text. It can be logged."""

    def __init__(self, cause: object = "", *remedies: str | FlagRemedy) -> None:
        self.cause, self.remedies = str(cause), remedies

    def __str__(self) -> str:
        return f"{self.cause}; {', or '.join(map(str, self.remedies))}." if self.remedies else self.cause

    def using_only(self, flags: Container[str]) -> "Message":
        usable = (each for each in self.remedies if not isinstance(each, FlagRemedy) or each.flag in flags)
        return Message(self.cause, *usable)


class PfsmError(Exception):
    """Base of all pfsm errors. Its arguments are those of a `Message`, which names the cause and the remedy."""

    exit_status = 2

    @property
    def message(self) -> Message:
        return Message(*self.args)

    def __str__(self) -> str:
        return str(self.message)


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
        if self.__cause__:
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
    """One line for any exception, to quote or to store. Foreign ones keep their type, which often is the only clue."""
    if isinstance(error, PfsmError):
        return " ".join(str(error.message.using_only(flags=())).split())
    text = " ".join(str(error).split())
    if isinstance(error, OSError) and error.strerror and len(error.strerror) < 80:
        return error.strerror
    return f"{type(error).__name__}: {text[:200]}".removesuffix(": ")
