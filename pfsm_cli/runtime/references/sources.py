"""Where a tick's reference comes from. A table made beforehand is one kind of source; live.py has the other.

A source is a named tuple with a field `targets`, and a kernel that goes to a slot. That fills the reference in force,
before any limit, and returns the row of `targets` that is due now. All the rows that the law reads follow it.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.controllers import PREVIEW
from pfsm_cli.jit import kernel, kernel_part
from pfsm_cli.pinned import Bound, Pinned, unpin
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
def _advance_table(table: Table, slot: int, reference: Array) -> int:
    length = len(table.rows)
    row = slot
    if slot >= length:
        row = table.loop_start + (slot - length) % (length - table.loop_start)
    for column in range(len(reference)):
        reference[column] = table.rows[row, column]
    return row


@kernel_part
def _copy_from(row: int, targets: Array, preview: Array) -> None:
    for ahead in range(len(preview)):
        for column in range(preview.shape[1]):
            preview[ahead, column] = targets[row + ahead, column]


@kernel
def _preview_table(pinned: Pinned[Any], slot: int) -> int:
    table, _, reference, preview = unpin(pinned)
    _copy_from(_advance_table(table, slot, reference), table.targets, preview)
    return 0


@kernel
def _preview_live(pinned: Pinned[Any], slot: int) -> int:
    source, inputs, reference, preview = unpin(pinned)
    _copy_from(advance_live(source, slot, inputs, reference), source.targets, preview)
    return int(source.mailbox.counts[0].held)


def bind_source(source: Source, inputs: Array, reference: Array, preview: Array) -> Bound:
    """A call with a slot fills `reference` and `preview` for it, and returns whether the operator holds the loop.

    `inputs` are that tick's card volts.
    """
    return Bound(_preview_table if isinstance(source, Table) else _preview_live, (source, inputs, reference, preview))
