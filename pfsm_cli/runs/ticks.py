"""A run has no row for a missed tick. Spectra and models need one for every tick."""

from typing import NamedTuple

import numpy as np

from pfsm_cli import maxima
from pfsm_cli.arrays import Array
from pfsm_cli.runs.run import Run


class Ticks(NamedTuple):
    """Counted from the first row."""

    of_rows: Array
    every: Array

    @property
    def latest_rows(self) -> Array:
        """For every tick, the row whose voltage was then held."""
        return np.searchsorted(self.of_rows, self.every, side="right") - 1

    def interpolated(self, values: Array, usable: Array | slice = slice(None)) -> Array:
        """From a row of `values` for each of the run's to one for every tick, through the `usable` ones."""
        return np.column_stack([np.interp(self.every, self.of_rows[usable], column) for column in values[usable].T])


def ticks_of(run: Run, rows: slice = slice(None), longest_gap: float | None = None) -> Ticks:
    """Longer gaps are shortened to `longest_gap` ticks. Without that, a run that spans too many ticks is refused."""
    run.check_whole()
    steps = np.diff(np.rint(run.read("time", rows) * run.rig.rate))
    of_rows = np.r_[0, np.cumsum(np.clip(steps, 1, longest_gap))]
    if longest_gap is None:
        maxima.SAMPLES.check(of_rows[-1], run.name)
    return Ticks(of_rows, np.arange(of_rows[-1] + 1))
