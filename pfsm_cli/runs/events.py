"""A run's events: each change of the loop's state, with its time and cause."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.rig import Rig
from pfsm_cli.runs import causes, states

FIELDS = ("time", "state", "cause", "culprit")  # of a row of `/events`
_OF_A_SENSOR = (causes.NOT_A_NUMBER, causes.AT_THE_RAIL, causes.JUMP, causes.UNEXPLAINED)


class Event(NamedTuple):
    """The loop entered `state` at `time`, in s. `cause` and `axis` are empty where there is none."""

    time: float
    state: str
    cause: str
    axis: str

    @property
    def what(self) -> str:
        why = ", ".join(filter(None, [self.cause, self.axis]))
        return f"{self.state} ({why})" if why else self.state

    def __str__(self) -> str:
        return f"{self.time:.3f} s: {self.what}"


def find_changes(columns: dict[str, Array], before: float = states.TRACKING) -> Array:
    """Rows of FIELDS, from the loop's rows by name. `before` is the state of the row before those."""
    changed = np.flatnonzero(np.diff(columns["state"], prepend=before))
    return np.column_stack([columns[name][changed] for name in FIELDS])


def name_events(changes: Any, rig: Rig) -> list[Event]:
    inputs, actuators = dict(enumerate(rig.input_names)), dict(enumerate(axis_names(rig.actuators)))
    culprits = dict.fromkeys(_OF_A_SENSOR, inputs) | {causes.AT_A_LIMIT: actuators}
    return [
        Event(time, states.NAMES.get(state, "?"), causes.NAMES.get(cause, "?"), culprits.get(cause, {}).get(place, ""))
        for time, state, cause, place in np.asarray(changes).tolist()
    ]


def events_note(events: list[Event]) -> str | None:
    """How often each kind of trouble came, and when it last did."""
    troubles = [event for event in events if event.state != states.NAMES[states.TRACKING]]
    latest = {event.what: event.time for event in troubles}
    told = [
        f"{what} at {latest[what]:.3f} s" if count == 1 else f"{what} {count} times, last at {latest[what]:.3f} s"
        for what, count in Counter(event.what for event in troubles).items()
    ]
    return f"the loop was {'; '.join(told)}" if told else None
