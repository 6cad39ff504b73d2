"""Plug-ins that keep to the PC's clock and log each write, with its process and time, to a file."""

import ctypes
import importlib
import os
import threading
import time
from pathlib import Path


class Logged:
    """A mirror that settles within a few ticks.

    With `opens_once` it cannot be opened again; its `hangs_at`-th read never ends.
    """

    def __init__(self, options):
        self.path, self.reopened = Path(options["log"]), Path(options["log"]).exists()
        if self.reopened and options.get("opens_once"):
            raise OSError("the port is gone")
        self.options, self.tilt, self.readings = options, [0.0, 0.0], 0
        self.log = self.path.open("a", buffering=1)

    def read(self):
        self.readings += 1
        if self.readings == self.options.get("hangs_at"):
            time.sleep(600)
        return [5 + tilt + 1e-4 * (self.readings % 2) for tilt in self.tilt]

    def write(self, volts):
        self.log.write(f"{os.getpid()} {volts[0]} {volts[1]} {time.time()}\n")
        self.tilt = [0.3 * tilt + 0.7 * (command - 5) for tilt, command in zip(self.tilt, volts, strict=True)]

    def close(self):
        self.log.close()


class Importing(Logged):
    """Its 100th read imports the module `slow_import`."""

    self_paced = True

    def read(self):
        if self.readings == 100:
            importlib.import_module("slow_import")
        return super().read()


class Closing(Logged):
    """At its 1200th read the console's handlers are told that it closes, on a thread of their own, as Windows does."""

    def read(self):
        if self.readings == 1200:
            threading.Thread(target=ctypes.WinDLL("kernelbase").CtrlRoutine, args=[2], daemon=True).start()
        return super().read()


class Stuck(Logged):
    """Its `after`-th read returns only once another process has written to the card."""

    self_paced = True

    def read(self):
        if self.readings + 1 == self.options["after"]:
            size = self.path.stat().st_size
            deadline = time.monotonic() + 60
            while self.path.stat().st_size == size and time.monotonic() < deadline:
                time.sleep(0.01)
        return super().read()
