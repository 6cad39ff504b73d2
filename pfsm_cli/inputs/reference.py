"""`reference`: inputs that carry a live reference. runtime/references/live.py follows them."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.files.fields import Fields
from pfsm_cli.inputs.kind import Channels, InputKind, Wires, free_channels

if TYPE_CHECKING:
    from pfsm_cli.rig import Rig

Angles = tuple[tuple[float, ...], ...]  # for each sensor, at the two ends of a range


@dataclass(frozen=True)
class Reference(Channels):
    """One per sensor and in its unit: `range` volts stand for `angles`."""

    angles: Angles

    @property
    def scale(self) -> Array:
        return scale_of(np.array(self.range), self.angles)


def scale_of(raw_range: Array, angles: Angles) -> Array:
    """Shape (2, sensors): angle = row 0 + row 1 * what the device gives."""
    low, high = raw_range
    at_low, at_high = np.array(angles).T
    slope = (at_high - at_low) / (high - low)
    return np.array([at_low - slope * low, slope])


def read_angles(fields: Fields, sensors: int, default: Angles) -> Angles:
    angles = np.asarray(fields.array("angles", (None, 2), default))
    if len(angles) not in (1, sensors) or (angles[:, 0] == angles[:, 1]).any():
        fields.reject("angles", "give the two different angles at the ends of 'range', once or per axis")
    return tuple(map(tuple, np.resize(angles, (sensors, 2)).tolist()))


class _Kind(InputKind):
    def parsed(self, top: Fields, rig: "Rig") -> "Rig":
        if "reference" not in top:
            return rig
        fields = top.section("reference", ["channels", "range", "angles"])
        wired = free_channels(fields, rig)
        if len(wired.channels) != rig.sensors:
            fields.reject("channels", f"give {rig.sensors}, one per sensor")
        angles = read_angles(fields, rig.sensors, rig.sensor.angles)
        return replace(rig, reference=Reference(wired.channels, wired.range, angles))

    def wires(self, rig: "Rig") -> Wires | None:
        labels, own = [f"{name} reference" for name in axis_names(rig.sensors)], rig.reference
        return Wires(own.channels, own.range, labels, idle=sum(own.range) / 2) if own else None


KIND = _Kind("reference_input", key="reference", is_recorded=False, is_needed=True)
