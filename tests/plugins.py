"""Devices for `--hw tests.plugins:FACTORY`."""

import numpy as np

import pfsm_cli as pfsm
from pfsm_cli.devices.simulator import Simulator

calls = []


class Lag:
    """Options: `gain` in sensor volts per command volt, and what to `raise` at the `after`-th reading."""

    self_paced = True

    def __init__(self, options):
        calls.clear()
        self.options, self.tilt, self.readings = options, np.zeros(2), 0

    def read(self):
        self.readings += 1
        if self.readings == self.options.get("after"):
            raise {"error": ZeroDivisionError("oops"), "exit": SystemExit(), "ctrl-c": KeyboardInterrupt()}[
                self.options["raise"]
            ]
        calls.append(("read", None))
        return list(5 + self.tilt + 1e-4 * (self.readings % 2))[: self.options.get("values", 2)]

    def write(self, volts):
        calls.append(("write", volts))
        self.tilt = 0.3 * self.tilt + 0.7 * self.options.get("gain", 1.1) * (volts - 5)

    def close(self):
        calls.append(("close", None))


class Noting(Lag):
    """It logs its readings as the stand-in drivers do."""

    def read(self):
        volts = super().read()
        with open("driver.log", "a") as log:
            print("read", *volts, file=log)
        return volts


class Simulated(Simulator):
    """The simulator behind the interface of a card. It stands still during ramp-in, as the built-in one has none."""

    def __init__(self, options):
        super().__init__(pfsm.load_model("s330"), pfsm.Rig())
        self.waiting = options["ramp_ticks"]

    def read(self):
        return [5, 5] if self.waiting else super().read()

    def write(self, volts):
        if self.waiting:
            self.waiting -= 1
        else:
            super().write(volts)
