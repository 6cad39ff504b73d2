"""A table that was made beforehand, as the tick's source of the reference. live.py has the other kind."""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.bound import Bound
from pfsm_cli.jit import kernel_part
from pfsm_cli.rig import Rig
from pfsm_cli.trajectories.trajectory import Trajectory


class Table(NamedTuple):
    """In open loop its rows are piezo volts, one per actuator."""

    rows: Array
    limited: Array  # `rows` within the rig's limits, and extended by the preview
    loop_start: int  # the row that follows the last one


@kernel_part
def _advance(table: Table, reference: Array, targets: Array, slot: int) -> int:
    length = len(table.rows)
    row = slot
    if slot >= length:
        row = table.loop_start + (slot - length) % (length - table.loop_start)
    for column in range(len(reference)):
        reference[column] = table.rows[row, column]
    for ahead in range(len(targets)):
        for column in range(targets.shape[1]):
            targets[ahead, column] = table.limited[row + ahead, column]
    return 0


def bind_table(trajectory: Trajectory, rig: Rig, reference: Array, targets: Array) -> Bound:
    rows = np.array(trajectory.table, dtype=float, order="C")
    extended = trajectory.rows(0, len(rows) + len(targets)).astype(float)
    if trajectory.is_voltage:
        return Bound(_advance, Table(rows, extended, trajectory.loop_start), reference[:0], targets)
    table = Table(rows, np.clip(extended, *rig.angle_limits), trajectory.loop_start)
    return Bound(_advance, table, reference, targets)
