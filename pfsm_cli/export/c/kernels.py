"""Joins the translated tick to the hand-written C in `parts/`."""

from types import ModuleType

from pfsm_cli import jit
from pfsm_cli.control import actuator
from pfsm_cli.controllers.mpc import receding_horizon
from pfsm_cli.export.c.controller import Exported
from pfsm_cli.export.c.template import Template, hand_written_names
from pfsm_cli.export.c.translation.memory import Region, View
from pfsm_cli.export.c.translation.program import ByHand, Surroundings, Translation, translate
from pfsm_cli.export.c.translation.scalars import Kind, whole
from pfsm_cli.export.c.translation.source import definition, line_of
from pfsm_cli.runs import causes, outcomes, states
from pfsm_cli.runtime.guards import faults
from pfsm_cli.runtime.loop import embedded

_PRODUCT = ByHand("multiply({columns}, {len(columns)}, {columns.shape[1]}, {vector}, {!out})")
_BY_HAND = {
    jit.multiply: _PRODUCT,
    jit.multiply_to_few: _PRODUCT,
    receding_horizon.find_product: ByHand("find_product({observed.features.whole}, {!observed.product})"),
    receding_horizon.move_within_limits: ByHand(
        "move_within_limits(state, {law.observed.product}, {!voltage}, {!law.observed.features.voltage})"
    ),
    embedded.publish: ByHand(
        "state->culprit = {culprit}, state->outcome = {outcome}, state->mode = {mode}, state->cause = {cause}"
    ),
    actuator.drive: ByHand("drive(state->actuators, {wanted}, {!voltage}, {!applied})"),
}


def _given(rows: int, *columns: int) -> View:
    """An array that the C's caller passes."""
    return View("given", whole(0), tuple(map(whole, (rows, *columns))), (*columns, 1), Kind.REAL, Region())


def translate_tick(controller: Exported, template: Template) -> Translation:
    state, loop = controller.state, controller.state.loop
    surroundings = Surroundings(
        stand_ins=_BY_HAND,
        places=[
            (loop.shown.angle, "state->angle"),
            (loop.ports.voltage, "state->voltage"),
            (state.held, "state->held"),
        ],
        prefixes=dict.fromkeys((faults, outcomes, states, causes), "PFSM_"),
        names=hand_written_names(),
    )
    arguments = [state, _given(len(controller.inputs)), _given(controller.preview, controller.rig.sensors), whole(0)]
    return translate(embedded.step, arguments, template.precision, template.written, surroundings)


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
