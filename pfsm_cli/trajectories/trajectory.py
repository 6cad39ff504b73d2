"""A sampled signal that can be followed for any length of time in constant memory."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.errors import InputError


@dataclass(frozen=True, eq=False)
class Trajectory:
    """`samples` ticks of reference angle, or of open-loop piezo voltage if `is_voltage`.

    Past the end of `table`, a periodic trajectory starts it again and any other holds its last row.
    """

    name: str
    table: Array  # (rows, axes)
    samples: int
    rate: float  # Hz
    unit: str
    is_voltage: bool = False
    period: float | None = None  # in samples, not always whole; `table` is then a whole number of periods
    description: dict[str, Any] = field(default_factory=dict)  # the settings that it was made from
    recipe: dict[str, Any] | None = None  # for a shape with no stated rate: those, and what its rig filled in

    def __post_init__(self) -> None:
        table = np.asarray(self.table, dtype=float)
        if not (table.ndim in (1, 2) and table.size and np.isfinite(table).all()):
            raise InputError(f"the trajectory '{self.name}' needs finite numbers, in a row per tick; mend its values.")
        object.__setattr__(self, "table", table.reshape(len(table), -1))

    @property
    def axes(self) -> int:
        return self.table.shape[1]

    @property
    def duration(self) -> float:
        return self.samples / self.rate

    @property
    def loop_start(self) -> int:
        """The row that follows the last one."""
        return 0 if self.period else len(self.table) - 1

    def rows(self, start: int, count: int) -> Array:
        """Shape (count, axes), from tick `start`."""
        ticks = np.arange(start, start + count)
        return self.table[ticks % len(self.table) if self.period else np.minimum(ticks, self.loop_start)]
