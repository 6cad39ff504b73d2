"""Advantech's DAQNavi library: its exports, structures and status codes."""

import ctypes
import sys
from ctypes import POINTER, c_double, c_int32, c_uint32, c_void_p, c_wchar_p
from typing import Any

from pfsm_cli.errors import DeviceError, describe

INSTANT_INPUT, INSTANT_OUTPUT = 1, 8
RANGES = {(0.0, 10.0): 7, (-10.0, 10.0): 1, (-5.0, 5.0): 2, (0.0, 5.0): 8}
WIRINGS = {"single-ended": 0, "differential": 1, "pseudo-differential": 2}
FIRST_ERROR = 0xC0000000  # non-zero codes below this are warnings

_INSTALL = "install Advantech's DAQNavi driver and SDK"
_BUSY = "close the program that is using the card"
_STATUSES = {
    0xA0000001: ("WarningParamOutOfRange", ""),
    0xA0000002: ("WarningPropValueOutOfRange", ""),
    0xA0000003: ("WarningPropValueNotSpted", ""),
    0xA0000004: ("WarningPropValueConflict", ""),
    0xA0000006: ("WarningPropPartialFailed", ""),
    0xA0000008: ("WarningFuncTimeout", ""),
    0xA000000C: ("WarningProfileNotValid", "check 'options.profile'"),
    0xE0000000: ("ErrorHandleNotValid", ""),
    0xE0000001: ("ErrorParamOutOfRange", "check the rig's channels and ranges"),
    0xE0000005: ("ErrorBufferIsNull", ""),
    0xE000000E: ("ErrorPropValueNotSpted", "check the rig's ranges and wiring"),
    0xE000000F: ("ErrorPrivilegeNotHeld", "check your access to the card, and 'options.access_mode'"),
    0xE0000010: ("ErrorPrivilegeNotAvailable", _BUSY),
    0xE0000011: ("ErrorDriverNotFound", _INSTALL),
    0xE0000012: ("ErrorDriverVerMismatch", "install a driver and SDK of the same version"),
    0xE0000014: ("ErrorDeviceNotOpened", ""),
    0xE0000015: ("ErrorDeviceNotExist", "check 'device' in the rig file against Advantech Navigator or `dndev`"),
    0xE0000019: ("ErrorFuncBusy", _BUSY),
    0xE000001C: ("ErrorDeviceIoTimeOut", ""),
    0xE000001E: ("ErrorFuncConflictWithBfdAi", _BUSY),
    0xE000001F: ("ErrorVrgNotAvailableInSeMode", "choose another 'sensor.range' or 'sensor.wiring'"),
    0xE000FFFF: ("ErrorUndefined", ""),
}


class DeviceInformation(ctypes.Structure):
    _fields_ = [("number", c_int32), ("mode", c_int32), ("module", c_int32), ("description", ctypes.c_wchar * 64)]


_TRANSFER = (c_uint32, [c_void_p, c_int32, c_int32, c_void_p, POINTER(c_double)])
_GET, _SET = (c_int32, [c_void_p]), (c_uint32, [c_void_p, c_int32])
# The names in the vendor's header are inline helpers; these are what the library exports.
_EXPORTS: dict[str, tuple[Any, list[Any]]] = {
    "TDaqCtrlBase_Create": (c_void_p, [c_int32]),
    "TDaqCtrlBase_setSelectedDevice": (c_uint32, [c_void_p, POINTER(DeviceInformation)]),
    "TDaqCtrlBase_Dispose": (None, [c_void_p]),
    "TAiCtrlBase_getChannels": (c_void_p, [c_void_p]),
    "TAoCtrlBase_getChannels": (c_void_p, [c_void_p]),
    "TArray_getLength": _GET,
    "TArray_getItem": (c_void_p, [c_void_p, c_int32]),
    "TAiChannel_getValueRange": _GET,
    "TAiChannel_setValueRange": _SET,
    "TAoChannel_getValueRange": _GET,
    "TAoChannel_setValueRange": _SET,
    "TAiChannel_getSignalType": _GET,
    "TAiChannel_setSignalType": _SET,
    "TInstantAiCtrl_ReadAny": _TRANSFER,
    "TInstantAoCtrl_WriteAny": _TRANSFER,
    "TDaqCtrlBase_LoadProfile": (c_uint32, [c_void_p, c_wchar_p]),
    "AdxEnumToString": (c_uint32, [c_wchar_p, c_int32, c_int32, c_wchar_p]),
}


def load_library(path: str | None) -> Any:
    if sys.platform == "win32":
        name, load = path or "biodaq.dll", lambda name: ctypes.WinDLL(name, winmode=0)  # 0: search PATH too
    else:
        name, load = path or "libbiodaq.so", ctypes.CDLL
    try:
        library = load(name)
        for export, (result, arguments) in _EXPORTS.items():
            function = getattr(library, export)
            function.restype, function.argtypes = result, arguments
    except (OSError, AttributeError) as error:
        raise DeviceError(
            f"{name} cannot be used ({describe(error)}); {_INSTALL} 4.x, or give its path as 'library' in the rig file."
        ) from error
    return library


def explain(library: Any, status: int) -> str:
    """A status code's name, and the remedy."""
    name, remedy = _STATUSES.get(status, ("", ""))
    if not name:
        text = ctypes.create_unicode_buffer(256)
        library.AdxEnumToString("ErrorCode", c_int32(status), len(text), text)
        name = text.value or "an unknown status"
    return f"{name} (0x{status:08X}); {remedy or 'check the card and its driver'}."
