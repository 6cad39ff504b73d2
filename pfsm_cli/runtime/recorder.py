"""The loop's side of recording: it starts the recorder's process, and watches that it keeps up."""

import contextlib
import dataclasses
import json
import os
import pickle
import secrets
import subprocess
import sys
import tempfile
import threading
import time
import traceback
import weakref
from pathlib import Path
from typing import Any, NamedTuple

from pfsm_cli.errors import DeviceError
from pfsm_cli.files.artifact import to_json
from pfsm_cli.rig import Rig
from pfsm_cli.runs.rows import row_width
from pfsm_cli.runs.writer import RunWriter
from pfsm_cli.runtime.ring import Ring, ring_bytes
from pfsm_cli.runtime.stopping import DISK_FULL, Ending

READY, PROBE, EXIT = "ready", "probe", "exit"  # what the recorder's process may say, besides the run's ending
_CAPACITY = 1 << 16  # rows; half a minute at 2 kHz
_LEAST_CAPACITY = 256
_LOADERS = ("importlib.", "numba.")
_PATIENCE = 2.0  # s to wait for room in the ring


class Task(NamedTuple):
    """All that the recorder's process is told."""

    handle: str  # these three open the `Ring`
    capacity: int
    width: int
    path: str
    ticks: int | None
    progress: bool
    hw: str  # these three open the card again
    rig: str  # pickled, in hex, so that one made in Python arrives exactly as it is
    search_path: list[str]
    loop_process: int
    may_end_loop: bool  # if it hangs; a notebook's process is worth more than a command's


def _is_loading_code(thread: int) -> bool:
    """A plug-in may import or compile on first use. That takes seconds, and is no hang."""
    frame = sys._current_frames().get(thread)
    callers = traceback.walk_stack(frame) if frame else []
    return any(str(caller.f_globals.get("__name__")).startswith(_LOADERS) for caller, _ in callers)


class Recorder:
    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        capacity, width = _CAPACITY, row_width(rig)
        self._apart: dict[str, Any]  # in a session or group of its own, the recorder is spared the terminal's Ctrl-C
        if sys.platform == "win32":
            self._handle = f"pfsm-{secrets.token_hex(8)}"
            self._apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
        else:
            import resource

            largest_file = resource.getrlimit(resource.RLIMIT_FSIZE)[0]  # `ulimit -f` bounds shared memory too
            while 0 <= largest_file < ring_bytes(capacity, width) and capacity > _LEAST_CAPACITY:
                capacity //= 2
            if hasattr(os, "memfd_create"):
                self._memory = os.fdopen(os.memfd_create("pfsm"), "rb+")
            else:
                self._memory = tempfile.TemporaryFile()  # noqa: SIM115
            self._memory.truncate(ring_bytes(capacity, width))
            weakref.finalize(self, self._memory.close)
            self._handle = str(self._memory.fileno())
            self._apart = {"pass_fds": [self._memory.fileno()], "start_new_session": True}
        self.ring = Ring(self._handle, capacity, width, rig.actuators)
        self.ring.rows[:] = 0  # page faults now, and not in the loop
        self._answer = ""
        self._loop_thread = threading.get_ident()
        self._listener = threading.Thread(target=self._listen, daemon=True)

    def start(self, hw: str, path: Path, ticks: int | None, progress: bool, may_end_loop: bool) -> bool:
        """Whether the recorder is ready."""
        self._path = path
        search = os.pathsep.join(filter(None, [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")]))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "pfsm_cli.runtime.recorder_process"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": search, "OPENBLAS_NUM_THREADS": "1"},
            **self._apart,
        )
        task = Task(
            handle=self._handle,
            capacity=self.ring.rows.shape[0],
            width=self.ring.rows.shape[1],
            path=str(path),
            ticks=ticks,
            progress=progress,
            hw=hw,
            rig=pickle.dumps(self._rig).hex(),
            search_path=[str(folder) for folder in sys.path],
            loop_process=os.getpid(),
            may_end_loop=may_end_loop,
        )
        self._send(task._asdict())
        ready = self._receive() == READY
        self._listener.start()
        return ready

    def _send(self, message: dict[str, Any]) -> None:
        assert self._process.stdin
        with contextlib.suppress(OSError):  # if it has died, `finish` takes over
            self._process.stdin.write(to_json(message).encode() + b"\n")
            self._process.stdin.flush()

    def _receive(self) -> str:
        assert self._process.stdout
        return str(self._process.stdout.readline().decode().strip())

    def _listen(self) -> None:
        """It sleeps in the read, so it takes no time from the loop until that is silent."""
        while (line := self._receive()) == PROBE:
            if _is_loading_code(self._loop_thread):
                self.ring.lifeline.beat()
        self._answer = line
        if self._answer == EXIT:
            os._exit(DeviceError.exit_status)

    def trouble(self) -> Ending | None:
        """Called when saving lags: the reason to stop, if there is one."""
        deadline = time.perf_counter() + _PATIENCE
        while not self.ring.disk_full and self._process.poll() is None and time.perf_counter() < deadline:
            if self.ring.unsaved < len(self.ring.rows) - 1:
                return None
            time.sleep(0.001)
            self.ring.lifeline.beat()
        return DISK_FULL if self.ring.disk_full else Ending("fault", "the recorder stopped saving; check the disk")

    def finish(self, ending: Ending) -> Ending:
        """Returns how the run ended, which the recorder knows better if it had to take over."""
        self._send(dataclasses.asdict(ending))
        self._listener.join()
        with contextlib.suppress(OSError):
            self._process.communicate()
        self._process.wait()
        if self._answer:
            ending = Ending(**json.loads(self._answer))
        else:
            self.ring.finish(RunWriter(self._path), ending)
        return self.ring.checked(ending)
