"""What the loop shares with the recorder's process so that either can park: a heartbeat, and the last command."""

import mmap
import time

import numpy as np

from pfsm_cli import maxima

_STATE = np.dtype([(name, np.int64) for name in ("taken_over", "beats", "has_written", "disarmed", "parked")])
LIFELINE_BYTES = _STATE.itemsize + 8 * maxima.AXES.most
_TAKEOVER_TIME = 10.0  # s that the loop waits for the other process to park, or to give up


class Lifeline:
    """It starts at the beginning of `memory`. With none, no other process sees it."""

    def __init__(self, actuators: int, memory: mmap.mmap | None = None) -> None:
        buffer = bytearray(LIFELINE_BYTES) if memory is None else memory
        self.state = np.ndarray(1, _STATE, buffer)
        self.command = np.ndarray(actuators, float, buffer, _STATE.itemsize)  # card V
        self.taken_over = memoryview(buffer)[:8].cast("q")  # one flag, read before every write, so not through numpy

    @property
    def beats(self) -> int:
        """One for each tick, from the first write on."""
        return int(self.state["beats"][0])

    def beat(self) -> None:
        self.state["beats"] += 1

    @property
    def has_written(self) -> bool:
        return bool(self.state["has_written"][0])

    @has_written.setter
    def has_written(self, value: bool) -> None:
        self.state["has_written"] = value

    @property
    def parked(self) -> bool:
        return bool(self.state["parked"][0])

    @parked.setter
    def parked(self, value: bool) -> None:
        self.state["parked"] = value

    @property
    def armed(self) -> bool:
        """Whether a heartbeat is due."""
        return self.beats > 0 and not self.state["disarmed"][0]

    def disarm(self) -> None:
        self.state["disarmed"] = True

    def await_takeover(self) -> bool:
        """For a loop that wakes from a hang: whether the other process has the card. It gives it back if it fails."""
        deadline = time.perf_counter() + _TAKEOVER_TIME
        while self.taken_over[0] and not self.parked and time.perf_counter() < deadline:
            time.sleep(0.01)
        return bool(self.taken_over[0])
