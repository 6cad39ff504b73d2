"""What `${...}` can name in `parts/`: the kernels' own modules and state, and a few tables laid out for the C."""

import math
from typing import Any

import numpy as np

from pfsm_cli import jit
from pfsm_cli.arrays import Array
from pfsm_cli.control.following import extrapolation
from pfsm_cli.control.mpc import (
    adaptation,
    gain_tracking,
    harmonics,
    laguerre,
    law,
    learning,
    secant,
    solvers,
    trust,
    wiener,
)
from pfsm_cli.control.plan import Plan
from pfsm_cli.export.c.controller import Controller
from pfsm_cli.export.c.precision import DOUBLE, Precision
from pfsm_cli.model.hysteresis import FAMILIES, BoucWen, NoHysteresis, Prandtl, bouc_wen
from pfsm_cli.model.hysteresis.family import MOST_STEPS
from pfsm_cli.rig import Rig
from pfsm_cli.runs import outcomes
from pfsm_cli.runtime.guards import checks, faults, motion, open_loop_guard, response_guard
from pfsm_cli.version import __version__

_MODULES = (
    *(adaptation, gain_tracking, harmonics, laguerre, law, learning, secant, solvers, trust, wiener),
    *(bouc_wen, extrapolation, faults, checks, jit, motion, open_loop_guard, outcomes, response_guard),
)
_FAMILY = {
    "none": FAMILIES.index(NoHysteresis),
    "bouc_wen": FAMILIES.index(BoucWen),
    "prandtl": FAMILIES.index(Prandtl),
}
_SHORT_STRIDES = 8  # that the Bouc-Wen inverse may add as it closes in; it seldom needs two

Values = dict[str, Any]


def _has(controller: Controller) -> Values:
    """Which parts of the C this plan needs."""
    mpc = controller.mpc
    families = {name: bool((mpc.actuator.table["family"] == index).any()) for name, index in _FAMILY.items()}
    has_harmonics = mpc.forecasts and mpc.forecast.foresees_harmonics
    return families | {
        "hysteresis": families["bouc_wen"] or families["prandtl"],
        "harmonics": has_harmonics,
        "complex_numbers": has_harmonics or controller.adaptation is not None,
        "learning": controller.learning is not None,
        "search": controller.learning is not None and controller.learning.learner.search.repeat > 0,
        "adaptation": controller.adaptation is not None,
        "extrapolation": controller.extrapolator is not None,
        "expectation": mpc.forecasts or controller.loop.wiring["has_intensity"][0],
        "first_memory": mpc.observed.start.any(),
        "lost_voltage": controller.learning is not None or mpc.held_integrals,
    }


def _strides(table: Array, rig: Rig) -> int:
    """The most steps that an inverse can take in one tick."""
    strides = table["stride"][table["family"] == _FAMILY["bouc_wen"]]
    if not len(strides):
        return 1
    return min(math.ceil(np.ptp(rig.voltage_range) / strides.min()) + _SHORT_STRIDES, MOST_STEPS)


def _sizes(controller: Controller, rig: Rig) -> Values:
    mpc, limits = controller.mpc, len(controller.mpc.problem.gram)
    sizes = {
        "inputs": len(controller.loop.inputs),
        "preview": controller.preview,
        "target_rows": controller.target_rows,
        "features": len(mpc.observed.features.whole),
        "products": len(mpc.observed.product),
        "limits": limits,
        "triangle": limits * (limits + 1) // 2,  # with a row for a limit that is being added
        "model_inputs": len(controller.loop.guards.response.state),
        "stops": max(mpc.actuator.table["count"].max(), 1),
        "strides": _strides(mpc.actuator.table, rig),
    }
    if learning_law := controller.learning:
        sizes["lessons"] = len(learning_law.learner.lessons)
        sizes["q_taps"] = len(learning_law.learner.q_filter.safe)
        sizes["shortfall"] = len(learning_law.shortfall.stepped)
        sizes["unknowns"] = len(learning_law.learner.search.correction)
    if adapting := controller.adaptation:
        sizes["block"] = len(adapting.spectrum.window)
        sizes["points"] = len(adapting.spectrum.recursion)
        sizes["hankel"] = len(adapting.wiener.newton.hankel)
    if extrapolator := controller.extrapolator:
        sizes["orders"] = extrapolator.usual_miss.shape[1]
        sizes["changes"] = extrapolator.changes.shape[1]
    return sizes


