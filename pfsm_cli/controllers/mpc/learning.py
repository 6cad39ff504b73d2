"""`--learn`: a layer around the MPC that corrects its targets for the error that repeats with the reference.

The learner is repetitive.py, or secant.py for a reference that repeats within a few samples. The angle that the
voltage limits cost is taken off the error, so saturation teaches nothing and nothing winds up.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.law import Ports
from pfsm_cli.control.settings import Tables
from pfsm_cli.controllers.mpc import receding_horizon as mpc
from pfsm_cli.controllers.mpc import repetitive, secant
from pfsm_cli.controllers.mpc.repetitive import Repetitive
from pfsm_cli.controllers.mpc.secant import Search
from pfsm_cli.controllers.mpc.settings import MpcSettings
from pfsm_cli.controllers.mpc.supervisor import LEARNING, WIDEBAND_LEARNING, Supervisor, is_settled, judge
from pfsm_cli.controllers.mpc.unconstrained import undisturbed_loop
from pfsm_cli.jit import ON_HOST, TINY, chosen_by_type, kernel_part, multiply
from pfsm_cli.rig import Rig

_CORRECTION_WEIGHT = 0.25  # in the error that is judged; where the mirror hardly answers, growth shows only there

Learner: TypeAlias = Repetitive | Search


class AntiWindup(NamedTuple):
    """A model of the angle that the voltage limits have cost: the undisturbed loop, driven by the lost voltage."""

    stepping: Array  # transposed: from `state` to `stepped`
    state: Array  # [memory; v]
    stepped: Array  # [memory; v; angle]
    voltage: Array  # these two are views of `stepped`
    angle: Array


class LearningLaw(NamedTuple):
    inner: mpc.MpcLaw
    learner: Learner
    anti_windup: AntiWindup
    errors: Array  # (sensors,): this tick's, less the angle lost to limits
    targets: Array  # (window + 1, sensors), corrected


def make_learner(settings: MpcSettings, tables: Tables, rig: Rig, period: float) -> Learner:
    """`period` is the reference's, in samples."""
    if settings.secant and (repeat := secant.short_repeat(period, rig.sensors)):
        return secant.make_search(tables, rig, repeat)
    return repetitive.make_repetitive(settings, tables, rig, period)


def parts_of(learner: Learner) -> list[int]:
    """Those that the supervisor judges."""
    return [LEARNING] if isinstance(learner, Search) else [LEARNING, WIDEBAND_LEARNING]


def make_learning(inner: mpc.MpcLaw, learner: Learner, tables: Tables, rig: Rig) -> LearningLaw:
    stepping = undisturbed_loop(tables)
    stepped = np.zeros(len(stepping))
    _, voltage, angle = np.split(stepped, [-rig.sensors - rig.actuators, -rig.sensors])
    anti_windup = AntiWindup(stepping.T.copy(), np.zeros(stepping.shape[1]), stepped, voltage, angle)
    targets = np.zeros(inner.observed.features.targets.shape)
    return LearningLaw(inner, learner, anti_windup, np.zeros(rig.sensors), targets)


@chosen_by_type({Repetitive: repetitive.learn, Search: secant.learn})
def _learn(learner: Learner, supervisor: Supervisor, errors: Array, counts: bool) -> None:
    """Go on to the next tick, and take in its errors if that one `counts`."""
    raise NotImplementedError("only kernels may call this")


@chosen_by_type({Repetitive: repetitive.correction, Search: secant.correction})
def _correction(learner: Learner, ahead: int, sensor: int) -> float:
    raise NotImplementedError("only kernels may call this")


@chosen_by_type({Repetitive: repetitive.hold, Search: secant.hold})
def _hold(learner: Learner) -> None:
    """Go on to the next tick, and keep the corrections and their phase."""
    raise NotImplementedError("only kernels may call this")


@kernel_part
def _step_anti_windup(anti_windup: AntiWindup) -> None:
    for i in range(len(anti_windup.state)):
        value = anti_windup.stepped[i]
        anti_windup.state[i] = value if abs(value) > TINY else 0.0
    multiply(anti_windup.stepping, anti_windup.state, anti_windup.stepped)


@kernel_part
def hold(law: LearningLaw, ports: Ports, skipped: int) -> int:
    _hold(law.learner)
    return mpc.hold(law.inner, ports, skipped)


@kernel_part
def step(law: LearningLaw, ports: Ports, skipped: int) -> int:
    angle, targets = ports.reading, ports.targets
    learner, supervisor, errors = law.learner, law.inner.supervisor, law.errors
    mpc.heed_upset(law.inner, ports)
    if ON_HOST:
        for _ in range(min(skipped, mpc.LONGEST_STALL)):
            _hold(learner)
            mpc.coast(law.inner)
    _step_anti_windup(law.anti_windup)
    has_reading = not ports.trust[0].is_blind
    for sensor in range(len(angle)):
        errors[sensor] = targets[0, sensor] - angle[sensor] - law.anti_windup.angle[sensor]
    _learn(learner, supervisor, errors, has_reading and is_settled(supervisor))
    if has_reading:
        cost = 0.0
        for sensor in range(len(angle)):
            cost += errors[sensor] ** 2 + (_CORRECTION_WEIGHT * _correction(learner, 0, sensor)) ** 2
        judge(supervisor, cost)
    for ahead in range(len(law.targets)):
        for sensor in range(len(angle)):
            law.targets[ahead, sensor] = targets[ahead, sensor] + _correction(learner, ahead, sensor)
    outcome = mpc.follow(law.inner, ports, law.targets)
    for index in range(len(ports.demand)):
        law.anti_windup.voltage[index] += mpc.lost_voltage(law.inner.observed, index)
    return outcome
