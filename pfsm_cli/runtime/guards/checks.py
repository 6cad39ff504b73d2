"""All the guards of a run, and its two checks that need no reading: the amplifier's current, and the deadlines."""

import math
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.control.plan import Plan
from pfsm_cli.jit import TINY, kernel_part, records
from pfsm_cli.rig import Rig
from pfsm_cli.runtime.guards import faults
from pfsm_cli.runtime.guards.dither import Dither, make_dither
from pfsm_cli.runtime.guards.drives import Drive, make_drives
from pfsm_cli.runtime.guards.limit_cycle import LimitCycle
from pfsm_cli.runtime.guards.open_loop import OpenLoop, make_open_loop
from pfsm_cli.runtime.guards.oscillation import make_motions, tick_weight
from pfsm_cli.runtime.guards.prediction import Prediction, make_prediction, static_gain, travel
from pfsm_cli.runtime.guards.probe import Probe, make_probe
from pfsm_cli.runtime.guards.status import Status
from pfsm_cli.runtime.guards.validation import make_witnesses

_COASTING = 0.025  # s
_LARGE_RESIDUAL = 0.5  # of the travel to one side
_PATIENCE = 0.4  # of `limits.unanswered`: so much suspicion opens the loop
_STEERING = 2.5  # half ranges per s


class Guards(NamedTuple):
    status: Array  # one `Status`
    prediction: Prediction
    witnesses: Array  # one `Witness` per sensor
    angles: Array  # one `Motion` per sensor
    targets: Array  # likewise
    drives: Array  # one `Drive` per actuator
    probe: Probe
    dither: Dither
    limit_cycle: Array  # one `LimitCycle`
    open_loop: OpenLoop
    is_closed: bool
    large_residuals: Array  # (sensors,)
    steering: Array  # (actuators, sensors): the voltages' change per tick that moves one reading at `_STEERING`
    large_error: float
    most_oscillation: float  # rms
    most_travel: float  # piezo V per tick
    weight: float  # of one tick, in what is meant by "lately"
    second: float  # these are in ticks
    coasting: float
    patience: float
    most_waited: float
    most_missed: float


def make_guards(rig: Rig, plan: Plan | None) -> Guards:
    """With no plan, the run is open loop."""
    limits, model = rig.limits, plan.model if plan else None
    gain, weight = static_gain(rig, model), tick_weight(rig.rate)
    is_unstable = plan is not None and plan.review.get("stable") is False
    return Guards(
        status=records(Status),
        prediction=make_prediction(rig, model),
        witnesses=make_witnesses(rig, plan is not None),
        angles=make_motions(rig.sensors, rig.rate),
        targets=make_motions(rig.sensors, rig.rate),
        drives=make_drives(rig, gain),
        probe=make_probe(rig, model, gain),
        dither=make_dither(rig, plan),
        limit_cycle=records(LimitCycle, weight=weight, only_warns=is_unstable),
        open_loop=make_open_loop(rig),
        is_closed=plan is not None,
        large_residuals=_LARGE_RESIDUAL * travel(rig, model),
        steering=np.ascontiguousarray(np.linalg.pinv(gain * np.ptp(rig.voltage_range) / 2) * _STEERING / rig.rate),
        large_error=float(limits.runaway),
        most_oscillation=float(limits.oscillation),
        most_travel=min(rig.most_travel, 2 * float(np.ptp(rig.voltage_range))),  # finite, for the C
        weight=weight,
        second=float(rig.rate),
        coasting=max(_COASTING * rig.rate, 5.0) if plan else 0.0,
        patience=max(_PATIENCE * limits.unanswered * rig.rate, 4.0),
        most_waited=float(limits.lost * rig.rate),
        most_missed=float(limits.missed * rig.rate),
    )


def explain(guards: Guards, fault: int, rig: Rig) -> str:
    status = guards.status[0]
    on_actuator = fault in (faults.BAD_COMMAND, faults.CURRENT, faults.DEAD_ACTUATOR)
    names = axis_names(rig.actuators) if on_actuator else rig.input_names
    limit = "lost" if fault == status["verdict"] else "frozen" if fault == faults.FROZEN else "railed"
    is_off_camera = fault == faults.BAD_READING and rig.sensor.pixels and status["culprit"] < rig.sensors
    message = faults.OFF_THE_CAMERA + " ({limit})" if is_off_camera else faults.MESSAGES[fault]
    return message.format(axis=names[min(status["culprit"], len(names) - 1)], limit=f"limits.{limit}")


def fault_at_end(guards: Guards, rig: Rig) -> int:
    """A run too short for `limits.lost` is not complete if it ends in lasting trouble. A shutter may end one."""
    status = guards.status[0]
    is_lasting = status["waited"] > rig.limits.railed * rig.rate and status["verdict"] != faults.NO_BEAM
    return int(status["verdict"]) if is_lasting else faults.SAFE


@kernel_part
def check_deadlines(guards: Guards, skipped: int) -> int:
    status: Status = guards.status[0]
    status.missed = max(1 - (1 + skipped) / guards.second, 0.0) * status.missed + skipped + TINY
    return faults.MISSED if status.missed > guards.most_missed else faults.SAFE


@kernel_part
def check_command(guards: Guards, actuator: int, change: float) -> int:
    """`change` is in piezo V. Mean current is capacitance times the mean |change| per second, over two."""
    drive: Drive = guards.drives[actuator]
    drive.travel += guards.weight * (abs(change) + TINY - drive.travel)
    if math.isfinite(change) and drive.travel <= guards.most_travel:
        return faults.SAFE
    guards.status[0].culprit = actuator
    return faults.CURRENT if math.isfinite(change) else faults.BAD_COMMAND
