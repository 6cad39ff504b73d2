"""Finding inputs, and writing outputs so that nothing is lost or left half-written."""

import contextlib
import os
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

from pfsm_cli.errors import InputError, describe
from pfsm_cli.files.ledger import running_ledger

PathLike: TypeAlias = str | os.PathLike[str]

SHIPPED_FOLDERS = {"rig": "rigs", "model": "models", "trajectory": "trajectories", "study": "studies"}
YAML_SUFFIXES = (".yaml", ".yml")
_FORMAT_SUFFIXES = (*YAML_SUFFIXES, ".csv", ".json", ".txt", ".xlsx", ".mat", ".npy", ".npz", ".h5")
_MADE_ON_DEMAND = {Path("models"), Path("trajectories"), Path("runs")}
_PACKAGE = Path(__file__).parent.parent


def shipped(folder: str) -> dict[str, Path]:
    """The YAML files that come with pfsm, by name. A checkout has them beside the package."""
    root = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent
    return {path.stem: path for path in sorted((root / folder).glob("*.yaml"))}


def find_input(name: PathLike, folder: str | None = None) -> Path:
    """The readable, non-empty file that `name` stands for: a path, or a name shipped in `folder`."""
    path = Path(name)
    known = shipped(folder) if folder else {}
    ledger = running_ledger()
    if ledger and path.absolute() in ledger.hashes:  # read already, even if it has gone since
        return path
    try:
        if not path.is_file() and str(name) in known:
            path = known[str(name)]
        if not path.exists():
            names = f", or use a built-in name ({', '.join(known)})" if known else ""
            raise InputError(f"{path}: no such file; check the path{names}.")
        if not path.is_file():
            raise InputError(f"{path}: this is a folder or a stream; give the path of a file.")
        with path.open("rb") as file:
            empty = not file.read(1)
        if ledger:
            ledger.add_input(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({describe(error)}); check its permissions, and close other programs."
        ) from error
    if empty:
        raise InputError(f"{path}: the file is empty; make it again.")
    return path


def is_yaml(path: PathLike) -> bool:
    return Path(path).suffix.lower() in YAML_SUFFIXES


def check_suffix(path: PathLike, right: Sequence[str], misleading: Sequence[str] = _FORMAT_SUFFIXES) -> None:
    """Refuse an output's name that promises another format than those of the `right` suffixes."""
    suffix = Path(path).suffix.lower()
    if suffix in misleading and suffix not in right:
        raise InputError(f"{path}: the output is not {suffix}; end its name in {' or '.join(right)}.")


def new_path(folder: str, stem: str, suffix: str = ".h5") -> Path:
    """A name that sorts by time and that no other pipeline will pick."""
    return Path(folder) / f"{stem}-{time.strftime('%Y%m%d-%H%M%S')}-{os.urandom(3).hex()}{suffix}"


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"{path}: cannot be written ({describe(error)}); choose an existing, writable folder with free space."
    )


def _taken(path: Path) -> InputError:
    return InputError(f"{path}: already exists; add --force to replace it, or choose another name.")


def check_output(path: PathLike, force: bool = False) -> Path:
    """Fail now, before any long or risky work, if `path` could not be written. Creates nothing."""
    path = Path(path)
    folder = Path() if path.parent in _MADE_ON_DEMAND and not path.parent.exists() else path.parent
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is a folder or a device; give a file name for the output.")
        if ledger := running_ledger():
            ledger.add_output(path)
        if path.exists() and not force:
            raise _taken(path)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise _unwritable(path, error) from error
    return path


def _publish(draft: Path, path: Path, force: bool) -> None:
    if not force:
        try:
            return os.link(draft, path)  # unlike a rename, this fails if the name was taken meanwhile
        except OSError:  # taken, or a file system without links
            if path.exists():
                raise _taken(path) from None
    return os.replace(draft, path)


@contextlib.contextmanager
def atomic_write(path: PathLike, force: bool = False) -> Iterator[Path]:
    """Yield a draft path, which becomes `path` only if the block succeeds."""
    path = check_output(path, force)
    draft = path.with_name(f".pfsm-{os.urandom(6).hex()}.tmp")
    try:
        path.parent.mkdir(exist_ok=True)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        _publish(draft, path, force)
    except OSError as error:
        raise _unwritable(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def write_text(path: PathLike, text: str, force: bool = False) -> None:
    with atomic_write(path, force) as draft:
        draft.write_bytes(text.encode("utf-8", "replace"))
