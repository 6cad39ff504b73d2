"""The process that saves a run and watches the loop. If that is killed or hangs, this one parks the mirror.

Saving and drawing have a thread each, so that a paused terminal stops no saving, and a slow disk no parking.
"""

import contextlib
import dataclasses
import functools
import json
import logging
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable

from pfsm_cli.devices.device import open_device
from pfsm_cli.devices.lock import OutputLock
from pfsm_cli.errors import DeviceError, describe
from pfsm_cli.progress import progress_bar
from pfsm_cli.runs.kept_writer import open_writer
from pfsm_cli.runtime.driving.driven_device import NOT_PARKED, DrivenDevice, release
from pfsm_cli.runtime.recording.recorder import EXIT, PROBE, READY, Task
from pfsm_cli.runtime.recording.ring import Ring
from pfsm_cli.runtime.stopping import Ending, StopRequest
from pfsm_cli.runtime.windows_session import outliving_the_session

_SAVING_INTERVAL = 0.1  # s
_WATCHING_INTERVAL = 0.05  # s
_QUIET_LOOKS = 2  # silent ones, after which the loop's process is asked whether it is merely busy
_EXIT_TIME = 0.2  # s that a hung loop is given to end by itself
_OPENING_TIME = 8.0  # s that reopening the card may take, before the ramp
_TERMINAL_TIME = 1.0  # s that a paused terminal may hold up the end


def _in_background(work: Callable[[], object]) -> threading.Thread:
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    return thread


class Guardian:
    def __init__(self, task: Task) -> None:
        self._task = task
        self._rig = task.rig
        self._ring = Ring(task.ring_memory.buffer, self._rig)
        self._watchdog = self._ring.watchdog
        self._writer = open_writer(task.path)
        self._over = threading.Event()
        self._told = ""  # how the loop says that the run ended; nothing, if it died
        self._to_loop = os.dup(sys.stdout.fileno())
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # a plug-in may print

    def _tell_loop(self, line: str) -> None:
        with contextlib.suppress(OSError):
            os.write(self._to_loop, f"{line}\n".encode())

    def _listen(self) -> None:
        self._told = sys.stdin.readline()

    def _save(self) -> None:
        while not self._over.wait(_SAVING_INTERVAL):
            self._ring.drain(self._writer)

    def _draw(self) -> None:
        with progress_bar("running", self._task.progress) as show:
            while not self._over.wait(_SAVING_INTERVAL):
                show(self._task.ticks and self._writer.rows / self._task.ticks)

    def _loop_hangs(self, listener: threading.Thread, saver: threading.Thread) -> bool:
        """Watch until the loop ends or hangs. Silence is counted in looks, as a sleeping PC stops both processes."""
        most_looks = (self._rig.limits.hung + 2 / self._rig.rate) / _WATCHING_INTERVAL
        last_beats = silent_looks = 0
        while listener.is_alive() and silent_looks < most_looks:
            if not saver.is_alive():
                os._exit(1)  # the loop notices, parks, and saves the rest itself
            listener.join(_WATCHING_INTERVAL)
            beats = self._watchdog.beats
            silent_looks = silent_looks + 1 if self._watchdog.armed and beats == last_beats else 0
            last_beats = beats
            if silent_looks > _QUIET_LOOKS:
                self._tell_loop(PROBE)
        return listener.is_alive()

    def _end_loop(self, listener: threading.Thread) -> None:
        """A hung process may hold the card for itself."""
        self._tell_loop(EXIT)
        listener.join(_EXIT_TIME)
        if listener.is_alive():
            with contextlib.suppress(OSError):
                os.kill(self._task.loop_process, getattr(signal, "SIGKILL", signal.SIGTERM))
            listener.join(_EXIT_TIME)
        time.sleep(_WATCHING_INTERVAL)  # its pipe may close before its other handles do

    def _park(self) -> str | None:
        """Open the card again, and ramp from the last command. Returns what failed, if anything."""
        failure: list[str | None] = ["the card did not answer"]

        def ramp() -> None:
            try:
                sys.path[:] = self._task.search_path
                with contextlib.suppress(DeviceError):  # a hung loop still holds it
                    lock.take(_WATCHING_INTERVAL)
                device = open_device(self._task.hw, self._rig, to_park=True)
                driven = DrivenDevice(device, self._rig, StopRequest())
                driven.command[:], driven.watchdog.has_written = last_command, True
                error = driven.park(reading=False)  # a read may be what hung
                failure[0] = describe(error) if error else None
                release(device)
            except BaseException as error:
                failure[0] = describe(error)
            lock.close()

        lock = OutputLock(self._task.hw, self._rig)
        last_command = self._ring.signals["command"].copy()
        slowest_ramp = (self._rig.voltage_range[1] - self._rig.voltage_range[0]) / self._rig.slew_per_tick
        _in_background(ramp).join(_OPENING_TIME + max(self._rig.limits.ramp, slowest_ramp / self._rig.rate))
        return failure[0]

    def _rescue(self, status: str, cause: str) -> Ending:
        if self._task.hw == "sim":
            return Ending(status, cause)
        if not self._watchdog.has_written:
            return Ending(status, f"{cause} before anything was written to the card")
        if not self._watchdog.parked and (failure := self._park()):
            return Ending(status, f"{cause}, and parking failed: {failure.rstrip('.')}", parked=False)
        self._watchdog.parked = True
        return Ending(status, cause, parked=True)

    def _announce(self, ending: Ending) -> None:
        """On behalf of a loop that cannot."""
        mirror = {True: " The mirror is parked.", False: f" {NOT_PARKED}", None: ""}[ending.parked]
        with contextlib.suppress(OSError, ValueError):
            print(f"error: {ending.reason}.{mirror} The samples so far are in {self._task.path}.", file=sys.stderr)
            sys.stderr.flush()

    def serve(self) -> None:
        listener, saver, drawer = map(_in_background, (self._listen, self._save, self._draw))
        self._tell_loop(READY)
        rescued = None
        if self._loop_hangs(listener, saver):
            self._watchdog.taken_over = 1
            if self._task.may_end_loop:
                self._end_loop(listener)
            cause = f"the loop hung for {self._rig.limits.hung:g} s (limits.hung), probably in the card's driver"
            rescued = self._rescue("fault", cause)
            if not (rescued.parked or self._task.may_end_loop):  # the loop may yet wake, and park by its own handle
                self._watchdog.taken_over = 0
                _in_background(functools.partial(self._announce, rescued))
                listener.join()
                rescued = None
        if not (rescued or self._told):
            rescued = self._rescue("killed", "pfsm was killed")
        ending = rescued or Ending(**json.loads(self._told))
        self._over.set()
        saver.join()
        self._ring.finish(self._writer, ending)
        self._tell_loop(json.dumps(dataclasses.asdict(ending)))
        drawer.join(_TERMINAL_TIME)
        if rescued:
            self._announce(rescued)


def main() -> None:
    """Reads its task from stdin as a line of hex, and later the run's ending as JSON. It answers each in a line."""
    for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    logging.disable()  # a card's warning must not wait for the terminal
    with outliving_the_session():
        Guardian(pickle.loads(bytes.fromhex(sys.stdin.readline()))).serve()
    os._exit(0)  # a thread may be stuck in a driver or on the terminal


if __name__ == "__main__":
    main()
