"""The rate-independent part of the model: one operator per input, from u to v, in volts.

To add a family, write a file like `prandtl.py`, and list its class in `FAMILIES`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.files.fields import Fields
from pfsm_cli.model.hysteresis.bouc_wen import BoucWen
from pfsm_cli.model.hysteresis.family import Hysteresis
from pfsm_cli.model.hysteresis.none import NoHysteresis
from pfsm_cli.model.hysteresis.prandtl import Prandtl

FAMILIES: tuple[type[Hysteresis], ...] = (NoHysteresis, BoucWen, Prandtl)  # simplest first: `identify` prefers those
KINDS = {family.kind: family for family in FAMILIES}

# Each record has the fields of every family, so that one compiled loop serves them all, in any mixture.
_PARAMETERS = np.dtype([("family", int), *(f for family in FAMILIES for f in family.parameter_fields)], align=True)
_MEMORY = np.dtype([("u", float), *(f for family in FAMILIES for f in family.memory_fields)], align=True)


def pack(operators: Sequence[Hysteresis], ranges: Array, start: Array) -> tuple[Array, Array]:
    """The kernels' `table` of parameters, and their `memory` at rest at input `start`: a record per operator.

    `ranges` has shape (operators, 2).
    """
    table = np.zeros(len(operators), _PARAMETERS)
    for record, operator, (low, high) in zip(table, operators, ranges, strict=True):
        record["family"] = FAMILIES.index(type(operator))
        for name, value in operator.parameters(low, high).items():
            if np.ndim(value):
                record[name][: len(value)] = value
            else:
                record[name] = value
    memory = np.zeros(len(operators), _MEMORY)
    memory["u"] = start
    return table, memory


def describe_hysteresis(operator: Hysteresis) -> dict[str, Any]:
    """The mapping that `parse_hysteresis` reads."""
    return {"kind": operator.kind, **vars(operator)}


def parse_hysteresis(fields: Fields, low: float, high: float) -> Hysteresis:
    """An operator that is invertible for inputs in [low, high]."""
    operator = KINDS[fields.text("kind", choices=list(KINDS))].parse(fields, low, high)
    slope = operator.least_slope(low, high)
    if not slope > 0:
        fields.reject(
            "kind", f"its slope falls to {slope:.2g} within {low:g} to {high:g} V, so it has no inverse: weaken it"
        )
    return operator
