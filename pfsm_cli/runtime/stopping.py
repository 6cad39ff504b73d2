"""How a run ends, and turning signals into a request to end it."""

import contextlib
import signal
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from pfsm_cli.errors import DeviceError, describe
from pfsm_cli.runtime.windows_session import outliving_the_session

_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP", "SIGBREAK")
_STUCK = 1.0  # s after a first signal; by then a loop that is not stuck in a driver has stopped


@dataclass(frozen=True)
class Ending:
    """`status` is complete, interrupted, fault, error or killed.

    `parked` is None on the simulator, and if nothing was written. `path` is the file with the samples; it is None if
    there were none, and an older run of that name was kept.
    """

    status: str = "complete"
    reason: str = ""
    signal: int = 0
    parked: bool | None = None
    path: Path | None = field(default=None, compare=False)

    @property
    def exit_status(self) -> int:
        if self.status in ("fault", "error") or self.parked is False:
            return DeviceError.exit_status
        return 128 + self.signal if self.signal else 0


DISK_FULL = Ending("fault", "the disk is full; free some space")


def ending_for(error: BaseException) -> Ending:
    return Ending("fault" if isinstance(error, DeviceError) else "error", describe(error).rstrip("."))


class StopRequest:
    """A signal only sets `signal`, so that it cannot cut a write or the parking short."""

    def __init__(self) -> None:
        self.signal = 0
        self._may_break_in = False
        self._since = 0.0
        self._asked: Ending | None = None

    def request(self, ending: Ending) -> None:
        """Stop as a signal would, but with this ending. Any thread may call it."""
        if not self.signal:
            self._asked = ending
            self._handle(signal.SIGTERM, None)

    def ending(self) -> Ending:
        """Of a run that stops for this request, or for a plug-in's KeyboardInterrupt."""
        number = self.signal or signal.SIGINT
        return self._asked or Ending("interrupted", f"stopped by {signal.Signals(number).name}", number)

    def _handle(self, number: int, _frame: object) -> None:
        if not self.signal:
            self.signal, self._since = number, time.perf_counter()
        elif self._may_break_in and time.perf_counter() - self._since > _STUCK:
            self._may_break_in = False
            raise KeyboardInterrupt

    @contextlib.contextmanager
    def breaking_in(self) -> Iterator[None]:
        """Meanwhile a second signal, long after the first, raises KeyboardInterrupt."""
        self._may_break_in = True
        try:
            yield
        finally:
            self._may_break_in = False

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        numbers = [getattr(signal, name) for name in _SIGNALS if hasattr(signal, name)]
        nohup = [n for n in numbers if n.name == "SIGHUP" and signal.getsignal(n) == signal.SIG_IGN]
        with contextlib.ExitStack() as restore:
            restore.enter_context(outliving_the_session(lambda: self._handle(signal.SIGTERM, None)))
            for number in numbers if threading.current_thread() is threading.main_thread() else []:
                if number not in nohup:
                    restore.callback(signal.signal, number, signal.signal(number, self._handle) or signal.SIG_DFL)
            yield
