"""The HDF5 container that all stages share: kind, version, provenance and checked reads."""

import contextlib
import datetime
import io
import json
import shlex
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NoReturn

import h5py
import numpy as np

from pfsm_cli import maxima
from pfsm_cli.arrays import Array
from pfsm_cli.errors import InputError, PfsmError, describe
from pfsm_cli.files.fields import Fields, fits
from pfsm_cli.files.ledger import file_hash
from pfsm_cli.files.paths import YAML_SUFFIXES, PathLike, atomic_write, check_suffix, find_input
from pfsm_cli.version import __version__

FORMAT_VERSION = 4
MADE_BY = {"model": "identify", "plan": "compile", "trajectory": "gentraj", "run": "run", "study": "sweep"}
_PROVENANCE = ("pfsm_version", "command", "created", "inputs")


def to_json(value: object, indent: int | None = None) -> str:
    return json.dumps(value, indent=indent, allow_nan=False, default=lambda item: item.tolist())


def put_array(group: h5py.Group, name: str, values: object, units: str) -> None:
    group.create_dataset(name, data=values).attrs["units"] = units


def put_attributes(group: h5py.Group, **values: object) -> None:
    """Mappings and lists are stored as JSON text, and None not at all."""
    for name, value in values.items():
        if isinstance(value, dict | list | tuple):
            group.attrs[name] = to_json(value)
        elif isinstance(value, str):
            group.attrs[name] = value.replace("\0", "").encode("utf-8", "replace").decode()
        elif value is not None:
            group.attrs[name] = value


@contextlib.contextmanager
def write_artifact(
    path: PathLike, kind: str, force: bool = False, inputs: Iterable[PathLike] = (), spare: int = 0
) -> Iterator[h5py.File]:
    """Yield a new artifact's root. It is built in memory, since HDF5 does not survive a full disk.

    `spare` zero bytes are written after it, to claim room for what will be appended.
    """
    check_suffix(path, [".h5"], misleading=YAML_SUFFIXES)  # under any other name, it can be read back
    program = Path(sys.argv[0]).name.replace("__main__.py", "pfsm")
    image = io.BytesIO()
    with h5py.File(image, "w") as root:
        put_attributes(
            root,
            kind=kind,
            format_version=FORMAT_VERSION,
            pfsm_version=__version__,
            command=shlex.join([program, *sys.argv[1:]]),
            created=datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            inputs={str(source): file_hash(source) for source in inputs},
        )
        yield root
    image.seek(0, io.SEEK_END)
    image.write(bytes(spare))
    with atomic_write(path, force) as draft:
        draft.write_bytes(image.getbuffer())


