"""Runs on a device: one read, one tick and one write per period."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from time import perf_counter_ns
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.devices.device import Device
from pfsm_cli.devices.dummy import dummy_for
from pfsm_cli.devices.simulated_card import SimulatedCard
from pfsm_cli.jit import entry_point, fence, kernel
from pfsm_cli.pinned import Pinned, unpin
from pfsm_cli.rig import Limits, Rig
from pfsm_cli.runs.rows import columns_for, row_width
from pfsm_cli.runtime.driving.driven_device import DrivenDevice
from pfsm_cli.runtime.driving.first_write import FirstWrite
from pfsm_cli.runtime.driving.lifeline import Lifeline
from pfsm_cli.runtime.driving.pacing import Pacer
from pfsm_cli.runtime.guards.checks import explain
from pfsm_cli.runtime.job import ANALOG, Job
from pfsm_cli.runtime.loop.tick import bind_tick
from pfsm_cli.runtime.recording.recorder import Recorder
from pfsm_cli.runtime.recording.ring import make_counts
from pfsm_cli.runtime.recording.shared_memory import SharedMemory
from pfsm_cli.runtime.stopping import Ending, StopRequest

_GUARDS_OFF = ("current", "frozen", "oscillation", "runaway", "unanswered", "lost")  # while warming up
_COLUMNS = columns_for(Rig())  # the times come before anything that depends on the sensors


class _Shared(NamedTuple):
    """What is handed to the recorder's process after each write."""

    rows: Array
    progress: Array
    counts: Array
    lifeline: Array


@kernel
def _publish(pinned: Pinned[_Shared], stamp: int, compute: int, io: int) -> int:
    """Add the times, in ns, to the newest row and hand it over. Returns how many rows wait to be saved."""
    rows, progress, counts, lifeline = unpin(pinned)
    lifeline[0].beats += 1
    count = counts[0]
    if progress[0].rows > count.recorded:
        row = rows[count.recorded & (len(rows) - 1)]
        row[_COLUMNS.stamp] = stamp * 1e-9
        row[_COLUMNS.compute] = compute * 1e-9
        row[_COLUMNS.io] = io * 1e-9
        fence()
        count.recorded += 1
    return len(rows) if count.disk_full else int(count.recorded - count.saved)


class _CompiledLoop:
    """A loop and its law, with the two calls that a tick makes. Its command lives in `lifeline`."""

    def __init__(self, job: Job, rows: Array, counts: Array, lifeline: Lifeline) -> None:
        self.loop = job.make_loop(rows)._replace(command=lifeline.command)
        lifeline.command[:] = job.rig.command.neutral
        shared = Pinned(_Shared(rows, self.loop.progress, counts, lifeline.state))
        self.tick = bind_tick(self.loop, job.make_law()).call
        self.publish: Callable[[int, int, int], int] = functools.partial(entry_point(_publish, shared, 0, 0, 0), shared)


def _warming(job: Job, device: Device) -> Callable[[], None]:
    """A whole tick on a dummy. Sleep empties the CPU's caches, and this refills them before the real one."""
    unguarded = replace(job.rig, limits=Limits(**dict.fromkeys(_GUARDS_OFF, 1e30)))
    lifeline = Lifeline(job.rig.actuators)
    unsteered = replace(job, rig=unguarded, mailbox=None)
    compiled = _CompiledLoop(unsteered, np.zeros((1, row_width(job.rig))), make_counts(), lifeline)
    driven = DrivenDevice(dummy_for(device, job.rig), job.rig, StopRequest(), compiled.loop.inputs, lifeline)
    slots = itertools.count()

    def warm_up() -> None:
        driven.read()
        compiled.tick(next(slots))
        driven.write()
        compiled.publish(0, 0, 0)

    return warm_up


class DeviceRun:
    """Everything is compiled and allocated here, before the device is touched.

    If the loop hangs, the recorder's process parks the mirror; with `may_end_process`, it first ends this one.
    """

    def __init__(self, job: Job, hw: str, may_end_process: bool, ring_memory: SharedMemory | None = None) -> None:
        self._job, self._hw, self._may_end_process = job, hw, may_end_process
        self._recorder = Recorder(job.rig, ring_memory)
        ring = self._recorder.ring
        self._compiled = _CompiledLoop(job, ring.rows, ring.counts, ring.lifeline)
        self._first_write = FirstWrite(job.rig, job.plan.model if job.plan else None)
        if hw != "sim":
            self._first_write.warn_if_blind()

    def _control(self, driven: DrivenDevice, read: Callable[[], None], warm_up: Callable[[], None]) -> Ending:
        rig, stop = self._job.rig, driven.stop
        pacer = Pacer(rig, driven.device, warm_up)
        ticks = self._job.last_slot + 1
        usual_lag = min(int(rig.rate), len(self._recorder.ring.rows) // 2)  # rows
        # Local names spare a look-up on each tick.
        wait, write, clock = pacer.wait, driven.write, perf_counter_ns
        step, publish = self._compiled.tick, self._compiled.publish
        slot = 0
        bookkeeping = 0  # ns after the last write
        while slot < ticks and not stop.signal:
            slot = wait(slot)
            woke = clock()
            if slot >= ticks:  # the stall took the last ticks; one is made all the same, so that it is counted
                slot = ticks - 1
            read()
            sensed = clock()
            fault = step(slot)
            decided = clock()
            write()
            written = clock()
            compute = decided - sensed + bookkeeping
            io = sensed - woke + written - decided
            lag = publish(woke - pacer.start, compute, io)
            if fault:
                return Ending("fault", explain(self._compiled.loop.guards, fault, rig))
            if lag > usual_lag and (trouble := self._recorder.trouble()):
                return trouble
            slot += 1
            bookkeeping = clock() - written
        return self._job.ending_at_last_slot(self._compiled.loop) if slot >= ticks else stop.ending()

    def _on_card(self, driven: DrivenDevice, warm_up: Callable[[], None]) -> Ending:
        driven.ramp_in(self._first_write.choose)
        return self._control(driven, driven.read, warm_up)

    def _on_simulator(self, driven: DrivenDevice, card: SimulatedCard) -> Ending:
        """As in any simulation, there are no ramps, and the true angle is recorded."""
        loop = self._compiled.loop
        true_angles = loop.ring[:, loop.columns.true_angle :][:, : self._job.rig.sensors]
        recorded = loop.progress["rows"]

        def read() -> None:
            driven.read()
            true_angles[recorded[0] % len(true_angles)] = card.true_angle

        return self._control(driven, read, warm_up=lambda: None)

    def record(
        self, device: Device, release: Callable[[], None], path: Path, stop: StopRequest, progress: bool
    ) -> Ending:
        """Run into the file at `path`. `release` is called as soon as the mirror is parked."""
        warm_up = _warming(self._job, device)
        if not self._recorder.start(self._hw, path, self._job.ticks, progress, self._may_end_process):
            return self._recorder.finish(Ending("error", "the recorder did not start, so nothing was moved"))
        inputs, lifeline = self._compiled.loop.inputs, self._recorder.ring.lifeline
        driven = DrivenDevice(device, self._job.rig, stop, inputs, lifeline, follows=self._job.follow == ANALOG)
        if isinstance(device, SimulatedCard):
            ending = driven.attempt(lambda: self._on_simulator(driven, device))
        else:
            ending = driven.operate(lambda: self._on_card(driven, warm_up))
        release()
        return self._recorder.finish(ending)
