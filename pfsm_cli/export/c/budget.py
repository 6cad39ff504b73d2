"""What the exported controller needs of its target, worked out without a compiler."""

import re
from typing import Any, NamedTuple

import numpy as np

from pfsm_cli.controllers.mpc import secant, solvers, wiener
from pfsm_cli.controllers.mpc.laguerre import BINS, FACES, TAPS
from pfsm_cli.controllers.mpc.receding_horizon import LONGEST_GAP, MpcLaw
from pfsm_cli.export.c.controller import Exported
from pfsm_cli.export.c.precision import Precision
from pfsm_cli.export.c.template import without_comments
from pfsm_cli.export.c.translation.program import named_tuples
from pfsm_cli.export.c.values import Values

# Operations, counted from the C and rounded up
_PER_SENSOR = 200  # guards and gain tracking
_PER_ACTUATOR = 50  # reach and limits
_PER_TARGET = 12
_PER_PHASOR = 20  # of a target, with the distortion that it foretells
_PER_HARMONIC_FIT = 100
_PER_STRIDE = 100  # of the Bouc-Wen inverse
_PER_STOP = 35  # of the Prandtl-Ishlinskii inverse and reach
_PER_FACE = 20
_PER_POINT = 16  # of a finished spectrum

_STRUCT = re.compile(r"struct (\w*) ?\{(.*?)\} ?(\w*);", re.DOTALL)
_FIELD = re.compile(r"(\w+) (\w+)((?:\[[\w *]+\])*);")
_TABLE = re.compile(r"static const ([\w ]+) \w+(?:\[[^=]+\]) = (\{.*?\});", re.DOTALL)


class Operations(NamedTuple):
    """Of one tick. A multiply-add, a comparison or a division counts as one."""

    free: int  # while no limit acts
    worst: int  # with every loop run to its bound


def state_bytes(header: str, precision: Precision) -> int:
    """The size of the header's last struct, where an int has four bytes and each field is aligned to its size."""
    code = without_comments(header)
    lengths = {name: int(length) for name, length in re.findall(r"#define (\w+) (\d+)\b", code)}
    kinds: dict[str, Any] = {"int": np.int32, "long": np.int64, "pfsm_real": precision.kind}
    for tag, body, name in _STRUCT.findall(code):
        fields = [
            (field, kinds[kind], tuple(int(lengths.get(length, length)) for length in re.findall(r"\w+", shape)))
            for kind, field, shape in _FIELD.findall(body)
        ]
        kinds[name or tag] = np.dtype(fields, align=True)
    return kinds["pfsm_state"].itemsize


def table_bytes(code: str, precision: Precision) -> int:
    """The size of all constant arrays."""
    sizes = {"int": 4} | dict.fromkeys(re.findall(r"typedef unsigned short (\w+);", code), 2)
    tables = _TABLE.findall(without_comments(code))
    return sum(sizes.get(kind, precision.size) * (1 + numbers.count(",")) for kind, numbers in tables)


def _worst_qp(mpc: MpcLaw) -> int:
    limits = len(mpc.problem.gram)
    if not mpc.solves_exactly:
        return 3 * limits * (limits + 6)
    refactorising = sum(count * (count + 3) // 2 for count in range(limits))  # after the first limit is released
    step = 2 * limits**2 + 15 * limits
    return solvers.STEPS_PER_LIMIT * limits * (step + refactorising // 2)  # at most every other step releases


def _adapting(sensors: int) -> int:
    assembling = wiener._ASSEMBLED_BINS * (_PER_FACE * FACES + 10 * TAPS) + 4 * BINS
    return sensors * (3 * 2 * BINS + 2 * TAPS) + max(assembling, sensors * 2 * BINS * _PER_POINT)


def _for_mpc(controller: Exported, mpc: MpcLaw, values: Values) -> Operations:
    sensors, target_rows = controller.rig.sensors, len(mpc.observed.features.targets)
    filtering = sensors * 3 * TAPS if mpc.has_predictor else 0
    free = sum(table.size for table in values["advance"].values()) + mpc.observed.expect.size + filtering
    free += 6 * values["size"]["limits"]
    if mpc.has_predictor and mpc.predictor.foresees_harmonics:
        free += sensors * (_PER_HARMONIC_FIT + _PER_PHASOR * target_rows)
    if learning := controller.learning:
        free += learning.anti_windup.stepping.size
        if isinstance(learning.learner, secant.Search):
            free += 2 * secant._ROWS_PER_TICK * len(learning.learner.correction) ** 2  # its busiest tick
        else:
            free += sensors * len(learning.learner.robust)
    if controller.adaptation:
        free += _adapting(sensors)
    return Operations(free, free + _worst_qp(mpc) + LONGEST_GAP * filtering)  # the last, after ticks with no reading


def _for_any_law(controller: Exported) -> Operations:
    """An operation for each number that it keeps."""
    parts = (part for part in named_tuples(controller.law) if part is not controller.actuator)
    count = sum(each.size for part in parts for each in part if isinstance(each, np.ndarray))
    return Operations(count, count)


def count_operations(controller: Exported, values: Values) -> Operations:
    rig, loop, sizes = controller.rig, controller.state.loop, values["size"]
    target_rows, stride = len(loop.ports.targets), _PER_STRIDE if sizes["strides"] > 1 else 0
    shared = loop.guards.prediction.stepping.size + rig.sensors * (_PER_SENSOR + _PER_TARGET * target_rows)
    shared += rig.actuators * (_PER_ACTUATOR + _PER_STOP * sizes["stops"] + stride)
    if controller.extrapolator:
        orders = controller.extrapolator.usual_miss.shape[1]
        shared += rig.sensors * orders * (2 * orders + 15 + target_rows)
    law = _for_mpc(controller, controller.mpc, values) if controller.mpc else _for_any_law(controller)
    return Operations(int(shared + law.free), int(shared + law.worst + rig.actuators * stride * (sizes["strides"] - 1)))
