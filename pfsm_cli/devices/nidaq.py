"""NI cards, through PyDAQmx: on the card's clock where it has hardware-timed single point."""

import contextlib
import ctypes
import itertools
import logging
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.devices.device import CARDS, ClockedCard
from pfsm_cli.errors import DeviceError, describe
from pfsm_cli.files.fields import Fields
from pfsm_cli.rig import Rig

log = logging.getLogger(__name__)

_SINGLE_POINT, _RISING, _VOLTS, _BY_CHANNEL = 12522, 10280, 10348, 0
_WIRINGS = {"single-ended": 10083, "pseudo-differential": 10078, "differential": 10106}
_WAITS = {"interrupt": 12523, "poll": 12524}
_NO_SUCH_TIMING = (-200077, -209857, -200821, -200863)
_MISSED_THREE_CLOCKS = -209803  # an error even when lateness is a warning
_TIMEOUT = 1.0  # s; under `limits.hung`, so that the loop itself can park
_CONVERSION_RATE = 100e3  # Hz between channels; 10 µs lets a multiplexed input settle
_WIDEST_RANGE = (-10.0, 10.0)  # V
_REMEDIES = {
    -200220: "check 'device' in the rig file against NI MAX or `nilsdev`",
    -200170: "check the rig's channels",
    -50103: "close the program that is using the card",
    -201410: "lower the rig's rate",
    -50152: "try 'options.timing: software'; on Linux, boot with the IOMMU off (`iommu=off`); or reset the card and "
    "run its self-test",
}


def _import_driver() -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # its source has an invalid escape
            import PyDAQmx
    except Exception as error:
        raise DeviceError(
            f"NI-DAQmx cannot be loaded ({describe(error)}); install it with its C support, which has NIDAQmx.h."
        ) from error
    warnings.filterwarnings("ignore", category=PyDAQmx.DAQWarning)  # lateness is counted instead
    return PyDAQmx


def parking_options(options: dict[str, Any]) -> dict[str, Any]:
    return options | {"timing": "software", "read_back": False}


class _Buffer(np.ndarray):
    """For the driver. On each call, a plain array's `ctypes` would make new objects that refer to each other."""

    ctypes: Any = None


def _buffer(length: int) -> Array:
    plain = np.zeros(length)
    buffer = plain.view(_Buffer)
    buffer.ctypes = ctypes.c_void_p(plain.ctypes.data)
    return buffer


