"""From a plan's settings to its law, and the one `step` through which the loop calls any law.

A law is a named tuple of arrays and numbers: the constants and the changing state of one run. Learning and adapting
are layers around the MPC, each with the law that it wraps as `inner`.
"""

from dataclasses import replace
from typing import TypeAlias, get_args

from pfsm_cli import maxima
from pfsm_cli.arrays import Array
from pfsm_cli.control import open_loop
from pfsm_cli.control.baselines import dim, fxvsnlms, pid, spsasmc
from pfsm_cli.control.baselines.settings import DimSettings, LmsSettings, PidSettings, SlidingSettings
from pfsm_cli.control.mpc import adaptation, learning, supervisor
from pfsm_cli.control.mpc import law as mpc
from pfsm_cli.control.mpc.gain_tracking import estimated_gain
from pfsm_cli.control.mpc.settings import MpcSettings
from pfsm_cli.control.options import Settings, Tables
from pfsm_cli.jit import chosen_by_type, kernel_part
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig

Law: TypeAlias = (
    mpc.MpcLaw
    | learning.LearningLaw
    | adaptation.AdaptiveLaw
    | pid.PidLaw
    | dim.DimLaw
    | fxvsnlms.LmsLaw
    | spsasmc.SlidingLaw
    | open_loop.OpenLoop
)
PREVIEW = 2 * maxima.HORIZON.most  # no law looks further ahead, in ticks


def _mpc_law(settings: MpcSettings, tables: Tables, model: Model, rig: Rig, period: float | None) -> Law:
    parts = [supervisor.ADAPTED_TAPS] * settings.adapt
    law: mpc.MpcLaw | learning.LearningLaw
    if period and len(tables["smoothing"]):
        learner = learning.make_learner(settings, tables, rig, period)
        watching = supervisor.make_supervisor(parts + learning.parts_of(learner), rig, period)
        bare = replace(settings, harmonics=False)  # learning removes every harmonic
        law = learning.make_law(mpc.make_law(bare, tables, model, rig, watching), learner, tables, rig)
    else:
        watching = supervisor.make_supervisor(parts + [supervisor.HARMONICS] * settings.harmonics, rig)
        law = mpc.make_law(settings, tables, model, rig, watching)
    return adaptation.make_law(law, tables, rig) if settings.adapt else law


def make_law(settings: Settings, tables: Tables, model: Model, rig: Rig, period: float | None) -> Law:
    """A fresh law, at rest. `period` is the reference's, in samples; with none, there is nothing to learn."""
    match settings:
        case MpcSettings():
            return _mpc_law(settings, tables, model, rig, period)
        case PidSettings():
            return pid.make_law(settings, model, rig)
        case DimSettings():
            return dim.make_law(tables, model, rig)
        case LmsSettings():
            return fxvsnlms.make_law(settings, model, rig)
        case SlidingSettings():
            return spsasmc.make_law(settings, model, rig)
    raise TypeError(f"no law takes {type(settings).__name__}")


@kernel_part
def _adapt_and_step(law: adaptation.AdaptiveLaw, angle: Array, targets: Array, skipped: int, voltage: Array) -> int:
    adaptation.adapt(law.adaptation)
    return step(law.inner, angle, targets, skipped, voltage)


@chosen_by_type(
    {
        mpc.MpcLaw: mpc.step,
        learning.LearningLaw: learning.step,
        adaptation.AdaptiveLaw: _adapt_and_step,
        pid.PidLaw: pid.step,
        dim.DimLaw: dim.step,
        fxvsnlms.LmsLaw: fxvsnlms.step,
        spsasmc.SlidingLaw: spsasmc.step,
        open_loop.OpenLoop: open_loop.step,
    }
)
def step(law: Law, angle: Array, targets: Array, skipped: int, voltage: Array) -> int:
    """One tick: fill `voltage` with piezo volts, one per actuator, and return the outcome.

    `angle` is this tick's reading, `targets` the reference from this tick on, as far as `Plan.ticks_ahead`, and
    `skipped` the number of ticks since the last call through which the voltage was held.
    """
    raise NotImplementedError("only kernels may call this")


@kernel_part
def _hold_mpc(law: mpc.MpcLaw, held: Array, own: Array) -> None:
    mpc.take_voltage(law, held, own)
    mpc.coast(law)


@kernel_part
def _hold_learning(law: learning.LearningLaw, held: Array, own: Array) -> None:
    mpc.take_voltage(law.inner, held, own)
    learning.coast(law)


@kernel_part
def _hold_inner(law: adaptation.AdaptiveLaw, held: Array, own: Array) -> None:
    hold(law.inner, held, own)


@kernel_part
def _stand_by(law: Law, held: Array, own: Array) -> None:
    """A baseline has no model to keep up."""


@chosen_by_type(
    dict.fromkeys(get_args(Law), _stand_by)
    | {mpc.MpcLaw: _hold_mpc, learning.LearningLaw: _hold_learning, adaptation.AdaptiveLaw: _hold_inner}
)
def hold(law: Law, held: Array, own: Array) -> None:
    """One tick in which the piezo volts `held` are written in place of the law's `own`, which it may bring to them."""
    raise NotImplementedError("only kernels may call this")


@kernel_part
def _disregard_inner(law: learning.LearningLaw | adaptation.AdaptiveLaw) -> None:
    disregard(law.inner)


@kernel_part
def _carry_on(law: Law) -> None:
    """A baseline is left as its paper has it."""


@chosen_by_type(
    dict.fromkeys(get_args(Law), _carry_on)
    | {mpc.MpcLaw: mpc.disregard, learning.LearningLaw: _disregard_inner, adaptation.AdaptiveLaw: _disregard_inner}
)
def disregard(law: Law) -> None:
    """Before a `step`: the beam is upset, so nothing that adapts is to learn from it."""
    raise NotImplementedError("only kernels may call this")


def can_coast(law: Law) -> bool:
    """Whether its `step` takes NaN for no reading."""
    return isinstance(law, mpc.MpcLaw | learning.LearningLaw | adaptation.AdaptiveLaw)


@kernel_part
def _tracked_gain(law: mpc.MpcLaw, sensor: int) -> float:
    return estimated_gain(law.forecast.trackers[sensor])


@kernel_part
def _inner_gain(law: learning.LearningLaw | adaptation.AdaptiveLaw, sensor: int) -> float:
    return gain_estimate(law.inner, sensor)


@kernel_part
def _nominal_gain(law: Law, sensor: int) -> float:
    return 1.0


@chosen_by_type(
    dict.fromkeys(get_args(Law), _nominal_gain)
    | {mpc.MpcLaw: _tracked_gain, learning.LearningLaw: _inner_gain, adaptation.AdaptiveLaw: _inner_gain}
)
def gain_estimate(law: Law, sensor: int) -> float:
    """The mirror's gain at this sensor over the model's, as the law now sees it; 1 if it makes no estimate."""
    raise NotImplementedError("only kernels may call this")
