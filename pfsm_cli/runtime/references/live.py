"""A reference that is not known in advance: the card's analogue inputs, or orders from another process.

One type serves both, so that a plan's loop is compiled once for all live references.
"""

import math
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.bound import Bound
from pfsm_cli.control.following.extrapolation import Extrapolator, extrapolate, make_extrapolator
from pfsm_cli.control.following.shaping import Shaper, aim, has_arrived, make_shaper, pass_time, rest_at, shape
from pfsm_cli.control.plan import Plan
from pfsm_cli.jit import clamp, fence, kernel_part, records
from pfsm_cli.rig import Rig
from pfsm_cli.runs.signals import Signals
from pfsm_cli.runtime.references.mailbox import LONE_MOVE, PLAY, SLOTS, Mailbox

_HUGE = 1e30  # V


class Following:
    is_analog: bool
    ahead: int  # rows of preview that the law reads
    next_slot: int
    is_playing: bool
    play_start: int  # the slot of the table's first row


class LiveSource(NamedTuple):
    inputs: Array  # card V
    targets: Array  # (ahead + 1, sensors)
    following: Array  # one `Following`
    scale: Array  # `Reference.scale`
    extrapolator: Extrapolator
    shaper: Shaper
    mailbox: Mailbox
    order: Array  # a copy of the one that is being followed


def extrapolator_for(plan: Plan, rig: Rig) -> Extrapolator:
    resolution = np.ptp((rig.reference or rig.sensor).angles, axis=1) / 2**rig.sensor.bits
    return make_extrapolator(plan.ticks_ahead, resolution, rig.angle_limits)


def bind_live(
    plan: Plan, rig: Rig, resting: Array, mailbox: Mailbox, is_analog: bool, signals: Signals, targets: Array
) -> Bound:
    """Until the first order, the reference is at the angles `resting`."""
    source = LiveSource(
        inputs=signals["reference_input"],
        targets=targets,
        following=records(Following, is_analog=is_analog, ahead=plan.ticks_ahead),
        scale=rig.reference.scale if rig.reference else rig.sensor_scale,
        extrapolator=extrapolator_for(plan, rig),
        shaper=make_shaper(plan.model, rig, plan.ticks_ahead, resting),
        mailbox=mailbox,
        order=np.zeros(1, mailbox.orders.dtype),
    )
    return Bound(_advance, source, signals["reference"])


@kernel_part
def _follow_inputs(source: LiveSource, skipped: int, reference: Array) -> None:
    for sensor in range(len(reference)):
        volts = source.inputs[sensor]
        if math.fabs(volts) < _HUGE:  # one that is lost leaves the reference as it was
            reference[sensor] = source.scale[0, sensor] + source.scale[1, sensor] * volts
    extrapolate(source.extrapolator, reference, skipped, source.targets)


@kernel_part
def _take_order(source: LiveSource, slot: int) -> None:
    following: Following = source.following[0]
    mailbox, counts = source.mailbox, source.mailbox.counts[0]
    number = counts.sent
    if number == counts.taken:
        return
    fence()
    source.order[0] = mailbox.orders[number % SLOTS]
    kind = source.order[0].kind
    following.is_playing = kind == PLAY
    if following.is_playing:
        following.play_start = slot + following.ahead  # so that the law sees its start coming
    else:
        aim(source.shaper, mailbox.set_points[number % SLOTS], kind == LONE_MOVE)
    counts.taken = number


@kernel_part
def _play(source: LiveSource, slot: int) -> bool:
    """Fill the targets from the table, and say whether its last tick has come."""
    following: Following = source.following[0]
    order = source.order[0]
    for ahead in range(following.ahead + 1):
        row = int(clamp(slot + ahead - following.play_start, 0, order.ticks - 1))
        if row >= order.rows:
            row = order.loop_start + (row - order.rows) % (order.rows - order.loop_start)
        for sensor in range(source.targets.shape[1]):
            source.targets[ahead, sensor] = source.mailbox.table[row, sensor]
    rest_at(source.shaper, source.targets[0])
    return slot - following.play_start >= order.ticks - 1


@kernel_part
def _follow_orders(source: LiveSource, slot: int, skipped: int, reference: Array) -> None:
    pass_time(source.shaper, 1 + skipped)
    _take_order(source, slot)
    if source.following[0].is_playing:
        is_finished = _play(source, slot)
    else:
        shape(source.shaper, source.targets)
        is_finished = has_arrived(source.shaper)
    counts = source.mailbox.counts[0]
    if is_finished and counts.finished != counts.taken:
        counts.finished_at = slot
        fence()
        counts.finished = counts.taken
    for sensor in range(len(reference)):
        reference[sensor] = source.targets[0, sensor]


@kernel_part
def _advance(source: LiveSource, reference: Array, slot: int) -> int:
    following: Following = source.following[0]
    skipped = slot - following.next_slot
    following.next_slot = slot + 1
    if following.is_analog:
        _follow_inputs(source, skipped, reference)
    else:
        _follow_orders(source, slot, skipped, reference)
    return int(source.mailbox.counts[0].held)
