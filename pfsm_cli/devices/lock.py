"""One run at a time on each output. The system holds the locks, so they end with their process, however that ends."""

import contextlib
import datetime
import hashlib
import logging
import os
import shlex
import sys
from pathlib import Path

import filelock

from pfsm_cli.devices.device import CARDS
from pfsm_cli.errors import DeviceError, describe
from pfsm_cli.files.artifact import to_json
from pfsm_cli.rig import Rig

log = logging.getLogger(__name__)

_PATIENCE = 0.5  # s; another run may be only looking, or letting go
_LONGEST_NAME = 300  # characters of a holder's


def _folder() -> Path:
    """One for all users of this PC, so no temporary folder; nor ProgramData, where only a file's maker may write."""
    shared = os.environ.get("PUBLIC", r"C:\Users\Public") if sys.platform == "win32" else "/tmp"
    folder = Path(os.environ.get("PFSM_LOCKS") or Path(shared, "pfsm-locks"))
    with contextlib.suppress(FileExistsError):
        folder.mkdir()
        folder.chmod(0o777)
    return folder


def _identity(hw: str, rig: Rig) -> str:
    """A plug-in with no `device` in its rig is told from its like by its options, such as a port."""
    name = (rig.device or CARDS.get(hw, "")).lower() or to_json(sorted(map(str, rig.options.items())))
    return hashlib.sha256(f"{hw} {name}".encode(errors="replace")).hexdigest()[:16]


def _sign(note: Path) -> None:
    """In a file of its own, since on Windows a locked one cannot be read."""
    command = shlex.join([Path(sys.argv[0]).name.replace("__main__.py", "pfsm"), *sys.argv[1:]])
    with contextlib.suppress(OSError):
        note.unlink(missing_ok=True)
        with note.open("x", encoding="utf-8", errors="replace") as file:
            file.write(f"process {os.getpid()}, since {datetime.datetime.now():%Y-%m-%d %H:%M:%S}: {command}")


def _holder(note: Path) -> str:
    with contextlib.suppress(OSError), note.open(encoding="utf-8", errors="replace") as file:
        return file.read(_LONGEST_NAME)
    return "unknown"


class OutputLock:
    def __init__(self, hw: str, rig: Rig) -> None:
        self._name, self._identity = rig.device or CARDS.get(hw, hw), _identity(hw, rig)
        self._channels = sorted(rig.command.channels) if rig.lock else []
        self._held: dict[int, filelock.BaseFileLock] = {}

    def _take_one(self, channel: int, patience: float) -> None:
        path = _folder() / f"{self._identity}-{channel}.lock"
        lock = filelock.FileLock(path, mode=0o666, thread_local=False)
        try:
            lock.acquire(patience)
        except filelock.Timeout:
            raise DeviceError(
                f"output {channel} of {self._name} is driven by another run ({_holder(path.with_suffix('.txt'))}); "
                "end that one, or if it is on another device, set 'lock: false' in the rig file."
            ) from None
        self._held[channel] = lock
        _sign(path.with_suffix(".txt"))

    def take(self, patience: float = _PATIENCE) -> None:
        """Raises a `DeviceError` that names the holder."""
        try:
            for channel in self._channels:
                if channel not in self._held:
                    self._take_one(channel, patience)
        except OSError as error:
            log.warning("the outputs cannot be locked (%s), so nothing keeps another run off them.", describe(error))

    def close(self) -> None:
        while self._held:
            self._held.popitem()[1].release()
