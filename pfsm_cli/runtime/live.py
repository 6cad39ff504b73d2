"""Runs on a device: one read, one tick and one write per period."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from time import perf_counter_ns

import numpy as np

from pfsm_cli import limits
from pfsm_cli.arrays import Array
from pfsm_cli.control.controllers import Law
from pfsm_cli.devices.device import Device
from pfsm_cli.devices.dummy import dummy_for
from pfsm_cli.jit import entry_point, kernel
from pfsm_cli.pinned import Pinned, unpin
from pfsm_cli.rig import Limits
from pfsm_cli.runs.rows import columns_for, row_width
from pfsm_cli.runtime.bench import Bench, start_estimator
from pfsm_cli.runtime.guards import explain
from pfsm_cli.runtime.job import Job
from pfsm_cli.runtime.pacing import Pacer
from pfsm_cli.runtime.recorder import Recorder
from pfsm_cli.runtime.ring import make_counts
from pfsm_cli.runtime.stopping import Ending, StopRequest, interrupted
from pfsm_cli.runtime.tick import Loop, tick

_COLUMNS = columns_for(sensors=0)  # the times come before anything that depends on the sensors


@kernel
def _pinned_tick(pinned: Pinned[tuple[Loop, Law]], slot: int) -> int:
    loop, law = unpin(pinned)
    return tick(loop, law, slot)


@kernel
def _publish(rows: Array, counts: Array, progress: Array, stamp: int, compute: int, io: int) -> int:
    """Add the times, in ns, to the newest row and hand it over. Returns how many rows wait to be saved."""
    count = counts[0]
    if progress[0].rows > count.recorded:
        row = rows[count.recorded & (len(rows) - 1)]
        row[_COLUMNS.stamp] = stamp * 1e-9
        row[_COLUMNS.compute] = compute * 1e-9
        row[_COLUMNS.io] = io * 1e-9
        count.recorded += 1
    return len(rows) if count.disk_full else int(count.recorded - count.saved)


def _rehearsal(job: Job, device: Device) -> Callable[[], None]:
    """A whole tick on a dummy. Sleep empties the CPU's caches, and this refills them before the real one."""
    unguarded = replace(job.rig, limits=Limits(**dict.fromkeys(["current", "frozen", "oscillation", "runaway"], 1e30)))
    rows = np.zeros((1, row_width(job.rig)))
    counts = make_counts()
    loop = replace(job, rig=unguarded).make_loop(rows)
    pinned = Pinned((loop, job.make_law()))
    bench = Bench(dummy_for(device, job.rig), job.rig, StopRequest(), loop.inputs, loop.command)
    step = entry_point(_pinned_tick, pinned, 0)
    ticks = itertools.count()

    def rehearse() -> None:
        bench.read()
        step(pinned, next(ticks))
        bench.write()
        _publish(rows, counts, loop.progress, 0, 0, 0)

    return rehearse


class LiveRun:
    """Everything is compiled and allocated here, before the device is touched."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._recorder = Recorder(row_width(job.rig))
        ring = self._recorder.ring
        self._loop = job.make_loop(ring.rows)
        self._pinned = Pinned((self._loop, job.make_law()))
        self._tick = entry_point(_pinned_tick, self._pinned, 0)
        _publish(ring.rows, ring.counts, self._loop.progress, 0, 0, 0)  # compiles it; there is no row yet
        self._estimate: Callable[[Array], Array] = start_estimator(job.rig, job.plan.model if job.plan else None)

    def _control(self, bench: Bench, rehearse: Callable[[], None]) -> Ending:
        bench.ramp_in(self._estimate)
        loop, pinned, step, publish, recorder = self._loop, self._pinned, self._tick, _publish, self._recorder
        rows, counts, progress, stop = loop.ring, recorder.ring.counts, loop.progress, bench.stop
        pacer, ticks = Pacer(self._job.rig, bench.device, rehearse), self._job.ticks or limits.RUN_SAMPLES.most
        wait, read, write, clock = pacer.wait, bench.read, bench.write, perf_counter_ns
        usual_lag, slot, bookkeeping = min(int(self._job.rig.rate), len(rows) // 2), 0, 0
        while slot < ticks and not stop.signal:
            slot = wait(slot)
            woke = clock()
            if slot >= ticks:  # the stall took the last ticks; one is made all the same, so that it is counted
                slot = ticks - 1
            read()
            sensed = clock()
            fault = step(pinned, slot)
            decided = clock()
            write()
            written = clock()
            compute, io = decided - sensed + bookkeeping, sensed - woke + written - decided
            lag = publish(rows, counts, progress, woke - pacer.start, compute, io)
            if fault:
                return Ending("fault", explain(loop.guards, fault, self._job.rig))
            if lag > usual_lag and (trouble := recorder.trouble()):
                return trouble
            slot += 1
            bookkeeping = clock() - written
        return Ending() if slot >= ticks else interrupted(stop.signal)

    def record(
        self, device: Device, release: Callable[[], None], path: Path, stop: StopRequest, progress: bool
    ) -> Ending:
        """Run into the file at `path`. `release` is called as soon as the mirror is parked."""
        rehearse = _rehearsal(self._job, device)
        if not self._recorder.start(path, self._job.ticks, progress):
            return self._recorder.finish(Ending("error", "the recorder did not start, so nothing was moved"))
        bench = Bench(device, self._job.rig, stop, self._loop.inputs, self._loop.command)
        ending = bench.operate(lambda: self._control(bench, rehearse))
        release()
        return self._recorder.finish(ending)
