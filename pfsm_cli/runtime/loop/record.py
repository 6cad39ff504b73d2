"""A tick's last step, after the write: its signals become a row of the ring."""

from pfsm_cli.arrays import Array
from pfsm_cli.bound import Bound
from pfsm_cli.jit import fence, kernel_part
from pfsm_cli.runtime.recording.ring import Ring


@kernel_part
def _record(signals: Array, rows: Array, counts: Array, slot: int) -> int:
    count = counts[0]
    row = rows[count.recorded & (len(rows) - 1)]
    for column in range(len(signals)):
        row[column] = signals[column]
    fence()
    count.recorded += 1
    return len(rows) if count.disk_full else int(count.recorded - count.saved)


def bind_record(ring: Ring) -> Bound:
    """Its result is how many rows wait to be saved."""
    return Bound(_record, ring.signals.row, ring.rows, ring.counts)