def _split_advance(mpc: law.MpcLaw) -> Values:
    """Most of its columns are for the targets ahead, and those need only the rows of the moves."""
    advance, ahead = mpc.observed.advance, mpc.observed.features.targets[1:].size
    gram, moves = mpc.problem.gram, mpc.moves
    return {
        "from_present": advance[:-ahead],
        "moves_from_ahead": advance[-ahead:, :moves],
        "soft_from_moves": np.linalg.solve(gram[:moves, :moves], gram[:moves, moves:]),
    }


def _reach_grids(table: Array, precision: Precision) -> Values:
    """They are most of the flash. For a small target they are kept in 16 bits, to about a millivolt."""
    grids = np.array([table["lowest_v"], table["highest_v"]])
    if precision is DOUBLE or not grids.any():
        return {"kind": "real", "origin": 0.0, "unit": 1.0, "lowest": grids[0], "highest": grids[1]}
    origin, unit = grids.min(), np.ptp(grids) / np.iinfo(np.uint16).max
    # Rounded outwards, so that a saturated move still takes the voltage to its limit.
    lowest = np.floor((grids[0] - origin) / unit).astype(np.uint16)
    highest = np.minimum(np.ceil((grids[1] - origin) / unit), np.iinfo(np.uint16).max).astype(np.uint16)
    return {"kind": "unsigned short", "origin": origin, "unit": unit, "lowest": lowest, "highest": highest}


def _stops(table: Array, count: int) -> Values:
    """An actuator with fewer stops gets more at its highest threshold, with no weight."""
    thresholds = np.maximum.accumulate(table["thresholds"][:, :count], axis=1)
    return {"thresholds": thresholds, "weights": table["weights"][:, :count]}


def _design(adapting: adaptation.Adaptation) -> Values:
    design = adapting.wiener
    turns = np.outer(np.arange(laguerre.TAPS), 2 * np.arange(laguerre.BINS) + 1)
    from_taps = design.slope * (design.taps @ design.circle[turns % len(design.circle)])
    return {"base": design.cancelled - from_taps, "recursion": adapting.spectrum.recursion - 2}


def _parking(rig: Rig) -> Values:
    ramp = np.ptp(rig.voltage_range) / max(rig.limits.ramp * rig.rate, 1)
    return {"voltage": float(rig.piezo_volts(rig.command.park)), "slew": float(min(ramp, rig.slew_per_tick))}


def gather_values(plan: Plan, controller: Controller, precision: Precision) -> Values:
    rig, loop, mpc = plan.rig, controller.loop, controller.mpc
    sizes = _sizes(controller, rig)
    modules = {module.__name__.rpartition(".")[2]: module for module in _MODULES}
    return modules | {
        "version": __version__,
        "precision": precision,
        "real": precision.name,
        "suffix": precision.suffix,
        "has": _has(controller),
        "size": sizes,
        "family": _FAMILY,
        # The Python loop's state
        "plan": plan,
        "rig": rig,
        "loop": loop,
        "wiring": loop.wiring[0],
        "watch": loop.guards.watch[0],
        "response": loop.guards.response,
        "mpc": mpc,
        "learning_law": controller.learning,
        "trust_watch": controller.learning and controller.learning.learner.watch[0],
        "search": controller.learning and controller.learning.learner.search,
        "adapting": controller.adaptation,
        "extrapolator": controller.extrapolator,
        # Laid out for the C
        "neutral_volts": float(rig.command.neutral),
        "command_range": np.array(rig.command.range, dtype=float),
        "parking": _parking(rig),
        "advance": _split_advance(mpc),
        "reach": _reach_grids(mpc.actuator.table, precision),
        "stops": _stops(mpc.actuator.table, sizes["stops"]),
        "design": controller.adaptation and _design(controller.adaptation),
    }
