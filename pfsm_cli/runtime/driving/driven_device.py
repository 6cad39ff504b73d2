"""An open device, the one loop that drives it, and the parking that ends every use of it."""

import contextlib
import logging
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.devices.device import CARDS, ClockedCard, Device, keeps_own_time, open_device
from pfsm_cli.devices.lock import OutputLock
from pfsm_cli.errors import ControllerError, DeviceError, describe
from pfsm_cli.rig import Rig
from pfsm_cli.runs.signals import TIMING
from pfsm_cli.runtime.driving.pacing import Pacer, real_time
from pfsm_cli.runtime.recording.ring import Ring, local_ring
from pfsm_cli.runtime.stopping import Ending, StopRequest, ending_for

log = logging.getLogger(__name__)

NOT_PARKED = (
    "THE MIRROR IS NOT PARKED: the card may still be putting out its last voltage. Turn the amplifier down by hand."
)
_LAST_TRIES = 20  # of the last write of parking
_ENDLESS = 1 << 62  # slots

Work = Callable[[int], int]  # for a slot, from the inputs to the command; anything but zero ends it


class DrivenDevice:
    """Its inputs and its command are the `ring`'s signals, from which another process can take the parking over.

    A plug-in need give the rig's reference inputs only if the run `follows` them.
    """

    def __init__(
        self, device: Device, rig: Rig, stop: StopRequest, ring: Ring | None = None, follows: bool = False
    ) -> None:
        ring = ring or local_ring(rig, 1)
        self.device, self.rig, self._stop = device, rig, stop
        self.watchdog, self.inputs, self.command = ring.watchdog, ring.signals.inputs, ring.signals["command"]
        self._stamp, self._compute, self.io_time = (ring.signals[name].data for name in TIMING)  # quick to write to
        places = range(len(self.inputs))
        self._needed = [place for place in places if follows or place not in places[rig.inputs.references]]
        self._readable = True

    def read(self) -> None:
        """One that has failed is not tried again."""
        if not self._readable:
            return
        self._readable = False
        volts = self.device.read()
        if len(volts) == len(self.inputs):
            self.inputs[:] = volts
        elif len(volts) == len(self._needed):
            self.inputs[self._needed] = volts
        else:
            names = ", ".join(self.rig.input_names[place] for place in self._needed)
            raise DeviceError(
                f"read() gave {len(volts)} values for {len(self._needed)} axes ({names}); "
                "correct the device or the rig."
            )
        self._readable = True

    def drive(
        self, work: Work, slots: int = _ENDLESS, record: Callable[[int], object] = int, pacer: Pacer | None = None
    ) -> int:
        """The one loop: wait, read, work, write, record. Returns what ended the work, or zero after the last slot.

        Nothing is written until the work sets the watchdog's `has_written`. A request to stop raises KeyboardInterrupt.
        """
        pacer = pacer or Pacer(self.rig, self.device)
        watchdog, clock = self.watchdog, time.perf_counter_ns
        slot = result = bookkeeping = 0
        while slot < slots and not result:
            if self._stop.signal:
                raise KeyboardInterrupt
            slot = pacer.wait(slot)
            woke = clock()
            if slot >= slots:  # a stall took the last ticks; one is made all the same, so that it is counted
                slot = slots - 1
            self.read()
            sensed = clock()
            result = work(slot)
            decided = clock()
            if watchdog.taken_over:
                raise DeviceError("the loop hung, and the recorder's process took the card over.")
            if watchdog.has_written:
                self.device.write(self.command.copy())  # a device may keep what it is given
                watchdog.beats += 1
            written = clock()
            self._stamp[0] = 1e-9 * (woke - pacer.start)  # type: ignore[call-overload]
            self._compute[0] = 1e-9 * (decided - sensed + bookkeeping)  # type: ignore[call-overload]
            self.io_time[0] = 1e-9 * (sensed - woke + written - decided)  # type: ignore[call-overload]
            record(slot)
            slot += 1
            bookkeeping = clock() - written
        return result

    def _playing(self, commands: Array, inputs: list[Array]) -> Work:
        """A row on each tick, however many slots are missed, and then the last one again."""

        def play_row(slot: int) -> bool:
            self.command[:] = commands[min(len(inputs), len(commands) - 1)]
            inputs.append(self.inputs.copy())
            return len(inputs) >= len(commands)

        return play_row

    def exchange(self, commands: Array) -> Array:
        """From rows of card volts to rows of inputs, each of which was read just before its command was written."""
        inputs: list[Array] = []
        self.drive(self._playing(commands, inputs))
        return np.array(inputs)

    def ramp(self, to: Array | float) -> Array:
        """Rows of card volts from the present command, ending exactly at `to`."""
        distance = np.abs(to - self.command).max() * self.rig.command.gain
        ticks = math.ceil(max(self.rig.limits.ramp * self.rig.rate, distance / self.rig.slew_per_tick))
        return np.clip(np.linspace(self.command, to, ticks + 1)[1:], *self.rig.command_range)

    def park(self, reading: bool = True) -> BaseException | None:
        """Go on whatever fails or asks to stop: the last write is the one that counts. Returns its failure, if any."""
        self._readable &= reading
        self._stop = StopRequest()
        if isinstance(self.device, ClockedCard):
            with contextlib.suppress(Exception):
                self.device.prepare_parking()
        ramp = self.ramp(self.rig.command.park)
        work, failure = self._playing(ramp, []), None
        for _ in range(len(ramp) + _LAST_TRIES):
            try:
                self.drive(work, pacer=Pacer(self.rig, self.device if self._readable else None))
            except BaseException as error:
                failure = error
                time.sleep(1 / self.rig.rate)
            else:
                self.watchdog.parked = True
                return None
        return failure

    def _parked_after(self, ending: Ending) -> Ending:
        """Outputs that were never written are left alone."""
        if not self.watchdog.has_written:
            return replace(ending, reason=f"{ending.reason}. Nothing was written to the card")
        failure = None if self.watchdog.await_takeover() else self.park()
        if self.watchdog.taken_over:
            return ending  # the other process tells how it ended
        self.watchdog.disarmed = True
        if failure:
            log.critical("%s Writing failed with: %s", NOT_PARKED, describe(failure))
        if failure and ending.status == "complete":
            ending = Ending("fault", f"parking failed: {describe(failure).rstrip('.')}")
        return replace(ending, parked=not failure)

    def operate(self, work: Callable[[], Ending], is_simulated: bool = False) -> Ending:
        """Do `work` in real time, then park, however it ends. A simulation has no ramps."""
        stop, raised = self._stop, None
        self.watchdog.has_written = is_simulated
        with real_time(self.rig, claim_processor=not keeps_own_time(self.device)):
            try:
                with stop.breaking_in():
                    ending = work()
            except KeyboardInterrupt:
                ending = stop.ending()
            except BaseException as error:
                ending, raised = ending_for(error), error
            ending = ending if is_simulated else self._parked_after(ending)
        if isinstance(raised, ControllerError):
            raised.show_cause()
        return ending


@contextlib.contextmanager
def opened_alone(hw: str, rig: Rig, any_rate: bool = False) -> Iterator[Device]:
    """The device, with its outputs locked against other runs until it is closed. Opening may itself move them."""
    with contextlib.closing(OutputLock(hw, rig)) as lock:
        lock.take()
        if hw not in CARDS:  # whether a plug-in needs it shows only once that is open
            lock.close()
        device = open_device(hw, rig, any_rate)
        try:
            if not keeps_own_time(device):
                lock.take()
            yield device
        finally:
            release(device)


def release(device: Device) -> None:
    try:
        device.close()
    except Exception as error:
        log.warning("the device could not be closed (%s).", describe(error))
