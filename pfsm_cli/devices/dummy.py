"""Devices that are connected to nothing, for warming the loop up between ticks."""

from pfsm_cli.arrays import Array
from pfsm_cli.devices import pcie1810
from pfsm_cli.devices.device import Device
from pfsm_cli.rig import Rig


class _Dummy:
    def __init__(self, rig: Rig) -> None:
        self._volts = rig.idle_inputs.tolist()

    def read(self) -> list[float]:
        return list(self._volts)

    def write(self, volts: Array) -> None:
        volts.tolist()

    def close(self) -> None:
        """There is nothing to release."""


def dummy_for(device: Device, rig: Rig) -> Device:
    return device.disconnected() if isinstance(device, pcie1810.Card) else _Dummy(rig)
