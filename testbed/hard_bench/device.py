"""A bench as a card: `--hw testbed.hard_bench:open_bench`.

The rig's `options` are the fields of `Bench`, with `jitter` and `references` as paths of .npy files, and those of
`Device`. The bench moves one period on at each write, whatever the clock says.
"""

import os
import time
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np

from testbed.hard_bench import physics
from testbed.hard_bench.assembly import assemble, noise_source
from testbed.hard_bench.bench import Bench


class DeviceLog(NamedTuple):
    """A row per write. The last five fields are those of `physics.Log`."""

    clock: np.ndarray  # s, by time.time()
    process: np.ndarray  # the id of the one that wrote
    command: np.ndarray
    piezo: np.ndarray
    true_angle: np.ndarray
    mirror_angle: np.ndarray
    beam: np.ndarray


def read_log(path):
    """Each row of the file starts with its counts of actuators, sensors and substeps. It is whole even after a kill.

    `beam` is of the last rows alone if the rate was changed, since then its shape does.
    """
    values = np.fromfile(path)
    actuators, sensors = values[:2].astype(int) if len(values) else (2, 2)
    ends = np.cumsum([3, 1, 1, actuators, actuators, sensors, sensors])
    stretches, beam = [np.zeros((0, ends[-1]))], np.zeros((0, 1, sensors))
    while len(values) > ends[-1] and len(values) >= (width := ends[-1] + int(values[2]) * sensors):
        rows = values[: len(values) - len(values) % width].reshape(-1, width)
        rows = rows[: np.argmin(np.r_[(rows[:, :3] == values[:3]).all(axis=1), False])]
        stretches.append(rows[:, : ends[-1]])
        beam, values = rows[:, ends[-1] :].reshape(len(rows), -1, sensors), values[rows.size :]
    _, clock, process, *signals = np.split(np.vstack(stretches), ends[:-1], axis=1)
    return DeviceLog(clock[:, 0], process[:, 0], *signals, beam)


class Device:
    """If the file `log` has rows already, the card is being reopened: it still puts out the last of them.

    From `hang_at` s every read blocks, and from `fail_at` s every read raises; a reopened card does neither.
    """

    def __init__(self, bench, self_paced=True, log=None, hang_at=None, fail_at=None):
        if log and Path(log).exists() and len(earlier := read_log(log).command):
            bench, hang_at, fail_at = bench.but(power_up=earlier[-1]), None, None
        self.self_paced = self_paced
        self.plant = assemble(bench)
        self._bench = bench
        if bench.fastest:
            self.set_rate = self._set_rate
        self._hang_at, self._fail_at = hang_at, fail_at
        self._random = noise_source(bench)
        self._random.standard_normal(out=self.plant.noise)
        self._log = open(log, "ab", buffering=0) if log else None  # noqa: SIM115
        self._counts = [bench.actuators, bench.sensors]
        self._volts = np.zeros(self.plant.noise.shape[1])
        self._has_read = False
        # Compiled now, and called without numba's look-up of types, which would take most of a tick.
        types = (numba.typeof(self.plant), numba.typeof(self._volts))
        self._read, self._write = physics.read.compile(types), physics.write.compile(types)

    def _set_rate(self, hz):
        rate = min(hz, self._bench.fastest)
        self.plant = assemble(self._bench.at_rate(rate))
        self._random.standard_normal(out=self.plant.noise)
        return rate

    def read(self):
        now = self.plant.ticks[0] * self.plant.period
        if self._fail_at is not None and now >= self._fail_at:
            raise OSError("the card does not answer")
        while self._hang_at is not None and now >= self._hang_at:
            time.sleep(1)
        self._read(self.plant, self._volts)
        self._has_read = True
        return self._volts.copy()

    def write(self, volts):
        plant, row = self.plant, self.plant.ticks[0] % physics.BLOCK
        if not self._has_read:
            self._read(plant, self._volts)  # fills the log's row
        self._has_read = False
        self._write(plant, np.array(volts, dtype=float).reshape(self._counts[0]))
        if self._log:
            signals = (signal[row].ravel() for signal in plant.log)
            self._log.write(
                np.concatenate([self._counts, [plant.substeps, time.time(), os.getpid()], *signals]).tobytes()
            )
        if row == physics.BLOCK - 1:
            self._random.standard_normal(out=plant.noise)

    def close(self):
        if self._log:
            self._log.close()


def open_bench(options):
    options = dict(options)
    own = {key: options.pop(key) for key in ("self_paced", "log", "hang_at", "fail_at") if key in options}
    tables = {key: np.load(options[key]) for key in ("jitter", "references") if isinstance(options.get(key), str)}
    return Device(Bench(**options | tables), **own)
