"""What a law is to the tick: its state, and a step that reads and fills `Ports`."""

from collections.abc import Callable
from typing import Any, NamedTuple

from pfsm_cli.arrays import Array


class Trust:
    """What the guards make of this tick's reading."""

    is_blind: bool  # there is none, and the guards' estimate stands in for it
    is_upset: bool  # as by a knock, so that nothing should be learnt from it


class Ports(NamedTuple):
    reading: Array  # (sensors,), in their units
    targets: Array  # (ticks ahead + 1, sensors): the reference from this tick on, within the limits
    trust: Array  # one `Trust`
    voltage: Array  # (actuators,), piezo V, as last written
    demand: Array  # the same, for the law to fill
    gain: Array  # (sensors,): the mirror's gain over the model's, if the law estimates it


Step = Callable[[Any, Ports, int], int]  # from the state, the ports and the ticks that were missed, to an outcome


class Law(NamedTuple):
    """Fresh for each run. A kernel's `state` is a named tuple of arrays and numbers."""

    state: Any
    step: Step
    hold: Step | None = None  # in its place while the loop is open, for a law with a model to keep up
    before: "Law | None" = None  # a layer that steps first, and returns zero
