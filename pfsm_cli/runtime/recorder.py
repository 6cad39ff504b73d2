"""The loop's side of recording: it starts the recorder's process, and watches that it keeps up."""

import contextlib
import dataclasses
import json
import os
import secrets
import subprocess
import sys
import tempfile
import time
import weakref
from pathlib import Path
from typing import Any

from pfsm_cli.runs.writer import RunWriter
from pfsm_cli.runtime.ring import Ring, ring_bytes
from pfsm_cli.runtime.stopping import DISK_FULL, Ending

_CAPACITY = 1 << 16  # rows; half a minute at 2 kHz
_PATIENCE = 2.0  # s to wait for room in the ring


class Recorder:
    def __init__(self, width: int) -> None:
        capacity, self._apart = _CAPACITY, dict[str, Any]()
        # In a session or group of its own, the recorder is spared the terminal's Ctrl-C.
        if sys.platform == "win32":
            handle = f"pfsm-{secrets.token_hex(8)}"
            self._apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
        else:
            import resource

            while 0 <= resource.getrlimit(resource.RLIMIT_FSIZE)[0] < ring_bytes(capacity, width) and capacity > 256:
                capacity //= 2  # `ulimit -f` bounds shared memory too
            if hasattr(os, "memfd_create"):
                self._memory = os.fdopen(os.memfd_create("pfsm"), "rb+")
            else:
                self._memory = tempfile.TemporaryFile()  # noqa: SIM115
            self._memory.truncate(ring_bytes(capacity, width))
            weakref.finalize(self, self._memory.close)
            handle = str(self._memory.fileno())
            self._apart = {"pass_fds": [self._memory.fileno()], "start_new_session": True}
        self._address = handle, capacity, width
        self.ring = Ring(*self._address)
        self.ring.rows[:] = 0  # page faults now, and not in the loop

    def start(self, path: Path, ticks: int | None, progress: bool) -> bool:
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
        assert self._process.stdout
        self._send({"ring": self._address, "path": str(path), "ticks": ticks, "progress": progress})
        return bool(self._process.stdout.readline())

    def _send(self, message: dict[str, Any]) -> None:
        assert self._process.stdin
        with contextlib.suppress(OSError):  # if it has died, `finish` takes over
            os.write(self._process.stdin.fileno(), json.dumps(message).encode() + b"\n")

    def trouble(self) -> Ending | None:
        """Called when saving lags: the reason to stop, if there is one."""
        deadline = time.perf_counter() + _PATIENCE
        while not self.ring.disk_full and self._process.poll() is None and time.perf_counter() < deadline:
            if self.ring.unsaved < len(self.ring.rows) - 1:
                return None
            time.sleep(0.001)
        return DISK_FULL if self.ring.disk_full else Ending("fault", "the recorder stopped saving; check the disk")

    def finish(self, ending: Ending) -> Ending:
        self._send(dataclasses.asdict(ending))
        self._process.communicate()
        if self._process.returncode:
            self.ring.finish(RunWriter(self._path), ending)
        return self.ring.checked(ending)
