"""The small interface that every card offers the loop, and how one is opened by name."""

import abc
import contextlib
import importlib
import numbers
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Protocol

from pfsm_cli import maxima
from pfsm_cli.arrays import Array
from pfsm_cli.errors import DeviceError, InputError, PfsmError, describe, suggest
from pfsm_cli.files.users_code import imported
from pfsm_cli.model.mirror import same_rate
from pfsm_cli.rig import Rig

CARDS = {"pcie1810": "PCIE-1810,BID#0", "nidaq": "Dev1"}  # and the device of each, if the rig names none


class Device(Protocol):
    """A device may also have `self_paced`: if true it keeps time, and the loop never waits on the clock.

    Such a device may have `set_rate(hz)` too, by which it keeps the nearest rate that it can, and returns that.
    """

    def read(self) -> Sequence[float] | Array:
        """The input voltages: one per sensor, then the rig's reference and intensity inputs, if it has them."""

    def write(self, volts: Array) -> None:
        """Set the command voltages, one per actuator."""

    def close(self) -> None:
        """Called once, after parking, however the run ends."""


class ClockedCard(abc.ABC):
    """A card of pfsm's own whose clock paces the loop while `self_paced` is true."""

    self_paced: bool
    present_outputs: Array | None = None  # card V when it was opened, if it can read them

    @abc.abstractmethod
    def wait(self) -> bool:
        """Wait for the next clock edge, and say whether one had already passed."""

    @abc.abstractmethod
    def prepare_parking(self) -> None:
        """Make writing work even if the clock has stopped."""


def keeps_own_time(device: Device) -> bool:
    """Whether it is a self-paced plug-in, whose ticks have no deadlines that pfsm knows of."""
    return bool(getattr(device, "self_paced", False)) and not isinstance(device, ClockedCard)


def check_name(name: str) -> None:
    if name not in ("sim", *CARDS) and not all(part for part in name.partition(":")):
        raise InputError(f"--hw: '{name}' is unknown; {suggest(name, ['sim', *CARDS, 'MODULE:FACTORY'])}")


def _make_plugin(name: str, rig: Rig) -> Device:
    device: Device = imported(name, "--hw")(dict(rig.options))
    missing = [member for member in ("read", "write", "close") if not callable(getattr(device, member, None))]
    if missing:
        raise InputError(f"--hw {name}: its device has no {missing[0]}(); it needs read, write and close.")
    return device


def _set_rate(device: Device, name: str, rate: float) -> float | None:
    """None if the device's rate cannot be set."""
    if not (keeps_own_time(device) and (set_rate := getattr(device, "set_rate", None))):
        return None
    kept = set_rate(rate)
    if not (isinstance(kept, numbers.Real) and 1 <= float(kept) <= maxima.RATE.most):
        raise InputError(f"--hw {name}: its set_rate({rate:g}) gave {kept!r}; it must return the rate in Hz.")
    return float(kept)


def _open_plugin(name: str, rig: Rig, any_rate: bool) -> Device:
    with contextlib.ExitStack() as unless_fit:
        device = _make_plugin(name, rig)
        unless_fit.callback(device.close)
        kept = _set_rate(device, name, rig.rate)
        if kept and not (any_rate or same_rate(kept, rig.rate)):
            raise InputError(
                f"--hw {name}: it keeps {kept:g} Hz when asked for {rig.rate:g}; make that the rig's rate, or let "
                "`pfsm commission --rate auto` choose one."
            )
        unless_fit.pop_all()
    return device


@contextlib.contextmanager
def _opening(name: str) -> Iterator[None]:
    check_name(name)
    try:
        yield
    except PfsmError:
        raise
    except Exception as error:
        raise DeviceError(
            f"--hw {name}: could not be opened ({describe(error)}); check the card and the rig file."
        ) from error


def nearest_rates(device: Device, name: str, rig: Rig, wanted: list[float]) -> list[float] | None:
    """What a self-paced plug-in would keep for each rate: the rig's, if it cannot be set. None for any other device."""
    with _opening(name):
        return [_set_rate(device, name, rate) or rig.rate for rate in wanted] if keeps_own_time(device) else None


def open_device(name: str, rig: Rig, any_rate: bool = False, to_park: bool = False) -> Device:
    """Open a card or a MODULE:FACTORY plug-in, without moving any output.

    A card that is reopened only `to_park` gets no clock, and none of the options that may reset its outputs.
    """
    with _opening(name):
        if name not in CARDS:
            return _open_plugin(name, rig, any_rate or to_park)
        if rig.sensor.pixels:
            raise InputError(f"{name} reads volts; remove 'sensor.pixels' from the rig, or use a camera's plug-in.")
        binding = importlib.import_module(f"pfsm_cli.devices.{name}")
        if to_park:
            rig = replace(rig, options=binding.parking_options(rig.options))
        card: Device = binding.Card(rig)
        return card
