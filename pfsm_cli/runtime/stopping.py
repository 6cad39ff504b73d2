"""How a run ends, and turning signals into a request to end it."""

import contextlib
import signal
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass

from pfsm_cli.errors import DeviceError

_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP", "SIGBREAK")
_STUCK = 1.0  # s after a first signal; by then a loop that is not stuck in a driver has stopped


@dataclass(frozen=True)
class Ending:
    """`status` is complete, interrupted, fault, error or killed. `parked` is None on the simulator."""

    status: str = "complete"
    reason: str = ""
    signal: int = 0
    parked: bool | None = None

    @property
    def exit_status(self) -> int:
        if self.status in ("fault", "error") or self.parked is False:
            return DeviceError.exit_status
        return 128 + self.signal if self.signal else 0


DISK_FULL = Ending("fault", "the disk is full; free some space")


def interrupted(number: int) -> Ending:
    return Ending("interrupted", f"stopped by {signal.Signals(number).name}", number)


class StopRequest:
    """A signal only sets `signal`, so that it cannot cut a write or the parking short."""

    def __init__(self) -> None:
        self.signal, self.may_break_in, self._since = 0, False, 0.0

    def _handle(self, number: int, _frame: object) -> None:
        if not self.signal:
            self.signal, self._since = number, time.perf_counter()
        elif self.may_break_in and time.perf_counter() - self._since > _STUCK:
            self.may_break_in = False
            raise KeyboardInterrupt

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        numbers = [getattr(signal, name) for name in _SIGNALS if hasattr(signal, name)]
        nohup = [n for n in numbers if n.name == "SIGHUP" and signal.getsignal(n) == signal.SIG_IGN]
        with contextlib.ExitStack() as restore:
            for number in numbers if threading.current_thread() is threading.main_thread() else []:
                if number not in nohup:
                    restore.callback(signal.signal, number, signal.signal(number, self._handle) or signal.SIG_DFL)
            yield
