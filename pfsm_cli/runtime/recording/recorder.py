"""The loop's side of recording: it starts the recorder's process, and watches that it keeps up."""

import contextlib
import dataclasses
import json
import os
import pickle
import sys
import threading
import time
import traceback
from pathlib import Path
from typing import NamedTuple

from pfsm_cli.errors import DeviceError
from pfsm_cli.files.artifact import to_json
from pfsm_cli.rig import Rig
from pfsm_cli.runs.kept_writer import open_writer
from pfsm_cli.runtime.recording.ring import Ring, make_ring_memory
from pfsm_cli.runtime.recording.shared_memory import SharedMemory, start_apart
from pfsm_cli.runtime.stopping import DISK_FULL, Ending

READY, PROBE, EXIT = "ready", "probe", "exit"  # what the recorder's process may say, besides the run's ending
_LOADERS = ("importlib.", "numba.")
_PATIENCE = 2.0  # s to wait for room in the ring


class Task(NamedTuple):
    """All that the recorder's process is told. It is pickled, so that a rig made in Python arrives exactly as it is."""

    ring_memory: SharedMemory
    path: Path
    ticks: int | None
    progress: bool
    hw: str  # these three open the card again
    rig: Rig
    search_path: list[str]
    loop_process: int
    may_end_loop: bool  # if it hangs; a notebook's process is worth more than a command's


def _is_loading_code(thread: int) -> bool:
    """A plug-in may import or compile on first use. That takes seconds, and is no hang."""
    frame = sys._current_frames().get(thread)
    callers = traceback.walk_stack(frame) if frame else []
    return any(str(caller.f_globals.get("__name__")).startswith(_LOADERS) for caller, _ in callers)


class Recorder:
    def __init__(self, rig: Rig, memory: SharedMemory | None = None) -> None:
        """`memory` is the ring's, if another process has made it."""
        self._rig = rig
        self._memory = memory or make_ring_memory(rig)
        self.ring = Ring(self._memory.buffer, rig)
        self.ring.rows[:] = 0  # page faults now, and not in the loop
        self._answer = ""
        self._loop_thread = threading.get_ident()
        self._listener = threading.Thread(target=self._listen, daemon=True)

    def start(self, hw: str, path: Path, ticks: int | None, progress: bool, may_end_loop: bool) -> bool:
        """Whether the recorder is ready."""
        self._path = path
        self._process = start_apart(["pfsm_cli.runtime.recording.recorder_process"], self._memory)
        search_path = [str(folder) for folder in sys.path]
        task = Task(self._memory, path, ticks, progress, hw, self._rig, search_path, os.getpid(), may_end_loop)
        self._send(pickle.dumps(task).hex())
        ready = self._receive() == READY
        self._listener.start()
        return ready

    def _send(self, line: str) -> None:
        assert self._process.stdin
        with contextlib.suppress(OSError):  # if it has died, `finish` takes over
            self._process.stdin.write(line.encode() + b"\n")
            self._process.stdin.flush()

    def _receive(self) -> str:
        assert self._process.stdout
        return str(self._process.stdout.readline().decode().strip())

    def _listen(self) -> None:
        """It sleeps in the read, so it takes no time from the loop until that is silent."""
        while (line := self._receive()) == PROBE:
            if _is_loading_code(self._loop_thread):
                self.ring.watchdog.beats += 1
        self._answer = line
        if self._answer == EXIT:
            os._exit(DeviceError.exit_status)

    def await_room(self) -> None:
        """Called when saving lags. Raises the reason to stop, if there is one."""
        deadline = time.perf_counter() + _PATIENCE
        while not self.ring.disk_full and self._process.poll() is None and time.perf_counter() < deadline:
            if self.ring.unsaved < len(self.ring.rows) - 1:
                return
            time.sleep(0.001)
            self.ring.watchdog.beats += 1
        raise DeviceError(DISK_FULL.reason if self.ring.disk_full else "the recorder stopped saving; check the disk")

    def finish(self, ending: Ending) -> Ending:
        """Returns how the run ended, which the recorder knows better if it had to take over."""
        self._send(to_json(dataclasses.asdict(ending)))
        self._listener.join()
        with contextlib.suppress(OSError):
            self._process.communicate()
        self._process.wait()
        if self._answer:
            ending = Ending(**json.loads(self._answer))
        else:
            self.ring.finish(open_writer(self._path), ending)
        return self.ring.checked(ending)
