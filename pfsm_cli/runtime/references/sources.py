"""Where a tick's reference comes from. A table made beforehand is one kind of source; live.py has the other.

A source is a named tuple with a field `targets`, shape (rows, sensors), and a kernel listed in `_ADVANCES`. A live
source has PREVIEW + 1 rows, fills those that the law reads on every tick, and returns row 0.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numba.extending import overload

from pfsm_cli.arrays import Array
from pfsm_cli.control.controllers import PREVIEW
from pfsm_cli.jit import OPTIONS, kernel_part
from pfsm_cli.rig import Rig
from pfsm_cli.runtime.references.live import LiveSource, advance_live
from pfsm_cli.trajectories.trajectory import Trajectory


class Table(NamedTuple):
    """A trajectory. In open loop its rows are piezo volts, one per actuator."""

    targets: Array  # `rows` within the rig's limits, and extended by the preview
    rows: Array
    loop_start: int  # the row that follows the last one


Source: TypeAlias = Table | LiveSource


def make_table(trajectory: Trajectory, rig: Rig) -> Table:
    targets = trajectory.rows(0, len(trajectory.table) + PREVIEW + 1).astype(float)
    return Table(
        targets=targets if trajectory.is_voltage else np.clip(targets, *rig.angle_limits),
        rows=np.array(trajectory.table, dtype=float, order="C"),
        loop_start=trajectory.loop_start,
    )


@kernel_part
def _advance_table(table: Table, slot: int, inputs: Array, reference: Array) -> int:
    length = len(table.rows)
    row = slot
    if slot >= length:
        row = table.loop_start + (slot - length) % (length - table.loop_start)
    for column in range(len(reference)):
        reference[column] = table.rows[row, column]
    return row


_ADVANCES: dict[type, Any] = {Table: _advance_table, LiveSource: advance_live}


def advance(source: Source, slot: int, inputs: Array, reference: Array) -> int:
    """Go to the `slot`-th period since the start, and return the row of `source.targets` that is due now.

    At least PREVIEW rows follow that one. `inputs` are this tick's card volts, in the order of `Rig.input_channels`.
    `reference` is filled with what is in force, before any limit: the run records it.
    """
    raise NotImplementedError("only kernels may call this")


@overload(advance, jit_options=OPTIONS, strict=False)
def _chosen_when_compiling(source: Any, slot: Any, inputs: Any, reference: Any) -> Any:
    version = _ADVANCES[source.instance_class]
    return lambda source, slot, inputs, reference: version(source, slot, inputs, reference)
