"""Keeps ticks on the clock: absolute deadlines, sleep then spin, and never a burst."""

import contextlib
import gc
import logging
import os
import sys
from collections.abc import Callable, Iterator
from time import perf_counter_ns, sleep

from pfsm_cli.devices.device import ClockedCard, Device
from pfsm_cli.errors import describe
from pfsm_cli.rig import Rig

log = logging.getLogger(__name__)

_WARM_UP = 30_000  # ns before a deadline at which warming up stops
_WINDOWS_SPIN = 2e-3  # s; its sleep is too coarse for less


def _spin(rig: Rig) -> float:
    return max(rig.realtime.spin, _WINDOWS_SPIN) if sys.platform == "win32" else rig.realtime.spin


class Pacer:
    """`wait(slot)` returns when that period begins, or, if it is too late for that, with a later one.

    The first part of the spin is spent calling `warm_up`.
    """

    def __init__(self, rig: Rig, device: Device | None = None, warm_up: Callable[[], object] | None = None) -> None:
        self._warm_up = warm_up or (lambda: None)
        self._period = 1e9 / rig.rate  # ns
        self._spin = 1e9 * _spin(rig)
        self.start = self._last = perf_counter_ns()
        self.wait: Callable[[int], int] = self._by_clock
        if getattr(device, "self_paced", False):
            self.wait = int
            if isinstance(device, ClockedCard):
                self._card: ClockedCard = device
                self._must_rest: bool = sys.platform == "linux" and os.sched_getscheduler(0) == os.SCHED_FIFO
                self.wait = self._by_card

    def _rest(self, deadline: int, margin: float) -> None:
        """Sleep until the spin begins, then warm up until `margin` ns before the deadline."""
        left = deadline - perf_counter_ns()
        if left > self._spin:
            sleep((left - self._spin) / 1e9)
            while deadline - perf_counter_ns() > margin:
                self._warm_up()

    def _by_clock(self, slot: int) -> int:
        while True:
            if slot == 0:
                self.start = perf_counter_ns()
            deadline = self.start + int(slot * self._period)
            self._rest(deadline, _WARM_UP)
            while (now := perf_counter_ns()) < deadline:
                pass
            if now - deadline <= self._period / 2:
                return slot
            slot = int((now - self.start) / self._period) + 1

    def _by_card(self, slot: int) -> int:
        """The card says only that an edge was missed; this PC's clock says how many."""
        last = self._last
        if self._must_rest and slot:  # the driver may poll, and Linux throttles a real-time task that never sleeps
            self._rest(last + int(self._period), self._spin / 2)
        late = self._card.wait()
        self._last = perf_counter_ns()
        if slot == 0:
            self.start = self._last
            return 0
        passed = round((self._last - last) / self._period) - 1
        return slot + (max(passed, 1) if late else 0)


def _claim_processor(rig: Rig, restore: contextlib.ExitStack) -> None:
    if sys.platform == "win32":
        import ctypes

        kernel = ctypes.WinDLL("kernel32")
        thread = ctypes.c_void_p(-2)  # always means the calling thread
        restore.callback(kernel.SetThreadPriority, thread, kernel.GetThreadPriority(thread))
        if rig.realtime.priority and not kernel.SetThreadPriority(thread, 15):
            raise ctypes.WinError()
        if rig.realtime.cpu is not None:
            before = kernel.SetThreadAffinityMask(thread, ctypes.c_size_t(1 << rig.realtime.cpu))
            restore.callback(kernel.SetThreadAffinityMask, thread, ctypes.c_size_t(before))
    elif sys.platform == "linux":
        allowed = os.sched_getaffinity(0)
        os.sched_setaffinity(0, {max(allowed) if rig.realtime.cpu is None else rig.realtime.cpu})
        restore.callback(os.sched_setaffinity, 0, allowed)
        # Linux stops a real-time task that never sleeps for 50 ms in each second.
        if rig.realtime.priority and _spin(rig) < 0.8 / rig.rate:
            before = os.sched_getscheduler(0), os.sched_getparam(0)
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(rig.realtime.priority))
            restore.callback(os.sched_setscheduler, 0, *before)


@contextlib.contextmanager
def real_time(rig: Rig, claim_processor: bool = True) -> Iterator[None]:
    """Priority and a CPU of its own, where the system allows; and no long garbage collection.

    All that exists is frozen, so the collector looks only at what a device's own code makes from now on. pfsm's
    tick leaves nothing that would wake it.
    """
    with contextlib.ExitStack() as restore:
        if not gc.get_freeze_count():
            restore.callback(gc.unfreeze)
        gc.freeze()
        try:
            if claim_processor:
                _claim_processor(rig, restore)
        except (OSError, OverflowError) as error:
            log.info("running without real-time priority (%s); expect more missed deadlines.", describe(error))
        yield
