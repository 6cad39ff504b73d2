"""A run in another process, as the one that steers it sees it: orders go to its mailbox, and rows come in its ring."""

import contextlib
import logging
import os
import pickle
import sys
import threading
import time
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.plan import Plan
from pfsm_cli.errors import InputError, PfsmError, check_kinds
from pfsm_cli.files.artifact import read_artifact
from pfsm_cli.rig import Rig
from pfsm_cli.runs.signals import split_rows
from pfsm_cli.runtime.recording.barrier import barrier
from pfsm_cli.runtime.recording.ring import Ring, make_ring_memory
from pfsm_cli.runtime.recording.shared_memory import SharedMemory, start_apart
from pfsm_cli.runtime.references.mailbox import mailbox_bytes, open_mailbox
from pfsm_cli.runtime.stopping import Ending

_RESCUE_TIME = 15.0  # s, beyond the ramp, for the recorder's process to park after a loop that died
_LOOKING_INTERVAL = 0.1  # s
_RUNS: "weakref.WeakSet[RemoteRun]" = weakref.WeakSet()


def _let_go_of_runs() -> None:
    """The loop knows of its caller's death by a closed pipe, which a forked worker would keep open."""
    for remote in _RUNS:
        remote.let_go()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_let_go_of_runs)


class RemoteRun:
    """Starts `stage.run` with these arguments. `table_rows` is the most that the mailbox can be given to play."""

    def __init__(
        self,
        plan: Plan | None,
        rig: Rig | None,
        table_rows: int,
        on_recording: Callable[[Path], None] | None = None,
        **arguments: Any,
    ) -> None:
        check_kinds(plan=(plan, Plan), rig=(rig, Rig))
        if plan is None:
            raise InputError("there is no --plan to follow the reference with; `pfsm compile` makes one.")
        self.rig = rig or plan.rig
        ring, mailbox = make_ring_memory(self.rig), SharedMemory(mailbox_bytes(self.rig.sensors, table_rows))
        self._ring = Ring(ring.buffer, self.rig)
        self.mailbox = open_mailbox(self.rig.sensors, mailbox.buffer)
        self.recording: Path | None = None
        self._on_recording = on_recording
        self._result: Ending | PfsmError | None = None
        self._over = threading.Event()
        task = pickle.dumps((sys.argv, sys.path)) + pickle.dumps((ring, mailbox, dict(arguments, plan=plan, rig=rig)))
        self._process = start_apart(["pfsm_cli.steering.loop_process"], ring, mailbox)
        self._memory = ring, mailbox  # on Windows, they last only while some process has them open
        _RUNS.add(self)
        self._send(task)
        threading.Thread(target=self._listen, daemon=True).start()

    def _send(self, message: bytes) -> None:
        assert self._process.stdin
        with contextlib.suppress(OSError, ValueError):  # it has ended, and `_listen` knows how
            self._process.stdin.write(message)
            self._process.stdin.flush()

    def let_go(self) -> None:
        """For a forked copy of this object."""
        assert self._process.stdin
        if not self._process.stdin.closed:
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._process.stdin.fileno(), inheritable=False)

    def _take(self, message: object) -> None:
        if isinstance(message, logging.LogRecord):
            if (logger := logging.getLogger(message.name)).isEnabledFor(message.levelno):
                logger.handle(message)
        elif isinstance(message, Path):
            self.recording = message
            if self._on_recording:
                self._on_recording(message)
        elif isinstance(message, Ending | PfsmError):
            self._result = message

    def _listen(self) -> None:
        assert self._process.stdin and self._process.stdout
        try:
            with self._process.stdout as replies, contextlib.suppress(EOFError, pickle.UnpicklingError):
                while self._result is None:
                    self._take(pickle.load(replies))
            self._result = self._result or self._ending_after_death()
        finally:
            with contextlib.suppress(OSError):
                self._process.stdin.close()
            self._over.set()
        self._process.wait()

    def _ending_after_death(self) -> Ending:
        """The recorder's process parks the mirror then, and writes into the file what happened."""
        deadline = time.monotonic() + _RESCUE_TIME + self.rig.limits.ramp
        reason = "the loop's process died"
        while self.recording and time.monotonic() < deadline:
            with contextlib.suppress(InputError), read_artifact(self.recording, "run") as node:
                if node.text("status") != "recording":
                    reason = node.text("reason", reason)
                    break
            time.sleep(_LOOKING_INTERVAL)
        watchdog = self._ring.watchdog
        parked = bool(watchdog.parked) if watchdog.has_written else None
        return Ending("fault", reason, parked=parked, path=self.recording)

    def stop(self, ending: Ending) -> None:
        """Ask it to park, and to end in this way."""
        self._send(pickle.dumps(ending))

    def has_ended(self, within: float = 0.0) -> bool:
        """Waits for up to `within` s."""
        return self._over.wait(within)

    def ending(self) -> Ending:
        """Waits for it. Raises what kept the run from starting, if anything did."""
        while not self.has_ended(_LOOKING_INTERVAL):  # on Windows, an endless wait is deaf to Ctrl-C
            pass
        if isinstance(self._result, PfsmError):
            raise self._result
        return self._result or Ending("error", "the loop's process did not say how it ended", path=self.recording)

    @property
    def samples(self) -> int:
        return self._ring.recorded

    @property
    def most_recent(self) -> int:
        """Rows. The other half of the ring is the loop's, so it never writes over those that are being copied."""
        return len(self._ring.rows) // 2

    def recent(self, count: int) -> dict[str, Array]:
        """A copy of the last `count` rows, or of as many as there are, by dataset name."""
        last = self.samples
        numbers = np.arange(max(last - min(count, self.most_recent), 0), last)
        return split_rows(self._ring.rows[numbers % len(self._ring.rows)], self.rig)

    def has_finished(self, order: int, for_ticks: float = 0) -> bool:
        """Whether the rows show the reference at the end of this order, or of a later one, for so long."""
        counts = self.mailbox.counts[0]
        if not self.samples or counts["finished"] < order:
            return False
        barrier()
        finished_at = counts["finished_at"]
        return bool(round(self.recent(1)["time"][0] * self.rig.rate) >= finished_at + for_ticks)
