"""The files that the running command has read, and those that it will replace. No file may be both.

`paths.find_input` and `paths.check_output` make the entries, so no command need remember to.
"""

import hashlib
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import click

from pfsm_cli.errors import InputError


class _Identity(NamedTuple):
    """Equal for every link to a file, and every spelling of its path. A file system may reuse an inode."""

    device: int
    inode: int
    size: int
    modified: int


def _identity(path: Path) -> _Identity:
    status = path.stat()
    return _Identity(status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns)


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _is_an_input(output: Path) -> InputError:
    return InputError(f"{output}: this is also an input, and would be lost; give outputs a file of their own.")


@dataclass
class Ledger:
    hashes: dict[Path, str] = field(default_factory=dict)  # of each input as it was first read, by absolute path
    to_replace: dict[_Identity, Path] = field(default_factory=dict)
    outputs: set[Path] = field(default_factory=set)

    def add_input(self, path: Path) -> None:
        if output := self.to_replace.get(_identity(path)):
            raise _is_an_input(output)
        if path.absolute() not in self.outputs and path.absolute() not in self.hashes:
            self.hashes[path.absolute()] = _sha256(path)

    def add_output(self, path: Path) -> None:
        if path.exists():
            if any(source.exists() and source.samefile(path) for source in self.hashes):
                raise _is_an_input(path)
            self.to_replace[_identity(path)] = path
        self.outputs.add(path.absolute())


def running_ledger() -> Ledger | None:
    """None in a command that writes no file, and in Python, where a user may load a file and save it again."""
    context = click.get_current_context(silent=True)
    if context is None or context.find_root().info_name != "pfsm" or "force" not in context.params:
        return None
    ledger: Ledger = context.meta.setdefault(__name__, Ledger())
    return ledger


def file_hash(name: str | os.PathLike[str]) -> str:
    """SHA-256 of a file as the running command read it, or else as it is now."""
    path, ledger = Path(name).absolute(), running_ledger()
    return ledger.hashes[path] if ledger and path in ledger.hashes else _sha256(path)
