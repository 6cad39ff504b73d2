"""An open device, and the moves that begin and end every use of it: to neutral, and to park."""

import contextlib
import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.devices.device import CARDS, ClockedCard, Device, keeps_own_time, open_device
from pfsm_cli.devices.lock import OutputLock
from pfsm_cli.errors import DeviceError, describe
from pfsm_cli.rig import Rig
from pfsm_cli.runtime.driving.lifeline import Lifeline
from pfsm_cli.runtime.driving.pacing import Pacer, real_time
from pfsm_cli.runtime.loop.readings import ALL_READ, NO_LIGHT, make_sensing, take_readings
from pfsm_cli.runtime.stopping import Ending, StopRequest

log = logging.getLogger(__name__)

NOT_PARKED = (
    "THE MIRROR IS NOT PARKED: the card may still be putting out its last voltage. Turn the amplifier down by hand."
)
_NOT_A_NUMBER = "a sensor keeps giving NaN or infinity; check the card and its driver."
_NO_LIGHT = "no light reaches the sensor; check the beam, and 'sensor.intensity' in the rig."
_FIRST_READING_TIME = 0.1  # s
_LAST_TRIES = 20  # of the last write of parking


class DrivenDevice:
    """`inputs` and `command` are the last card volts read and written; a `Loop` may share them.

    `command` is in the `lifeline`, by which another process can take the parking over. A plug-in need give the rig's
    reference inputs only if the run `follows` them.
    """

    def __init__(
        self,
        device: Device,
        rig: Rig,
        stop: StopRequest,
        inputs: Array | None = None,
        lifeline: Lifeline | None = None,
        follows: bool = False,
    ) -> None:
        self.device, self.rig, self.stop = device, rig, stop
        self.lifeline = lifeline or Lifeline(rig.actuators)
        self.command = self.lifeline.command
        self.inputs = np.zeros(len(rig.input_channels)) if inputs is None else inputs
        places = range(len(self.inputs))
        self._needed = [place for place in places if follows or place not in places[rig.inputs.references]]
        self._sensing, self._last_angles = make_sensing(rig), np.zeros(rig.sensors)
        self._readable = True
        self._taken_over = self.lifeline.taken_over

    def read(self) -> None:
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

    def write(self) -> None:
        if self._taken_over[0]:
            raise DeviceError("the loop hung, and the recorder's process took the card over.")
        self.device.write(self.command.copy())  # a device may keep what it is given

    def _ramp(self, to: Array | float) -> Array:
        """Card volts, one row per tick, ending exactly at `to`."""
        distance = np.abs(to - self.command).max() * self.rig.command.gain
        ticks = math.ceil(max(self.rig.limits.ramp * self.rig.rate, distance / self.rig.slew_per_tick))
        return np.clip(np.linspace(self.command, to, ticks + 1)[1:], *self.rig.command_range)

    def play(self, commands: Array, needs_light: bool = True) -> Array:
        """Write each row after a reading, and return the angles. One that was lost is the last that was not."""
        pacer = Pacer(self.rig, self.device)
        readings = np.zeros((len(commands), self.rig.sensors))
        slot = lost = dark = 0
        for tick, command in enumerate(commands):
            if self.stop.signal:
                raise KeyboardInterrupt
            slot = pacer.wait(slot) + 1
            self.read()
            result = take_readings(self._sensing, self.inputs, self._last_angles)
            readings[tick] = self._last_angles
            dark += result == NO_LIGHT
            lost += result != ALL_READ
            if needs_light and lost > len(commands) / 2:
                raise DeviceError(_NO_LIGHT if dark > lost / 2 else _NOT_A_NUMBER)
            self.command[:] = command
            self.write()
            self.lifeline.beat()
        return readings

    def _first_angles(self) -> Array | None:
        """None in the dark. Nothing can be written yet, so a lost reading is simply taken again."""
        pacer, slot, is_dark = Pacer(self.rig, self.device), 0, False
        while slot < max(_FIRST_READING_TIME * self.rig.rate, 10):
            slot = pacer.wait(slot) + 1
            self.read()
            result = take_readings(self._sensing, self.inputs, self._last_angles)
            if result == ALL_READ:
                return self._last_angles
            is_dark |= result == NO_LIGHT
        if is_dark:
            return None
        raise DeviceError(_NOT_A_NUMBER)

    def move(self, to: Array | float) -> Array:
        return self.play(self._ramp(to))

    def ramp_in(self, choose_first_write: Callable[[Array | None], Array]) -> None:
        """From the present outputs to neutral. Nothing is written unless the card, or a reading, tells of them."""
        angles = self._first_angles()
        if isinstance(self.device, ClockedCard) and self.device.present_outputs is not None:
            present = self.device.present_outputs
        else:
            present = choose_first_write(angles)
        self.command[:] = np.clip(present, *self.rig.command_range)
        if step := np.abs(self.command - present).max() * self.rig.command.gain:
            log.warning("the piezo is outside its stated range, so the first write is a step of %.3g V into it.", step)
        self.lifeline.has_written = True
        self.write()
        self.lifeline.beat()
        self.play(self._ramp(self.rig.command.neutral), needs_light=False)
        is_read = take_readings(self._sensing, self.inputs, self._last_angles) == ALL_READ
        for sensor in np.flatnonzero(is_read & (self.rig.past_rail(self._last_angles) >= 0)):
            reading = f"{self.inputs[sensor]:.3g} {'px' if self.rig.sensor.pixels else 'V'}"
            raise DeviceError(
                f"the {self.rig.input_names[sensor]} sensor reads {reading} at neutral, the end of its range; check "
                "its cable, its zero, and that the amplifier is on."
            )

    def park(self, reading: bool = True) -> BaseException | None:
        """Go on whatever fails: the last write is the one that counts. Returns its failure, if any."""
        self._readable &= reading
        if isinstance(self.device, ClockedCard):
            with contextlib.suppress(Exception):
                self.device.prepare_parking()
        ramp = self._ramp(self.rig.command.park)
        pacer = Pacer(self.rig, self.device if self._readable else None)
        failure = None
        slot = 0
        for tick in range(len(ramp) + _LAST_TRIES):
            slot = pacer.wait(slot) + 1
            if self._readable:
                try:
                    self.read()
                except BaseException:
                    pacer = Pacer(self.rig)
                    slot = 0
            self.command[:] = ramp[min(tick, len(ramp) - 1)]
            try:
                self.write()
            except BaseException as error:
                failure = error
            else:
                if tick >= len(ramp) - 1:
                    self.lifeline.parked = True
                    return None
            self.lifeline.beat()
        return failure

    def attempt(self, work: Callable[[], Ending]) -> Ending:
        """How `work` ended, whatever it raised."""
        try:
            try:
                self.stop.may_break_in = True
                return work()
            finally:
                self.stop.may_break_in = False
        except KeyboardInterrupt:
            return self.stop.ending()
        except BaseException as error:
            return Ending("fault" if isinstance(error, DeviceError) else "error", describe(error).rstrip("."))

    def operate(self, work: Callable[[], Ending]) -> Ending:
        """Do `work` in real time, then park, however it ends. Outputs that were never written are left alone."""
        with real_time(self.rig, claim_processor=not keeps_own_time(self.device)):
            ending = self.attempt(work)
            if not self.lifeline.has_written:
                return replace(ending, reason=f"{ending.reason}. Nothing was written to the card")
            failure = None if self.lifeline.await_takeover() else self.park()
        if self._taken_over[0]:
            return ending  # the other process tells how it ended
        self.lifeline.disarm()
        if failure:
            log.critical("%s Writing failed with: %s", NOT_PARKED, describe(failure))
        if failure and ending.status == "complete":
            ending = Ending("fault", f"parking failed: {describe(failure).rstrip('.')}")
        return replace(ending, parked=not failure)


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
