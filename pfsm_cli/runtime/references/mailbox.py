"""Memory through which another process steers the loop, with no lock and no system call on either side.

The sender fills a free slot and then raises the count, so the loop never sees half an order. It takes the newest.
"""

import mmap
from typing import NamedTuple

import numpy as np

from pfsm_cli import maxima
from pfsm_cli.arrays import Array
from pfsm_cli.runtime.recording.barrier import barrier

MOVE, LONE_MOVE, PLAY = range(3)  # kinds of order; a lone move is never taken for part of a stream
SLOTS = 1024  # the loop would have to stall in mid-read for this many orders to see one overwritten

_COUNTS = np.dtype(
    [
        ("sent", np.int64),  # orders so far; the newest is in slot `sent` modulo SLOTS
        ("taken", np.int64),  # the number of the one that the loop follows
        ("finished", np.int64),  # the number of the last one whose reference has come to its end
        ("finished_at", np.int64),  # the loop's slot when it did
        ("held", np.int64),  # whether the operator has opened the loop
    ]
)
_ORDER = np.dtype(
    [
        ("kind", np.int64),
        ("ticks", np.int64),  # for which to play
        ("rows", np.int64),  # of the table
        ("loop_start", np.int64),  # the row that follows the last one
    ]
)


class Mailbox(NamedTuple):
    counts: Array  # one record
    orders: Array  # (SLOTS,)
    set_points: Array  # (SLOTS, sensors), within the limits
    table: Array  # (rows, sensors), within the limits: the trajectory to play


def mailbox_bytes(sensors: int, table_rows: int = maxima.PLAYED_ROWS.most) -> int:
    """The table's pages cost no memory until they are used."""
    return _COUNTS.itemsize + SLOTS * _ORDER.itemsize + 8 * sensors * (SLOTS + table_rows)


def open_mailbox(sensors: int, memory: mmap.mmap | None = None) -> Mailbox:
    """With no `memory`, no other process sees it."""
    buffer = bytearray(mailbox_bytes(sensors, 1)) if memory is None else memory
    counts = np.ndarray(1, _COUNTS, buffer)
    orders = np.ndarray(SLOTS, _ORDER, buffer, counts.nbytes)
    angles = np.frombuffer(buffer, float, offset=counts.nbytes + orders.nbytes).reshape(-1, sensors)
    return Mailbox(counts, orders, angles[:SLOTS], angles[SLOTS:])


def _send(mailbox: Mailbox, order: tuple[int, int, int, int], set_point: Array) -> int:
    number = int(mailbox.counts["sent"][0]) + 1
    mailbox.orders[number % SLOTS] = order
    mailbox.set_points[number % SLOTS] = set_point
    barrier()
    mailbox.counts["sent"] = number
    return number


def send_set_point(mailbox: Mailbox, set_point: Array, lone: bool = False) -> int:
    """Returns the order's number."""
    return _send(mailbox, (LONE_MOVE if lone else MOVE, 0, 0, 0), set_point)


def send_hold(mailbox: Mailbox, is_held: bool) -> None:
    """Open the loop, or close it again. The reference goes on meanwhile."""
    mailbox.counts["held"] = is_held


def send_table(mailbox: Mailbox, table: Array, loop_start: int, ticks: int) -> int:
    """The loop must first have taken a set-point, so that it is not playing the table that this replaces."""
    mailbox.table[: len(table)] = table
    return _send(mailbox, (PLAY, ticks, len(table), loop_start), table[0])
