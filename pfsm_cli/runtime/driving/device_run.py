"""A run on a device: the drive loop, with the tick as its work."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from pfsm_cli.bound import Bound
from pfsm_cli.devices.device import Device
from pfsm_cli.devices.dummy import dummy_for
from pfsm_cli.rig import Limits
from pfsm_cli.runtime.driving.driven_device import DrivenDevice
from pfsm_cli.runtime.driving.first_write import FirstWrite
from pfsm_cli.runtime.driving.pacing import Pacer
from pfsm_cli.runtime.job import ANALOG, Job
from pfsm_cli.runtime.loop.record import bind_record
from pfsm_cli.runtime.loop.tick import tick
from pfsm_cli.runtime.recording.recorder import Recorder
from pfsm_cli.runtime.recording.ring import local_ring
from pfsm_cli.runtime.recording.shared_memory import SharedMemory
from pfsm_cli.runtime.stopping import Ending, StopRequest

_GUARDS_OFF = ("current", "frozen", "oscillation", "runaway", "unanswered", "lost")  # while warming up


def _warming(job: Job, device: Device) -> Callable[[], object]:
    """A whole tick on a dummy. Sleep empties the CPU's caches, and this refills them before the real one."""
    rig = replace(job.rig, limits=Limits(**dict.fromkeys(_GUARDS_OFF, 1e30)))  # type: ignore[arg-type]
    ring = local_ring(rig, 1)
    step = Bound(tick, replace(job, rig=rig, mailbox=None).make_loop(ring.signals)).call
    driven = DrivenDevice(dummy_for(device, rig), rig, StopRequest(), ring)
    driven.watchdog.has_written = True
    slots, record, pacer = itertools.count(), bind_record(ring).call, Pacer(rig)
    pacer.wait = lambda _: 0
    return lambda: driven.drive(lambda _: step(next(slots)), 1, record, pacer)


class DeviceRun:
    """Everything is compiled and allocated here, before the device is touched.

    If the loop hangs, the recorder's process parks the mirror; with `may_end_process`, it first ends this one.
    """

    def __init__(self, job: Job, hw: str, may_end_process: bool, ring_memory: SharedMemory | None = None) -> None:
        self._job, self._hw, self._may_end_process = job, hw, may_end_process
        self._recorder = Recorder(job.rig, ring_memory)
        self.signals = self._recorder.ring.signals
        self._loop = job.make_loop(self.signals)
        self._tick, self._record = Bound(tick, self._loop), bind_record(self._recorder.ring)
        self._first_write = None if hw == "sim" else FirstWrite(job.rig, job.plan.model if job.plan else None)

    def _control(self, driven: DrivenDevice, warm_up: Callable[[], object] | None) -> Ending:
        job, record = self._job, self._record.call
        usual_lag = min(int(job.rig.rate), len(self._recorder.ring.rows) // 2)  # rows

        def hand_over(slot: int) -> None:
            if record(slot) > usual_lag:
                self._recorder.await_room()

        if self._first_write:
            self._first_write.ramp_in(driven)
        pacer = Pacer(job.rig, driven.device, warm_up)
        return job.ending(self._loop, driven.drive(self._tick.call, job.last_slot + 1, hand_over, pacer))

    def record(
        self, device: Device, release: Callable[[], None], path: Path, stop: StopRequest, progress: bool
    ) -> Ending:
        """Run into the file at `path`. `release` is called as soon as the mirror is parked."""
        job, is_simulated = self._job, self._hw == "sim"
        runs_users_code = job.plan and job.plan.code  # which must not be given made-up ticks
        warm_up = None if is_simulated or runs_users_code else _warming(job, device)
        if not self._recorder.start(self._hw, path, job.ticks, progress, self._may_end_process):
            return self._recorder.finish(Ending("error", "the recorder did not start, so nothing was moved"))
        driven = DrivenDevice(device, job.rig, stop, self._recorder.ring, follows=job.follow == ANALOG)
        ending = driven.operate(lambda: self._control(driven, warm_up), is_simulated)
        release()
        return self._recorder.finish(ending)