class Card(ClockedCard):
    def __init__(self, rig: Rig) -> None:
        keys = ["timing", "clock_terminal", "wait", "start_first", "conversion_rate", "read_back"]
        self._options = Fields(rig.options, "rig", keys, "options.")
        self._conversion_rate = self._options.number("conversion_rate", _CONVERSION_RATE, above=0)
        timing = self._options.text("timing", "auto", choices=["auto", "hardware", "software"])
        self._wait = _WAITS[self._options.text("wait", "poll", choices=list(_WAITS))]
        self._output_first = self._options.text("start_first", "output", choices=["output", "input"]) == "output"
        self._rig, self._name, self._driver = rig, rig.device or CARDS["nidaq"], _import_driver()
        self._tasks: list[Any] = []
        self._sensors = _buffer(len(rig.input_channels))
        self._commands = _buffer(rig.actuators)
        self._done, self._late = ctypes.c_int32(), ctypes.c_uint32()
        self._started = False
        self.present_outputs = self._read_outputs() if self._options.flag("read_back", True) else None
        try:
            with self._reporting("opening"):
                self.self_paced = timing != "software" and self._has_single_point() and self._open_clocked()
                if not self.self_paced and timing == "hardware":
                    raise DeviceError(f"{self._name} has no hardware-timed single point; set 'options.timing: auto'.")
                if not self.self_paced:
                    self._open_tasks()
                    self._start()
        except BaseException:
            self.close()
            raise
        if not self.self_paced and timing == "auto":
            log.warning("%s has no hardware-timed single point, so this PC's clock paces the loop.", self._name)

    def _failure(self, action: str, error: Exception) -> DeviceError:
        remedy = _REMEDIES.get(getattr(error, "error", 0), "check the card and its driver")
        return DeviceError(f"{self._name}: {action} failed ({describe(error)}); {remedy}.")

    @contextlib.contextmanager
    def _reporting(self, action: str) -> Iterator[None]:
        try:
            yield
        except (self._driver.DAQError, UnicodeDecodeError) as error:  # the driver's text may not be UTF-8
            raise self._failure(action, error) from error

    def _read_outputs(self) -> Array | None:
        """M Series and most X Series cards have an internal input on each output. None for a card that has not."""
        command, volts = self._rig.command, np.full(self._rig.actuators, np.nan)
        inputs = ",".join(f"{self._name}/_ao{channel}_vs_aognd" for channel in command.channels)
        try:
            with contextlib.suppress(self._driver.DAQError, UnicodeDecodeError):
                self._tasks.append(task := self._driver.Task())
                task.CreateAIVoltageChan(inputs, "", _WIRINGS["differential"], *_WIDEST_RANGE, _VOLTS, None)
                task.StartTask()
                task.ReadAnalogF64(1, _TIMEOUT, _BY_CHANNEL, volts, len(volts), ctypes.byref(self._done), None)
        finally:
            self.close()
        return np.clip(volts, *command.range) if np.isfinite(volts).all() else None

    def _open_tasks(self) -> None:
        self.close()
        sensor, command = self._rig.sensor, self._rig.command
        outputs = ",".join(f"{self._name}/ao{channel}" for channel in command.channels)
        self._tasks.append(self._driver.Task())
        self._tasks.append(self._driver.Task())
        self._input, self._output = self._tasks
        self._output.CreateAOVoltageChan(outputs, "", *command.range, _VOLTS, None)
        ranges = self._rig.input_channels
        for volts, channels in itertools.groupby(ranges, key=ranges.__getitem__):
            inputs = ",".join(f"{self._name}/ai{channel}" for channel in channels)
            self._input.CreateAIVoltageChan(inputs, "", _WIRINGS[sensor.wiring], *volts, _VOLTS, None)

    def _has_single_point(self) -> bool:
        for ask in (self._driver.DAQmxGetDevAISampModes, self._driver.DAQmxGetDevAOSampModes):
            modes = (ctypes.c_int32 * 16)()
            ask(self._name, modes, len(modes))
            if _SINGLE_POINT not in modes:
                return False
        return True

    def _hasten_conversions(self) -> None:
        """Left alone, the driver may spread the channels over half a period. Some cards convert all at once."""
        fastest = ctypes.c_double()
        refusals = (self._driver.DAQError, AttributeError)
        with contextlib.suppress(*refusals):
            self._input.GetAIConvMaxRate(ctypes.byref(fastest))
        with contextlib.suppress(*refusals):
            wanted = max(self._conversion_rate, 2 * self._rig.rate * len(self._sensors))
            self._input.SetAIConvRate(min(wanted, fastest.value) if fastest.value else wanted)

    def _open_clocked(self) -> bool:
        rate, terminal, real_rate = self._rig.rate, ctypes.create_string_buffer(256), ctypes.c_double()
        self._open_tasks()
        try:
            self._input.CfgSampClkTiming("", rate, _RISING, _SINGLE_POINT, 1)
            self._hasten_conversions()
            self._input.GetSampClkTerm(terminal, len(terminal))
            source = self._options.text("clock_terminal", terminal.value.decode())
            self._output.CfgSampClkTiming(source, rate, _RISING, _SINGLE_POINT, 1)
            self._input.SetRealTimeConvLateErrorsToWarnings(True)
            self._input.SetRealTimeWaitForNextSampClkWaitMode(self._wait)
            self._input.GetSampClkRate(ctypes.byref(real_rate))
            self._start()  # a busy card or a refused timing shows only now
        except self._driver.DAQError as error:
            if error.error in _NO_SUCH_TIMING:
                return False
            raise
        for task in self._tasks:
            task.StopTask()
        self._started = False  # the clock starts again with the first reading
        if abs(real_rate.value / rate - 1) > 1e-3:
            raise DeviceError(f"{self._name}: its clock gives {real_rate.value:g} Hz, not {rate:g}; use that rate.")
        return True

    def _start(self) -> None:
        for task in reversed(self._tasks) if self._output_first else self._tasks:
            task.StartTask()
        self._started = True

    def wait(self) -> bool:
        try:
            if not self._started:
                self._start()
            late = self._input.WaitForNextSampleClock(_TIMEOUT, ctypes.byref(self._late))
        except Exception as error:
            if getattr(error, "error", 0) == _MISSED_THREE_CLOCKS:
                return True
            raise self._failure("waiting for the clock", error) from error
        return bool(late or self._late.value)

    def read(self) -> Array:
        sensors = self._sensors
        try:
            self._input.ReadAnalogF64(1, _TIMEOUT, _BY_CHANNEL, sensors, len(sensors), ctypes.byref(self._done), None)
        except Exception as error:
            raise self._failure("reading", error) from error
        if self._done.value != 1:
            raise DeviceError(f"{self._name}: reading gave no sample; check the card and its driver.")
        return sensors

    def write(self, volts: Array) -> None:
        self._commands[:] = volts
        try:
            self._output.WriteAnalogF64(1, False, _TIMEOUT, _BY_CHANNEL, self._commands, ctypes.byref(self._done), None)
        except Exception as error:
            raise self._failure("writing", error) from error

    def prepare_parking(self) -> None:
        """A clocked output cannot ramp once its clock has stopped, so park through untimed tasks."""
        if not self.self_paced:
            return
        self.self_paced = False
        with self._reporting("preparing to park"):
            try:
                self._open_tasks()
                self._input.StartTask()
            finally:  # the output alone is enough
                self._output.StartTask()

    def close(self) -> None:
        while self._tasks:
            with contextlib.suppress(Exception):  # the other task must be released too
                self._tasks.pop().ClearTask()
