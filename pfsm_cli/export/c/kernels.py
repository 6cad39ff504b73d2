"""Joins the translated tick to the hand-written C in `parts/`."""

from types import ModuleType

import numpy as np

from pfsm_cli import jit
from pfsm_cli.control import actuator
from pfsm_cli.control.mpc import law
from pfsm_cli.export.c import firmware
from pfsm_cli.export.c.controller import Controller
from pfsm_cli.export.c.template import Template, hand_written_names
from pfsm_cli.export.c.translation.memory import Region, View
from pfsm_cli.export.c.translation.program import ByHand, Surroundings, Translation, by_handle, translate
from pfsm_cli.export.c.translation.scalars import Kind, whole
from pfsm_cli.export.c.translation.source import definition, line_of
from pfsm_cli.rig import Rig
from pfsm_cli.runs import causes, outcomes, states
from pfsm_cli.runtime.guards import faults
from pfsm_cli.runtime.loop.tick import bind_tick
from pfsm_cli.runtime.references.sources import bind_source

_PRODUCT = ByHand("multiply({columns}, {len(columns)}, {columns.shape[1]}, {vector}, {!out})")
_BY_HAND = {
    jit.multiply: _PRODUCT,
    jit.multiply_to_few: _PRODUCT,
    law.find_product: ByHand("find_product({observed.features.whole}, {!observed.product})"),
    law.move_within_limits: ByHand(
        "move_within_limits(state, {law.observed.product}, {!voltage}, {!law.observed.features.voltage})"
    ),
    firmware.publish: ByHand(
        "state->culprit = {culprit}, state->outcome = {outcome}, state->mode = {mode}, state->cause = {cause}"
    ),
    actuator.drive: ByHand("drive(state->actuators, {wanted}, {!voltage}, {!applied})"),
}


def _given(rows: int, *columns: int) -> View:
    """An array that the C's caller passes."""
    return View("given", whole(0), tuple(map(whole, (rows, *columns))), (*columns, 1), Kind.REAL, Region())


def translate_tick(controller: Controller, rig: Rig, template: Template) -> Translation:
    loop, extrapolator = controller.loop, controller.extrapolator
    tick = bind_tick(loop, controller.law)
    source = bind_source(loop.source, loop.inputs, loop.reference, loop.targets)
    limits = np.array(rig.angle_limits)
    whole_state = firmware.Firmware(loop, tick.handle, limits, extrapolator, bool(extrapolator))  # type: ignore[arg-type]
    surroundings = Surroundings(
        stand_ins=_BY_HAND | {source.compiled: firmware.leave_targets},
        bound=by_handle(tick),
        places=[(loop.angle, "state->angle"), (loop.voltage, "state->voltage")],
        prefixes=dict.fromkeys((faults, outcomes, states, causes), "PFSM_"),
        names=hand_written_names(),
    )
    arguments = [whole_state, _given(len(loop.inputs)), _given(controller.preview, rig.sensors), _given(1)]
    return translate(firmware.step, arguments, template.precision, template.written, surroundings)


def _numbered(module: ModuleType) -> dict[str, tuple[int, str]]:
    """Its constants by their names in C, each with its comment."""
    numbers = {name: value for name, value in vars(module).items() if name.isupper() and type(value) is int}
    return {
        "OK" if name == "SAFE" else name: (number, definition(module, name).remark)
        for name, number in numbers.items()
        if not name.startswith("_")
    }


def _enumerators(module: ModuleType) -> str:
    listed = (
        line_of(f"PFSM_{name} = {number},", remark, "    ") for name, (number, remark) in _numbered(module).items()
    )
    return "\n".join(line for lines in listed for line in lines)


def enumerations() -> dict[str, str]:
    cases = (f'    case PFSM_{name}: return "{name}";' for name in _numbered(faults))
    listed = {"faults": faults, "outcomes": outcomes, "states": states, "causes": causes}
    return {name: _enumerators(module) for name, module in listed.items()} | {"fault_names": "\n".join(cases)}
