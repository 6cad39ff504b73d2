"""A summary of each second of a run, which `run --keep` stores in place of most samples. Row k is of second k."""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.rig import Rig
from pfsm_cli.runs import outcomes, states


class History(NamedTuple):
    """The datasets of `/history`. Errors are the reference less the reading, over the ticks that are scored."""

    outcomes: Array  # (seconds, outcomes): ticks of each
    states: Array  # likewise
    scored: Array  # (seconds, 1): ticks that had a reading, and that the operator did not hold
    angle: Array  # (seconds, sensors): the mean reading
    reference_rms: Array
    error_rms: Array
    error_peak: Array  # (seconds, sensors + 1): of each sensor, and then of the error's length
    voltage: Array  # (seconds, actuators): the mean
    voltage_low: Array
    voltage_high: Array

    @property
    def readings(self) -> Array:
        """How many were scored in each second."""
        return self.scored[:, 0]

    @property
    def lit(self) -> Array:
        """How many there were in each second."""
        return self.outcomes.sum(axis=1) - self.outcomes[:, outcomes.BLOCKED]


def start_columns(rig: Rig) -> dict[str, int | slice]:
    """Of `/start`, which has each tick of the seconds in which a skip most often ends."""
    middle = 3 + rig.sensors
    return {"time": 0, "outcome": 1, "state": 2, "reference": slice(3, middle), "angle": slice(middle, None)}


def start_width(rig: Rig) -> int:
    return 3 + 2 * rig.sensors


def history_widths(rig: Rig) -> dict[str, int]:
    counts = (len(outcomes.NAMES), len(states.NAMES), 1)
    return dict(zip(History._fields, (*counts, *[rig.sensors] * 3, rig.sensors + 1, *[rig.actuators] * 3), strict=True))


def _tally(columns: dict[str, Array], rows: slice) -> History:
    """With sums in place of means, and sums of squares in place of rms values."""
    outcome, voltage = columns["outcome"][rows].astype(int), columns["voltage"][rows].T.copy()
    is_read = outcome != outcomes.BLOCKED
    is_scored = is_read & (columns["state"][rows] != states.HELD)
    angle = np.ascontiguousarray(columns["angle"][rows].T * is_read)
    reference = np.ascontiguousarray(columns["reference"][rows].T * is_scored)
    squares = (reference - angle * is_scored) ** 2
    return History(
        outcomes=np.bincount(outcome, minlength=len(outcomes.NAMES)),
        states=np.bincount(columns["state"][rows].astype(int), minlength=len(states.NAMES)),
        scored=is_scored.sum(keepdims=True),
        angle=angle.sum(axis=1),
        reference_rms=(reference**2).sum(axis=1),
        error_rms=squares.sum(axis=1),
        error_peak=np.sqrt(np.append(squares.max(axis=1), squares.sum(axis=0).max())),
        voltage=voltage.sum(axis=1),
        voltage_low=voltage.min(axis=1),
        voltage_high=voltage.max(axis=1),
    )


def _merged(first: History, second: History) -> History:
    extremes = {"error_peak": np.maximum, "voltage_low": np.minimum, "voltage_high": np.maximum}
    return History(
        *(extremes.get(name, np.add)(*pair) for name, *pair in zip(History._fields, first, second, strict=True))
    )


class Summariser:
    def __init__(self) -> None:
        self._tallies: dict[int, History] = {}  # by second, of those that are not saved whole

    def add(self, columns: dict[str, Array]) -> None:
        seconds = columns["time"].astype(int)
        starts = np.flatnonzero(np.diff(seconds, prepend=-1)).tolist()
        for start, end in zip(starts, [*starts[1:], len(seconds)], strict=True):
            second, tally = int(seconds[start]), _tally(columns, slice(start, end))
            self._tallies[second] = _merged(self._tallies[second], tally) if second in self._tallies else tally

    def take(self) -> tuple[list[int], History]:
        """The seconds that have changed, and their rows. The last is given again next time, as it may yet grow."""
        seconds = list(self._tallies)
        sums = History(*map(np.array, zip(*self._tallies.values(), strict=True)))
        self._tallies = {seconds[-1]: self._tallies[seconds[-1]]}
        readings = np.maximum(sums.readings, 1)[:, None]
        return seconds, sums._replace(
            angle=sums.angle / np.maximum(sums.lit, 1)[:, None],
            reference_rms=np.sqrt(sums.reference_rms / readings),
            error_rms=np.sqrt(sums.error_rms / readings),
            voltage=sums.voltage / sums.outcomes.sum(axis=1, keepdims=True),
        )
