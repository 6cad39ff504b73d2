"""What a kind of input is to the rest of pfsm. As it stands here, it is a rig's `NAME: {channels, range}`, in volts."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pfsm_cli import maxima
from pfsm_cli.arrays import Array
from pfsm_cli.files.fields import Fields

if TYPE_CHECKING:
    from pfsm_cli.rig import Rig

MOST_CHANNEL = 1023


@dataclass(frozen=True)
class Channels:
    channels: tuple[int, ...]
    range: tuple[float, float]  # card V


class Wires(NamedTuple):
    """Of one kind, on one rig."""

    channels: tuple[int, ...]
    range: tuple[float, float]  # card V
    labels: list[str]  # of each, in messages and tables
    idle: float | Array  # what they read with a lit beam at rest in the middle of the sensor
    unit: str = "V"


def read_channels(fields: Fields, default: tuple[int, ...] = ()) -> tuple[int, ...]:
    channels = np.asarray(fields.array("channels", (None,), default))
    if np.isscalar(fields.values.get("channels")) and channels[0]:
        fields.reject("channels", "that may be a count or a channel, so list their numbers, as in [0, 1] or [2]")
    maxima.AXES.check(len(channels), fields.source)
    on_card = all(channel % 1 == 0 and 0 <= channel <= MOST_CHANNEL for channel in channels)
    if not (on_card and 0 < len(channels) == len(set(channels))):
        fields.reject("channels", "give one channel number per axis, each different")
    return tuple(int(channel) for channel in channels)


def free_channels(fields: Fields, rig: "Rig") -> Channels:
    """Their range is the sensor's, unless given."""
    channels = read_channels(fields)
    if rig.input_channels.keys() & channels:
        fields.reject("channels", "give ones that nothing else is on")
    return Channels(channels, fields.interval("range", rig.sensor.range))


@dataclass(frozen=True)
class InputKind:
    name: str  # of its signal and its dataset
    key: str = ""  # in a rig file, if that is not its name
    is_recorded: bool = True
    is_needed: bool = False  # whether a tick has no reading without it

    def parsed(self, top: Fields, rig: "Rig") -> "Rig":
        """The rig, with what its file says of this kind."""
        if self.name not in top:
            return rig
        section = free_channels(top.section(self.name, ["channels", "range"]), rig)
        if self.name in vars(rig):
            return replace(rig, **{self.name: section})  # type: ignore[arg-type]
        return replace(rig, more_inputs=rig.more_inputs | {self.name: section})

    def wires(self, rig: "Rig") -> Wires | None:
        section = vars(rig).get(self.name) or rig.more_inputs.get(self.name)
        if not section:
            return None
        labels = [f"{self.name}_{number}" for number in range(1, len(section.channels) + 1)]
        return Wires(section.channels, section.range, labels, idle=sum(section.range) / 2)

    def block(self, rig: "Rig", signals: dict[str, Array]) -> tuple[Any, ...] | None:
        """A kernel and its state, for after the sensors are scaled. It returns whether there is no beam to read."""
        return None
