"""What the loop shares with the recorder's process so that either can park."""

import ctypes
import time

_TAKEOVER_TIME = 10.0  # s that the loop waits for the other process to park, or to give up


class Watchdog(ctypes.Structure):
    """`beats` counts the ticks from the first write on. The others are flags."""

    _fields_ = [(name, ctypes.c_int64) for name in ("beats", "has_written", "disarmed", "taken_over", "parked")]

    @property
    def armed(self) -> bool:
        """Whether a heartbeat is due."""
        return bool(self.beats and not self.disarmed)

    def await_takeover(self) -> bool:
        """For a loop that wakes from a hang: whether the other process has the card. It gives it back if it fails."""
        deadline = time.perf_counter() + _TAKEOVER_TIME
        while self.taken_over and not self.parked and time.perf_counter() < deadline:
            time.sleep(0.01)
        return bool(self.taken_over)
