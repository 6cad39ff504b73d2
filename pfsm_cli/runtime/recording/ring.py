"""Memory shared between the loop and the recorder's process, so that the loop never makes a system call to record."""

import ctypes
import mmap
import sys
from dataclasses import replace

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.rig import Rig
from pfsm_cli.runs.signals import Signals, row_width
from pfsm_cli.runs.writer import RunWriter
from pfsm_cli.runtime.driving.watchdog import Watchdog
from pfsm_cli.runtime.recording.barrier import barrier
from pfsm_cli.runtime.recording.shared_memory import SharedMemory
from pfsm_cli.runtime.stopping import DISK_FULL, Ending

_HEADER = 64  # bytes: the watchdog, then the counts
_CAPACITY = 1 << 16  # rows; half a minute at 2 kHz
_LEAST_CAPACITY = 256
_MOST_AT_ONCE = 1024  # rows
_COUNTS = np.dtype([("recorded", np.int64), ("saved", np.int64), ("disk_full", np.int64)])


def _ring_bytes(rig: Rig, rows: int) -> int:
    return _HEADER + 8 * row_width(rig) * (1 + rows)


def make_ring_memory(rig: Rig) -> SharedMemory:
    capacity = _CAPACITY
    if sys.platform != "win32":
        import resource

        largest_file = resource.getrlimit(resource.RLIMIT_FSIZE)[0]  # `ulimit -f` bounds shared memory too
        while 0 <= largest_file < _ring_bytes(rig, capacity) and capacity > _LEAST_CAPACITY:
            capacity //= 2
    return SharedMemory(_ring_bytes(rig, capacity))


def local_ring(rig: Rig, rows: int) -> "Ring":
    """One that no other process sees. `rows` is a power of two."""
    return Ring(bytearray(_ring_bytes(rig, rows)), rig)


class Ring:
    """The watchdog, the present signals, and the latest rows: row i is at i modulo their number.

    `counts` is one record: the rows `recorded` by the loop and `saved` by the recorder, and whether the `disk_full`.
    """

    def __init__(self, memory: mmap.mmap | bytearray, rig: Rig) -> None:
        self.watchdog = Watchdog.from_buffer(memory)
        self.counts: Array = np.ndarray(1, _COUNTS, memory, ctypes.sizeof(Watchdog))
        rows = np.frombuffer(memory, float, offset=_HEADER).reshape(-1, row_width(rig))
        self.signals, self.rows = Signals(rig, rows[0]), rows[1:]

    @property
    def recorded(self) -> int:
        """Rows so far. They can be read once this has been."""
        count = int(self.counts["recorded"][0])
        barrier()
        return count

    @property
    def unsaved(self) -> int:
        return int(self.counts["recorded"][0] - self.counts["saved"][0])

    @property
    def disk_full(self) -> bool:
        return bool(self.counts["disk_full"][0])

    def drain(self, writer: RunWriter) -> None:
        """Save what has been recorded since the last call, as far as it fits."""
        recorded = self.recorded
        while writer.rows < recorded:
            first = writer.rows % len(self.rows)
            if not writer.append(self.rows[first : first + min(recorded - writer.rows, _MOST_AT_ONCE)]):
                break
        barrier()
        self.counts["saved"] = writer.rows
        self.counts["disk_full"] = writer.full

    def checked(self, ending: Ending) -> Ending:
        """A run is not complete if some of it could not be saved."""
        lost = self.unsaved > 0
        return replace(DISK_FULL, parked=ending.parked) if lost and ending.status == "complete" else ending

    def finish(self, writer: RunWriter, ending: Ending) -> None:
        self.drain(writer)
        ending = self.checked(ending)
        writer.close(ending.status, ending.reason, ending.parked)
