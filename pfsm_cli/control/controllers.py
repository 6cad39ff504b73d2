"""The controllers by name, and the one `step` through which the loop calls any of them.

A law is a named tuple of arrays and numbers: the constants and the changing state of one run.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from numba.extending import overload

from pfsm_cli import limits
from pfsm_cli.arrays import Array
from pfsm_cli.control import open_loop
from pfsm_cli.control.baselines import dim, fxvsnlms, pid, spsasmc
from pfsm_cli.control.linear_form import LinearForm
from pfsm_cli.control.mpc import law as mpc
from pfsm_cli.control.mpc import learning
from pfsm_cli.control.mpc.settings import PAPER, MpcSettings
from pfsm_cli.jit import OPTIONS

Law: TypeAlias = Any
PREVIEW = 2 * limits.HORIZON.most  # no law looks further ahead, in ticks


class Controller(NamedTuple):
    defaults: Any
    make_law: Callable[..., Law]  # (settings, tables, model, rig, period in samples)
    table_shapes: Callable[..., dict[str, tuple[int | None, ...]]] = lambda *_: {}
    # The baselines' own parts of `compile`
    make_tables: Callable[..., dict[str, Array]] = lambda *_: {}  # (settings, model, rig)
    linear_form: Callable[..., LinearForm] | None = None  # likewise; None if it is open loop or not linear


CONTROLLERS = {
    "mpc": Controller(MpcSettings(), learning.make_law, learning.table_shapes),
    "paper": Controller(PAPER, learning.make_law, learning.table_shapes),
    "pid": Controller(pid.PidSettings(), pid.make_law, linear_form=pid.linear_form),
    "dim": Controller(dim.DimSettings(), dim.make_law, dim.table_shapes, dim.make_tables),
    "fxvsnlms": Controller(fxvsnlms.LmsSettings(), fxvsnlms.make_law),
    "spsasmc": Controller(spsasmc.SlidingSettings(), spsasmc.make_law),
}
_STEPS: dict[type, Any] = {
    mpc.MpcLaw: mpc.step,
    learning.LearningLaw: learning.step,
    pid.PidLaw: pid.step,
    dim.DimLaw: dim.step,
    fxvsnlms.LmsLaw: fxvsnlms.step,
    spsasmc.SlidingLaw: spsasmc.step,
    open_loop.OpenLoop: open_loop.step,
}


def step(law: Law, angle: Array, targets: Array, skipped: int, voltage: Array) -> int:
    """One tick: fill `voltage` with piezo volts and return the outcome.

    `angle` is this tick's reading, `targets` the reference from this tick on, shape (over PREVIEW, axes), and
    `skipped` the number of ticks missed since the last call.
    """
    return int(_STEPS[type(law)](law, angle, targets, skipped, voltage))


@overload(step, jit_options=OPTIONS, strict=False, inline="always")
def _chosen_when_compiling(law: Any, angle: Any, targets: Any, skipped: Any, voltage: Any) -> Any:
    version = _STEPS[law.instance_class]
    return lambda law, angle, targets, skipped, voltage: version(law, angle, targets, skipped, voltage)
