"""The Advantech PCIE-1810, or any DAQNavi device, by instant input and output."""

import copy
import ctypes
import logging
from typing import Any

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.devices import daqnavi
from pfsm_cli.devices.device import CARDS
from pfsm_cli.errors import DeviceError, InputError
from pfsm_cli.files.fields import Fields
from pfsm_cli.rig import Rig

log = logging.getLogger(__name__)

_WRITE, _WRITE_WITH_RESET = 1, 2  # access modes


def _range_code(options: Fields, key: str, volts: tuple[float, float]) -> int:
    if key not in options and volts not in daqnavi.RANGES:
        known = ", ".join(f"[{low:g}, {high:g}]" for low, high in daqnavi.RANGES)
        raise InputError(f"rig: no DAQNavi range is known for {list(volts)} V; use {known}, or set 'options.{key}'.")
    return options.integer(key, daqnavi.RANGES.get(volts, 0), most=2**31 - 1)


def _narrowest_range(volts: tuple[float, float]) -> tuple[float, float]:
    """The rig's range may be a part of the card's, to spare the mirror."""
    covering = [each for each in daqnavi.RANGES if each[0] <= volts[0] and volts[1] <= each[1]]
    return min(covering, key=lambda each: each[1] - each[0], default=volts)


def parking_options(options: dict[str, Any]) -> dict[str, Any]:
    resets = options.get("access_mode") == _WRITE_WITH_RESET
    return options | {"profile": None} | ({"access_mode": _WRITE} if resets else {})


class Card:
    def __init__(self, rig: Rig) -> None:
        keys = ["access_mode", "profile", "input_range_code", "output_range_code", "highest_volts"]
        options = Fields(rig.options, "rig", keys, "options.")
        output_range = _narrowest_range(rig.command.range)
        inputs = rig.input_channels
        input_codes = [_range_code(options, "input_range_code", _narrowest_range(each)) for each in inputs.values()]
        output_code = _range_code(options, "output_range_code", output_range)
        top_code = output_range[1] - np.ptp(output_range) / 2**rig.command.bits
        self._highest = float(options.number("highest_volts", top_code))
        self._name = rig.device or CARDS["pcie1810"]
        if len(self._name) > 63:
            raise InputError(f"rig: 'device' has {len(self._name)} characters; DAQNavi takes at most 63.")
        self._mode = options.integer("access_mode", _WRITE, most=3)
        self._profile = options.text("profile", None)

        self._library = library = daqnavi.load_library(rig.library)
        self._controls: list[int] = []
        try:
            self._input, self._output = self._open(daqnavi.INSTANT_INPUT), self._open(daqnavi.INSTANT_OUTPUT)
            for channel, input_code in zip(self._channels("TAi", self._input, tuple(inputs)), input_codes, strict=True):
                self._set("TAi", "SignalType", channel, daqnavi.WIRINGS[rig.sensor.wiring])
                self._set("TAi", "ValueRange", channel, input_code)
            for channel in self._channels("TAo", self._output, rig.command.channels):
                self._set("TAo", "ValueRange", channel, output_code)
        except BaseException:
            self.close()
            raise

        self._read, self._write = library.TInstantAiCtrl_ReadAny, library.TInstantAoCtrl_WriteAny
        self._first = min(inputs)
        self._places = [channel - self._first for channel in inputs]
        self._scanned = (ctypes.c_double * (max(self._places) + 1))()
        # One call writes adjacent channels only, and channels that are not ours must not be touched.
        ordered = np.argsort(rig.command.channels)
        breaks = np.flatnonzero(np.diff(np.sort(rig.command.channels)) > 1) + 1
        self._groups = [
            (rig.command.channels[axes[0]], axes.tolist(), (ctypes.c_double * len(axes))())
            for axes in np.split(ordered, breaks)
        ]

    def _failure(self, action: str, status: int) -> DeviceError:
        return DeviceError(f"{self._name}: {action} gave {daqnavi.explain(self._library, status)}")

    def _check(self, action: str, status: int) -> None:
        if status >= daqnavi.FIRST_ERROR:
            raise self._failure(action, status)
        if status:
            log.warning("%s", self._failure(action, status))

    def _open(self, scenario: int) -> int:
        control: int = self._library.TDaqCtrlBase_Create(scenario)
        if not control:
            raise DeviceError(f"{self._name}: DAQNavi made no control; reinstall its driver and SDK.")
        self._controls.append(control)
        wanted = daqnavi.DeviceInformation(-1, self._mode, 0, self._name)
        self._check("opening", self._library.TDaqCtrlBase_setSelectedDevice(control, wanted))
        if self._profile:
            self._check("loading the profile", self._library.TDaqCtrlBase_LoadProfile(control, self._profile))
        return control

    def _channels(self, side: str, control: int, numbers: tuple[int, ...]) -> list[Any]:
        array = getattr(self._library, f"{side}CtrlBase_getChannels")(control)
        count = self._library.TArray_getLength(array) if array else 0
        if max(numbers) >= count:
            kind = "input" if side == "TAi" else "output"
            raise DeviceError(f"{self._name} has {count} {kind}s, so no channel {max(numbers)}; correct the rig file.")
        return [self._library.TArray_getItem(array, number) for number in numbers]

    def _set(self, side: str, name: str, channel: int, code: int) -> None:
        """Setting may move an output, so only when needed; a refusal may be a mere warning, so read it back."""
        get, put = (getattr(self._library, f"{side}Channel_{verb}{name}") for verb in ("get", "set"))
        if get(channel) != code:
            self._check(f"setting {name}", put(channel, code))
        if get(channel) != code:
            raise DeviceError(
                f"{self._name}: {side}Channel {name} stayed {get(channel)} when set to {code}; "
                "choose a range and wiring that the card supports."
            )

    def read(self) -> list[float]:
        scanned = self._scanned
        if status := self._read(self._input, self._first, len(scanned), None, scanned):
            raise self._failure("reading", status)
        return [scanned[place] for place in self._places]

    def write(self, volts: Array) -> None:
        values, highest = volts.tolist(), self._highest
        for first, axes, buffer in self._groups:
            for place, axis in enumerate(axes):
                buffer[place] = min(values[axis], highest)
            if status := self._write(self._output, first, len(axes), None, buffer):
                raise self._failure("writing", status)

    def disconnected(self) -> "Card":
        """A copy that runs the same code, to warm it up, but never calls the driver."""
        twin = copy.copy(self)
        twin._read = twin._write = lambda *_: 0
        return twin

    def close(self) -> None:
        while self._controls:
            self._library.TDaqCtrlBase_Dispose(self._controls.pop())
