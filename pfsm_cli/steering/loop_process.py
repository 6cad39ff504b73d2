"""The process of a steered run. Its standard streams carry pickles to and from the one that started it.

In come the arguments of `run`, and later the `Ending` with which to stop. Out go log records, the path that is
being recorded, and last the run's `Ending` or the error that kept it from starting.
"""

import _thread
import contextlib
import logging
import os
import pickle
import signal
import sys
import threading
from pathlib import Path
from typing import IO

from pfsm_cli.errors import DeviceError, PfsmError, describe
from pfsm_cli.runtime.stopping import Ending, StopRequest

ABANDONED = Ending("interrupted", "the program that steered the run has gone", signal.SIGTERM)


class _Replies(logging.Handler):
    def __init__(self, stream: IO[bytes]) -> None:
        super().__init__()
        self._stream = stream

    def send(self, message: object) -> None:
        with contextlib.suppress(OSError):  # the run must end well even if nobody listens
            self._stream.write(pickle.dumps(message))

    def emit(self, record: logging.LogRecord) -> None:
        self.format(record)  # which turns any exception into text
        fields = {name: getattr(record, name) for name in ("name", "levelno", "levelname", "exc_text")}
        self.send(logging.makeLogRecord(fields | {"msg": record.message}))


def _await_stop(requests: IO[bytes], stop: StopRequest, recording: threading.Event) -> None:
    """It sleeps in the read, which also ends if the other process dies."""
    try:
        stop.request(pickle.load(requests))
    except (EOFError, OSError, pickle.UnpicklingError):
        stop.request(ABANDONED)
    if not recording.is_set():  # no loop looks at the request yet, and compiling one takes long
        _thread.interrupt_main()


def _take_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """A plug-in may print, or read its input."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return requests, replies


def main() -> None:
    requests, stream = _take_pipes()
    replies = _Replies(stream)
    log = logging.getLogger("pfsm_cli")
    log.addHandler(replies)
    log.setLevel(logging.INFO)
    log.propagate = False

    from pfsm_cli.runtime.stage import Link, run

    try:
        sys.argv[:], sys.path[:] = pickle.load(requests)
        ring, mailbox, arguments = pickle.load(requests)
    except (EOFError, pickle.UnpicklingError):
        return
    link = Link(StopRequest(), ring, mailbox)
    recording = threading.Event()

    def announce(path: Path) -> None:
        recording.set()
        replies.send(path)

    reply: Ending | PfsmError
    try:
        threading.Thread(target=_await_stop, args=(requests, link.stop, recording), daemon=True).start()
        reply = run(**arguments, may_end_process=True, on_recording=announce, link=link)
    except KeyboardInterrupt:
        reply = link.stop.ending()
    except PfsmError as error:
        reply = error
    except Exception as error:
        reply = DeviceError(f"the run failed ({describe(error)}).")
    recording.set()  # the other process closes the pipe once it has the reply, and that must not interrupt the exit
    replies.send(reply)


if __name__ == "__main__":
    main()
