"""From a plan's settings to its law, and the one `step` through which the loop calls any law.

A law is a named tuple of arrays and numbers: the constants and the changing state of one run. Learning and adapting
are layers around the MPC, each with the law that it wraps as `inner`.
"""

from dataclasses import replace
from typing import Any, TypeAlias

from numba.extending import overload

from pfsm_cli import maxima
from pfsm_cli.arrays import Array
from pfsm_cli.control import open_loop
from pfsm_cli.control.baselines import dim, fxvsnlms, pid, spsasmc
from pfsm_cli.control.baselines.settings import DimSettings, LmsSettings, PidSettings, SlidingSettings
from pfsm_cli.control.mpc import adaptation, learning
from pfsm_cli.control.mpc import law as mpc
from pfsm_cli.control.mpc.gain_tracking import estimated_gain
from pfsm_cli.control.mpc.settings import MpcSettings
from pfsm_cli.control.options import Settings, Tables
from pfsm_cli.jit import OPTIONS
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

_STEPS: dict[type, Any] = {
    mpc.MpcLaw: mpc.step,
    learning.LearningLaw: learning.step,
    pid.PidLaw: pid.step,
    dim.DimLaw: dim.step,
    fxvsnlms.LmsLaw: fxvsnlms.step,
    spsasmc.SlidingLaw: spsasmc.step,
    open_loop.OpenLoop: open_loop.step,
}


def _tracking_law(
    settings: MpcSettings, tables: Tables, model: Model, rig: Rig, period: float | None
) -> mpc.MpcLaw | learning.LearningLaw:
    if not (period and len(tables["smoothing"])):
        return mpc.make_law(settings, tables, model, rig)
    bare = mpc.make_law(replace(settings, harmonics=False), tables, model, rig)  # learning removes every harmonic
    return learning.make_law(bare, settings, tables, rig, period)


def make_law(settings: Settings, tables: Tables, model: Model, rig: Rig, period: float | None) -> Law:
    """A fresh law, at rest. `period` is the reference's, in samples; with none, there is nothing to learn."""
    match settings:
        case MpcSettings():
            law = _tracking_law(settings, tables, model, rig, period)
            return adaptation.make_law(law, tables, rig) if settings.adapt else law
        case PidSettings():
            return pid.make_law(settings, model, rig)
        case DimSettings():
            return dim.make_law(tables, model, rig)
        case LmsSettings():
            return fxvsnlms.make_law(settings, model, rig)
        case SlidingSettings():
            return spsasmc.make_law(settings, model, rig)
    raise TypeError(f"no law takes {type(settings).__name__}")


def step(law: Law, angle: Array, targets: Array, skipped: int, voltage: Array) -> int:
    """One tick: fill `voltage` with piezo volts, one per actuator, and return the outcome.

    `angle` is this tick's reading, `targets` the reference from this tick on, as far as `Plan.ticks_ahead`, and
    `skipped` the number of ticks since the last call through which the voltage was held.
    """
    raise NotImplementedError("only kernels may call this")


def gain_estimate(law: Law, sensor: int) -> float:
    """The mirror's gain at this sensor over the model's, as the law now sees it; 1 if it makes no estimate."""
    raise NotImplementedError("only kernels may call this")


# These give numba the bodies of the two, chosen once by the law's type.


@overload(step, jit_options=OPTIONS, strict=False)
def _compiled_step(law: Any, angle: Any, targets: Any, skipped: Any, voltage: Any) -> Any:
    if law.instance_class is not adaptation.AdaptiveLaw:
        return _STEPS[law.instance_class].py_func

    def adapt_and_step(law: Any, angle: Any, targets: Any, skipped: Any, voltage: Any) -> int:
        adaptation.adapt(law.adaptation, angle, targets)
        return step(law.inner, angle, targets, skipped, voltage)

    return adapt_and_step


@overload(gain_estimate, jit_options=OPTIONS, strict=False)
def _compiled_gain_estimate(law: Any, sensor: Any) -> Any:
    if "inner" in law.fields:
        return lambda law, sensor: gain_estimate(law.inner, sensor)
    if law.instance_class is mpc.MpcLaw:
        return lambda law, sensor: estimated_gain(law.forecast.trackers[sensor])
    return lambda law, sensor: 1.0
