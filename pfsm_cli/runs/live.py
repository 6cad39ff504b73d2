"""Reads a run whose file is still being written.

This is not HDF5's single-writer/multiple-reader mode. By its User's Guide, that does not work on network shares, and
its writer may only append to datasets or change their values: ours sets text attributes, and with `--keep` shrinks
and deletes datasets. Nor would it tell a reader that rows were overwritten. So the writer keeps the file whole at each
write (`ordered_file.py`), and a reader trusts HDF5's cache of the file's index for one look only.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import h5py
import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.errors import InputError
from pfsm_cli.files.artifact import Node, damage_reported
from pfsm_cli.runs.blocks import Spans, ordered_spans


@contextlib.contextmanager
def look(file: BinaryIO) -> Iterator[Node]:
    """The file as it is now. Opened by name, it would share the cache of any earlier opening in this process."""
    with damage_reported(file.name), h5py.File(file, "r") as root:
        yield Node(root, Path(file.name))


class Growing:
    """A dataset that is only appended to, at the length that it had when this was made."""

    def __init__(self, file: BinaryIO, dataset: h5py.Dataset) -> None:
        self._file, self._name, self._length = file, dataset.name, len(dataset)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, rows: slice) -> Array:
        with damage_reported(self._file.name), h5py.File(self._file, "r") as root:
            return np.asarray(root[self._name][slice(*rows.indices(self._length))])


def copy_blocks(file: BinaryIO, names: list[str], index: Array, size: int, latest: int | None) -> dict[str, Array]:
    """The rows of a `--keep` run, in order and in memory, since the writer uses their places again.

    `index` is `/blocks` as read before, and `size` the rows in a block. With `latest`, at least that many, at the end.
    """
    spans = ordered_spans(index, size)
    if latest is not None:
        spans = spans[-(latest // size + 2) :]
    copies = {}
    for name in names:
        with look(file) as node:
            copies[name] = Spans(node.dataset(name, None), spans)[:]
    with look(file) as node:
        numbers_now = node.read("blocks", (None, 2))[:, 0]
    places = spans[:, 0] // size
    is_intact = numbers_now[places] == index[places, 0]
    if np.isin(index[places[~is_intact], 0], numbers_now).any():
        raise InputError(f"{file.name}: its rows are being put in order; try again.")
    return {name: rows[np.repeat(is_intact, spans[:, 1])] for name, rows in copies.items()}
