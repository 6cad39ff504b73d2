"""An open device, and the moves that begin and end every use of it: to neutral, and to park."""

import contextlib
import logging
import math
import signal
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.control.actuator import drive, make_actuator
from pfsm_cli.devices.device import ClockedCard, Device
from pfsm_cli.errors import DeviceError, describe
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig
from pfsm_cli.runtime.pacing import Pacer, real_time
from pfsm_cli.runtime.stopping import Ending, StopRequest, interrupted

log = logging.getLogger(__name__)

_NEAR_NEUTRAL = 0.1  # of half the command range; a sensor's zero may be off by this much
_LAST_TRIES = 20


def start_estimator(rig: Rig, model: Model | None) -> Callable[[Array], Array]:
    """From a first reading to the card volts that are probably being put out: no card here can read them back."""
    neutral, (low, high) = rig.command.neutral, rig.command.range
    actuator, (voltage, applied) = model and make_actuator(model, rig), np.zeros((2, rig.actuators))
    if model and actuator:
        inverse_gain = np.linalg.pinv(model.static_gain())
        drive(make_actuator(model, rig), 0 * voltage, voltage, applied)  # compiled now, not between read and write

    def estimate(angle: Array) -> Array:
        if rig.command.start is not None:
            return np.full(rig.actuators, rig.command.start)
        if model and actuator:
            drive(actuator, inverse_gain @ (angle - model.rest), voltage, applied)
            volts = rig.card_volts(voltage)
        elif rig.actuators != rig.sensors:
            return np.full(rig.actuators, neutral)
        else:  # a low reading fits a card that has just powered up; a high one may be a reversed sensor
            share = (angle - rig.angle_range.mean(axis=0)) / rig.half_range
            volts = neutral + np.clip(share, -1, 0) * (neutral - low)
        return np.where(np.abs(volts - neutral) > _NEAR_NEUTRAL * (high - low) / 2, volts, neutral)

    return estimate


class Bench:
    """`inputs` and `command` are the last card volts read and written; a `Loop` may share them.

    A plug-in need give the rig's reference inputs only if the run `follows` them.
    """

    def __init__(
        self, device: Device, rig: Rig, stop: StopRequest, inputs: Array, command: Array, follows: bool = False
    ) -> None:
        self.device, self.rig, self.stop = device, rig, stop
        self.inputs, self.command = inputs, command
        self.sensor = inputs[: rig.sensors]
        self._needed = [place for place, name in enumerate(rig.input_names) if follows or "reference" not in name]
        self._readable = True
        command[:] = rig.command.park if rig.command.start is None else rig.command.start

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
        self.device.write(self.command.copy())  # a device may keep what it is given

    def _ramp(self, to: Array | float) -> Array:
        """Card volts, one row per tick, ending exactly at `to`."""
        distance = np.abs(to - self.command).max() * self.rig.command.gain
        ticks = math.ceil(max(self.rig.limits.ramp * self.rig.rate, distance / self.rig.slew_per_tick))
        return np.clip(np.linspace(self.command, to, ticks + 1)[1:], *self.rig.command.range)

    def play(self, commands: Array) -> Array:
        """Write each row after a reading, and return the readings in volts."""
        pacer, slot, readings = Pacer(self.rig, self.device), 0, np.zeros((len(commands), self.rig.sensors))
        for tick, command in enumerate(commands):
            if self.stop.signal:
                raise KeyboardInterrupt
            slot = pacer.wait(slot) + 1
            self.read()
            readings[tick], self.command[:] = self.sensor, command
            self.write()
        if not np.isfinite(readings).all():
            raise DeviceError("a sensor gave NaN or infinity; check the card and its driver.")
        return readings

    def move(self, to: Array | float) -> Array:
        return self.play(self._ramp(to))

    def ramp_in(self, estimate: Callable[[Array], Array]) -> None:
        Pacer(self.rig, self.device).wait(0)
        self.read()
        if np.isfinite(self.sensor).all():
            self.command[:] = estimate(self.rig.angles(self.sensor))
        self.write()
        volts = self.move(self.rig.command.neutral)[-1]
        for name, reading in zip(axis_names(self.rig.sensors), volts, strict=True):
            if not self.rig.rails[0] < reading < self.rig.rails[1]:
                raise DeviceError(
                    f"the {name} sensor reads {reading:.3g} V at neutral, the end of its range; check its cable, "
                    "its zero, and that the amplifier is on."
                )

    def _park(self) -> BaseException | None:
        """Go on whatever fails: the last write is the one that counts. Returns its failure, if any."""
        if isinstance(self.device, ClockedCard):
            with contextlib.suppress(Exception):
                self.device.prepare_parking()
        ramp, failure = self._ramp(self.rig.command.park), None
        pacer, slot = Pacer(self.rig, self.device if self._readable else None), 0
        for tick in range(len(ramp) + _LAST_TRIES):
            slot = pacer.wait(slot) + 1
            if self._readable:
                try:
                    self.read()
                except BaseException:
                    pacer, slot = Pacer(self.rig), 0
            self.command[:] = ramp[min(tick, len(ramp) - 1)]
            try:
                self.write()
            except BaseException as error:
                failure = error
            else:
                if tick >= len(ramp) - 1:
                    return None
        return failure

    def _attempt(self, work: Callable[[], Ending]) -> Ending:
        try:
            try:
                self.stop.may_break_in = True
                return work()
            finally:
                self.stop.may_break_in = False
        except KeyboardInterrupt:
            return interrupted(self.stop.signal or signal.SIGINT)
        except BaseException as error:
            return Ending("fault" if isinstance(error, DeviceError) else "error", describe(error).rstrip("."))

    def operate(self, work: Callable[[], Ending]) -> Ending:
        """Do `work` in real time, then park, however it ends."""
        with real_time(self.rig, claim_processor=not getattr(self.device, "self_paced", False)):
            ending = self._attempt(work)
            failure = self._park()
        if failure:
            log.critical(
                "THE MIRROR IS NOT PARKED: the card may still be putting out its last voltage. "
                "Turn the amplifier down by hand. Writing failed with: %s",
                describe(failure),
            )
        if failure and ending.status == "complete":
            ending = Ending("fault", f"parking failed: {describe(failure).rstrip('.')}")
        return replace(ending, parked=not failure)


def release(device: Device) -> None:
    try:
        device.close()
    except Exception as error:
        log.warning("the device could not be closed (%s).", describe(error))
