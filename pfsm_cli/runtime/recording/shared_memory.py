"""Memory that pfsm's processes share, and starting one that can see it. It has no name that could be left behind."""

import mmap
import os
import secrets
import subprocess
import sys
import tempfile
import weakref
from pathlib import Path
from typing import Any


class SharedMemory:
    """New and zeroed, unless the `handle` of one is given: a file descriptor, or on Windows a mapping's name."""

    def __init__(self, size: int, handle: str | None = None) -> None:
        self.size = size
        if sys.platform == "win32":
            self.handle: str = handle or f"pfsm-{secrets.token_hex(8)}"
            self.buffer = mmap.mmap(-1, size, tagname=self.handle)
        else:
            self.handle = handle or self._create()
            self.buffer = mmap.mmap(int(self.handle), size)

    def _create(self) -> str:
        in_memory = hasattr(os, "memfd_create")
        file = os.fdopen(os.memfd_create("pfsm"), "rb+") if in_memory else tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, file.close)
        file.truncate(self.size)
        return str(file.fileno())

    def __reduce__(self) -> tuple[type, tuple[int, str]]:
        return SharedMemory, (self.size, self.handle)


def start_apart(arguments: list[str], *shared: SharedMemory, **streams: Any) -> "subprocess.Popen[bytes]":
    """Run `python -m` on `arguments`, in a session or group of its own, where the terminal's Ctrl-C does not reach."""
    apart: dict[str, Any]
    if sys.platform == "win32":
        apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    else:
        apart = {"pass_fds": [int(memory.handle) for memory in shared], "start_new_session": True}
    search = os.pathsep.join(filter(None, [str(Path(__file__).parents[3]), os.environ.get("PYTHONPATH")]))
    return subprocess.Popen(
        [sys.executable, "-P", "-m", *arguments],
        env={**os.environ, "PYTHONPATH": search, "OPENBLAS_NUM_THREADS": "1"},
        **{"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, **streams},
        **apart,
    )
