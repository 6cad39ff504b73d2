"""A file for HDF5 to write through, so that neither a kill nor a full disk leaves it unreadable."""

import contextlib
import io
import itertools
import os
from pathlib import Path
from typing import Any

_TEXT_HEAP = b"GCOL"  # how a global heap collection begins


class OrderedFile(io.RawIOBase):
    """Holds HDF5's writes until `commit`, and keeps zeroed space in hand past the end of its data."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("rb+", buffering=0)
        self._pending: list[tuple[int, bytes]] = []
        self._position = 0
        self.end = self._committed_end = self._size()

    def _size(self) -> int:
        return self._file.seek(0, os.SEEK_END)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.end)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        view, start = memoryview(buffer).cast("B"), self._position
        self._file.seek(start)
        view[:] = self._file.read(len(view)).ljust(len(view), b"\0")
        for offset, data in self._pending:
            first, last = max(offset, start), min(offset + len(data), start + len(view))
            if first < last:
                view[first - start : last - start] = data[first - offset : last - offset]
        self._position += len(view)
        return len(view)

    def write(self, data: Any) -> int:
        self._pending.append((self._position, bytes(data)))
        self._position += len(data)
        self.end = max(self.end, self._position)
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        self.end = self._position if size is None else size
        return self.end

    def reserve(self, wanted: int) -> int:
        """Try to have `wanted` bytes in hand; returns how many there are."""
        with contextlib.suppress(OSError):
            while (missing := self.end + wanted - self._size()) > 0:
                self._file.write(bytes(missing))
        return self._size() - self.end

    def _turn(self, write: tuple[int, bytes]) -> tuple[bool, bool, bool, int]:
        """What is pointed to goes before what points to it.

        So: new data, the superblock, the heaps of the attributes' text, which may lie anywhere, and then from the end
        backwards, since headers precede the rest of what they point to.
        """
        offset, data = write
        return offset < self._committed_end, offset != 0, not data.startswith(_TEXT_HEAP), -offset

    def commit(self) -> None:
        latest = sorted(self._pending, key=self._turn)
        spans = sorted((offset, offset + len(data)) for offset, data in self._pending)
        overlapping = any(later[0] < earlier[1] and later != earlier for earlier, later in itertools.pairwise(spans))
        for offset, data in self._pending if overlapping else latest:
            self._file.seek(offset)
            while data:
                data = data[self._file.write(data) :]
        self._pending, self._committed_end = [], self.end

    def finish(self) -> None:
        with self._file:
            self.commit()
            self._file.truncate(self.end)
            os.fsync(self._file.fileno())
