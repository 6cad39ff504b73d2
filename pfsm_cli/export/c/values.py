"""What `${...}` can name in `parts/`: the plan, parts of its law, and the tables for the hand-written C."""

import math
from typing import Any

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.actuator import make_actuator
from pfsm_cli.control.plan import Plan
from pfsm_cli.controllers.mpc import solvers
from pfsm_cli.controllers.mpc.receding_horizon import MpcLaw
from pfsm_cli.export.c.controller import Exported
from pfsm_cli.export.c.kernels import enumerations, translate_tick
from pfsm_cli.export.c.precision import DOUBLE, Precision
from pfsm_cli.export.c.template import Template
from pfsm_cli.model.hysteresis import FAMILIES, BoucWen, NoHysteresis, Prandtl, bouc_wen
from pfsm_cli.model.hysteresis.family import MOST_STEPS
from pfsm_cli.rig import Rig
from pfsm_cli.runtime.loop.embedded import parking_slew
from pfsm_cli.version import __version__

_FAMILY = {
    "none": FAMILIES.index(NoHysteresis),
    "bouc_wen": FAMILIES.index(BoucWen),
    "prandtl": FAMILIES.index(Prandtl),
}
_SHORT_STRIDES = 8  # that the Bouc-Wen inverse may add as it closes in; it seldom needs two

Values = dict[str, Any]


def _has(controller: Exported, table: Array, translated: str) -> Values:
    """Which parts of the hand-written C this plan needs."""
    families = {name: bool((table["family"] == index).any()) for name, index in _FAMILY.items()}
    return families | {
        "hysteresis": families["bouc_wen"] or families["prandtl"],
        "complex_numbers": "complex" in translated,
        "actuator": controller.actuator,
        "qp": controller.mpc,
        "reach": controller.mpc and controller.mpc.follows_reach,
    }


def _strides(table: Array, rig: Rig) -> int:
    """The most steps that an inverse can take in one tick."""
    strides = table["stride"][table["family"] == _FAMILY["bouc_wen"]]
    if not len(strides):
        return 1
    return min(math.ceil(np.ptp(rig.voltage_range) / strides.min()) + _SHORT_STRIDES, MOST_STEPS)


def _qp_sizes(mpc: MpcLaw) -> Values:
    features, limits = mpc.observed.features, len(mpc.problem.gram)
    return {
        "present": len(features.whole) - features.targets[1:].size,
        "ahead": features.targets[1:].size,
        "products": len(mpc.observed.product),
        "limits": limits,
        "triangle": limits * (limits + 1) // 2,  # with a row for a limit that is being added
    }


def _split_advance(mpc: MpcLaw) -> Values:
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


def gather_values(plan: Plan, controller: Exported, precision: Precision) -> Values:
    rig, mpc = plan.rig, controller.mpc
    table = (controller.actuator or make_actuator(plan.model, rig, "none")).table
    sizes = {"inputs": len(controller.inputs), "preview": controller.preview, **(_qp_sizes(mpc) if mpc else {})}
    sizes |= {"stops": max(table["count"].max(), 1), "strides": _strides(table, rig)}
    kernels = translate_tick(controller, Template({}, precision))
    return enumerations() | {
        "version": __version__,
        "precision": precision,
        "real": precision.name,
        "suffix": precision.suffix,
        "kernels": kernels,
        "has": _has(controller, table, kernels.code),
        "size": sizes,
        "family": _FAMILY,
        "bouc_wen": bouc_wen,
        "solvers": solvers,
        "plan": plan,
        "rig": rig,
        "mpc": mpc,
        "actuator": controller.actuator,
        "neutral_volts": float(rig.command.neutral),
        "command_range": np.array(rig.command_range, dtype=float),
        "voltage_range": np.array(rig.voltage_range, dtype=float),
        "amplifier": {"offset": float(rig.command.offset), "gain": float(rig.command.gain)},
        "parking": {"voltage": float(rig.piezo_volts(rig.command.park)), "slew": parking_slew(rig)},
        "advance": mpc and _split_advance(mpc),
        "reach": _reach_grids(table, precision),
        "stops": _stops(table, sizes["stops"]),
    }
