"""Holds a MATLAB file to the limits on size and nesting, before a reader builds anything from it.

Compression, nesting and shared references all let a small file stand for a very large one.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from pfsm_cli import maxima
from pfsm_cli.errors import InputError
from pfsm_cli.files.artifact import own_datasets

HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15  # types of element
_SPARSE, _OPAQUE = 5, 17  # classes of matrix whose second element is not a count of values
_SUBSYSTEM_HEADER_BYTES = 8


class _Tally:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.values = 0
        self.bytes = 0

    def add(self, values: int = 0, size: int = 0, depth: int = 0) -> None:
        self.values += values
        self.bytes += size
        maxima.NESTING.check(depth, self.path)
        maxima.DATA_VALUES.check(self.values, self.path)
        maxima.DATA_BYTES.check(self.bytes, f"{self.path} unpacked")


class _Element(NamedTuple):
    kind: int
    data: memoryview
    is_whole: bool = True


def _elements(data: memoryview, order: str) -> Iterator[_Element]:
    """The tagged elements of a version 5 stream. `order` is its byte order, as struct names it."""
    position = 0
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        if kind >> 16:  # up to four bytes share the tag's place
            yield _Element(kind & 0xFFFF, data[position + 4 : position + 4 + (kind >> 16)])
            position += 8
        else:
            end = position + 8 + size
            yield _Element(kind, data[position + 8 : end], is_whole=end <= len(data))
            position = end + (0 if kind == _COMPRESSED else -size % 8)


def _count_matrix(matrix: memoryview, order: str, tally: _Tally, depth: int) -> None:
    """A matrix holds its flags, shape and name, and then numbers or further matrices."""
    parts = _elements(matrix, order)
    flags, shape, name = (next(parts, None) for _ in range(3))
    if flags is None or shape is None or name is None:
        return
    matrix_class = struct.unpack_from(f"{order}I", flags.data)[0] & 0xFF
    lengths = [] if matrix_class in (_SPARSE, _OPAQUE) else np.frombuffer(shape.data, f"{order}u4").tolist()
    tally.add(values=math.prod(lengths), depth=depth)
    for part in parts:
        if part.kind == _MATRIX:
            _count_matrix(part.data, order, tally, depth + 1)
        elif depth == 1 and not name.data:  # the subsystem: a stream of its own, with the properties of objects
            _count_stream(part.data[_SUBSYSTEM_HEADER_BYTES:], order, tally, depth + 1)


def _count_stream(data: memoryview, order: str, tally: _Tally, depth: int) -> None:
    for element in _elements(data, order):
        if depth == 1 and not element.is_whole:
            raise InputError(f"{tally.path}: the file ends in the middle of its data; copy it again.")
        if element.kind == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(element.data, maxima.DATA_BYTES.most - tally.bytes + 1)
            tally.add(size=len(unpacked))
            element = next(_elements(memoryview(unpacked), order), element)
        if element.kind == _MATRIX:
            _count_matrix(element.data, order, tally, depth)


def check_version_5(path: Path) -> None:
    data = memoryview(path.read_bytes())
    order = "<" if data[HEADER_BYTES - 2 : HEADER_BYTES] == b"IM" else ">"
    _count_stream(data[HEADER_BYTES:], order, _Tally(path), depth=1)


def check_version_7_3(path: Path) -> None:
    """Cells and struct arrays are references, so each target counts as often as it is referred to."""
    tally = _Tally(path)
    with h5py.File(path, "r") as root:
        own_datasets(root, path)
        waiting = [(root[name], 1) for name in root if name != "#refs#"]
        found = len(waiting)
        while waiting:
            item, depth = waiting.pop()
            members = list(item.values()) if isinstance(item, h5py.Group) else []
            tally.add(depth=depth)
            if isinstance(item, h5py.Dataset):
                tally.add(values=item.size or 0, size=(item.size or 0) * item.dtype.itemsize)
                if "MATLAB_empty" in item.attrs:  # it holds its shape, which should have a zero in it
                    tally.add(values=math.prod(np.ravel(item[()]).tolist()))
                elif h5py.check_ref_dtype(item.dtype):
                    maxima.HDF5_OBJECTS.check(found + item.size, path)
                    members = [root[reference] for reference in np.ravel(item[()]) if reference]
            found += len(members)
            maxima.HDF5_OBJECTS.check(found, path)
            waiting += [(member, depth + 1) for member in members]
