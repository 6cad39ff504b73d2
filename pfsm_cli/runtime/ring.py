"""Memory shared between the loop and the recorder's process, so that the loop never makes a system call to record."""

import mmap
import sys
from dataclasses import replace

import numpy as np

from pfsm_cli.runs.run import row_width
from pfsm_cli.runs.writer import RunWriter
from pfsm_cli.runtime.stopping import DISK_FULL, Ending

RECORDED, SAVED, FULL = range(3)
_HEADER = 64  # bytes


def ring_bytes(capacity: int, axes: int) -> int:
    return _HEADER + 8 * capacity * row_width(axes)


class Ring:
    """`handle` is a file descriptor, or on Windows the name of the mapping. `capacity` is in rows."""

    def __init__(self, handle: str, capacity: int, axes: int) -> None:
        if sys.platform == "win32":
            memory = mmap.mmap(-1, ring_bytes(capacity, axes), tagname=handle)
        else:
            memory = mmap.mmap(int(handle), ring_bytes(capacity, axes))
        self.counts = np.ndarray(3, np.int64, memory)
        self.rows = np.ndarray((capacity, row_width(axes)), float, memory, _HEADER)

    def drain(self, writer: RunWriter) -> None:
        """Save what has been recorded since the last call, as far as it fits."""
        recorded = int(self.counts[RECORDED])
        while writer.rows < recorded:
            first = writer.rows % len(self.rows)
            if not writer.append(self.rows[first : first + min(recorded - writer.rows, 1024)]):
                break
        self.counts[SAVED], self.counts[FULL] = writer.rows, writer.full

    def checked(self, ending: Ending) -> Ending:
        """A run is not complete if some of it could not be saved."""
        lost = self.counts[SAVED] < self.counts[RECORDED]
        return replace(DISK_FULL, parked=ending.parked) if lost and ending.status == "complete" else ending

    def finish(self, writer: RunWriter, ending: Ending) -> None:
        self.drain(writer)
        ending = self.checked(ending)
        writer.close(ending.status, ending.reason, ending.parked)