def plain(value: Any) -> Any:
    """An HDF5 attribute as a Python value. MATLAB writes scalars as arrays of one."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else value


class Node(Fields):
    """A group of an open artifact. Attributes are read as fields, datasets by `dataset` and `read`."""

    def __init__(self, group: h5py.Group, path: Path) -> None:
        prefix = group.name.lstrip("/") + "/" if group.name != "/" else ""
        super().__init__({name: plain(value) for name, value in group.attrs.items()}, path, None, prefix)
        self.group = group

    def damaged(self, name: str, problem: str) -> NoReturn:
        raise InputError(
            f"{self.source}: '/{self.prefix}{name}' {problem}; the file is damaged or was edited: make it again."
        )

    def has(self, name: str) -> bool:
        return name in self.group

    def node(self, name: str) -> "Node":
        if not isinstance(self.group.get(name), h5py.Group):
            self.damaged(name, "is missing")
        return Node(self.group[name], Path(str(self.source)))

    def dataset(self, name: str, shape: tuple[int | None, ...] | None) -> h5py.Dataset:
        """A numeric dataset of this shape, not yet read."""
        dataset = self.group.get(name)
        if not isinstance(dataset, h5py.Dataset) or dataset.dtype.kind not in "fiu" or dataset.shape is None:
            self.damaged(name, "is missing or not numeric")
        if shape is not None and not fits(dataset.shape, shape):
            self.damaged(name, f"has shape {dataset.shape}, not {shape}".replace("None", "any"))
        return dataset

    def finite(self, name: str, values: Array) -> Array:
        if not np.isfinite(values).all():
            self.damaged(name, "holds NaN or infinity")
        return np.asarray(values, dtype=float, order="C")

    def read(self, name: str, shape: tuple[int | None, ...] | None) -> Array:
        dataset = self.dataset(name, shape)
        maxima.DATA_VALUES.check(dataset.size, f"{self.source}: '{name}'")
        return self.finite(name, dataset[()])

    def json(self, name: str, kind: type = dict) -> Any:
        """A JSON attribute; empty if absent."""
        try:
            value = json.loads(self.values[name]) if name in self else kind()
            to_json(value)  # refuses NaN and infinity, which the reader lets through
        except (TypeError, ValueError, RecursionError):
            value = None
        if not isinstance(value, kind):
            self.damaged(name, f"is not a JSON {kind.__name__}")
        return value

    def provenance(self) -> dict[str, Any]:
        return {name: self.json(name) if name == "inputs" else self.text(name, "") for name in _PROVENANCE}


def own_datasets(root: h5py.File, path: Path) -> dict[str, h5py.Dataset]:
    """Every dataset by name, having made sure that nothing in the file leads to another file."""
    links: list[tuple[str, int]] = []

    def collect(name: bytes, link: Any) -> bool | None:
        links.append((name.decode("utf-8", "surrogateescape"), link.type))
        return True if len(links) > maxima.HDF5_OBJECTS.most else None  # anything but None ends the visit

    root.id.links.visit(collect, info=True)
    maxima.HDF5_OBJECTS.check(len(links), path)
    datasets = {}
    for name, link_type in links:
        item = root[name] if link_type == h5py.h5l.TYPE_HARD else None
        borrowed = isinstance(item, h5py.Dataset) and (item.is_virtual or item.external)
        if borrowed or link_type not in (h5py.h5l.TYPE_HARD, h5py.h5l.TYPE_SOFT):
            raise InputError(f"{path}: '{name}' points into another file; copy its data into this one.")
        if isinstance(item, h5py.Dataset):
            datasets[name] = item
    return datasets


@contextlib.contextmanager
def damage_reported(path: object) -> Iterator[None]:
    """Turn what h5py raises on a broken file into one clear error."""
    try:
        yield
    except PfsmError:
        raise
    except BlockingIOError as error:
        raise InputError(f"{path}: locked by another program; close it there and try again.") from error
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, OverflowError, SystemError) as error:
        raise InputError(
            f"{path}: truncated or damaged ({describe(error)}); copy it again or make it again."
        ) from error


def _open_to_read(path: Path) -> h5py.File:
    """A run is opened without HDF5's lock, which on Windows would deny its recorder's writes."""
    with contextlib.suppress(OSError), contextlib.ExitStack() as unless_a_run:  # as if it is open here, with the lock
        root = unless_a_run.enter_context(h5py.File(path, "r", locking=False))
        if str(plain(root.attrs.get("kind"))) == "run":
            unless_a_run.pop_all()
            return root
    return h5py.File(path, "r")


def artifact_kind(path: Path) -> str | None:
    """The kind of a pfsm artifact; None for any other file."""
    if not h5py.is_hdf5(path):
        return None
    with damage_reported(path), _open_to_read(path) as root:
        kind = plain(root.attrs.get("kind"))
        is_ours = "format_version" in root.attrs and isinstance(kind, str) and kind in MADE_BY
        return kind if is_ours else None


def open_artifact(name: PathLike, kind: str) -> Node:
    """Open an artifact after checking its kind and version. The caller closes `node.group`."""
    path = find_input(name)
    found = artifact_kind(path)
    if found != kind:
        what = f"a {found}" if found else "not a pfsm artifact"
        raise InputError(f"{path}: this is {what}, but a {kind} is needed; `pfsm {MADE_BY[kind]}` makes one.")
    with damage_reported(path), contextlib.ExitStack() as on_error:
        root = on_error.enter_context(_open_to_read(path))
        node = Node(root, path)
        version = node.integer("format_version", least=1)
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path}: format version {version} is newer than this pfsm reads ({FORMAT_VERSION}); upgrade pfsm."
            )
        own_datasets(root, path)
        on_error.pop_all()
    return node


@contextlib.contextmanager
def read_artifact(name: PathLike, kind: str) -> Iterator[Node]:
    node = open_artifact(name, kind)
    with node.group, damage_reported(name):
        yield node
