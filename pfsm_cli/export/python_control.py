"""A model, or a plan's linear controller, as a system of python-control."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pfsm_cli.control.plan import Plan
from pfsm_cli.errors import PfsmError
from pfsm_cli.export.source import Source, check_source, linear_controller, with_reference_inputs
from pfsm_cli.files.fields import Fields
from pfsm_cli.model.linear import StateSpace, from_polynomials
from pfsm_cli.model.mirror import Model

if TYPE_CHECKING:
    import control

_MOST_PADE_ORDER = 10  # its polynomials lose their digits beyond this


def _signals(name: str, count: int) -> list[str]:
    return [f"{name}[{index}]" for index in range(count)]


def _with_delay(model: Model, pade_order: int) -> StateSpace:
    import control

    if model.rate:
        return model.linear().delayed(round(model.delay * model.rate))
    if not (model.delay and pade_order):
        return model.linear()
    # Formed for 1 s and then scaled, as the powers of a short delay would span too many decades.
    numerator, denominator = control.pade(1.0, pade_order)
    unit = from_polynomials(np.array(numerator), np.array(denominator), None)
    one = replace(unit, a=unit.a / model.delay, b=unit.b / model.delay)
    a, b, c, d = (np.kron(np.eye(model.inputs), matrix) for matrix in (one.a, one.b, one.c, one.d))
    return StateSpace(a, b, c, d).then(model.linear())


def to_control(source: Source, *, pade_order: int = 4, reference: bool = False) -> "control.StateSpace":
    """A model's linear part, from volts `v` to outputs `y`; or a plan's linear controller, from `y` to `v`.

    python-control has no continuous delay, so that is a Padé approximant of `pade_order`; 0 leaves it out. A
    controller has the feedback's minus sign in it. With `reference`, it has the inputs `r0`, `r1` and so on too:
    the reference now, and at each later tick in view.
    """
    check_source(source)
    pade_order = Fields({"pade_order": pade_order}, "to_control", None).integer("pade_order", most=_MOST_PADE_ORDER)
    try:
        import control
    except ImportError as error:
        raise PfsmError("to_control needs python-control; install pfsm with its [control] extra.") from error
    if isinstance(source, Plan):
        controller = linear_controller(source)
        system = with_reference_inputs(controller) if reference else controller.feedback
        sensors = controller.feedback.inputs
        ticks = len(controller.b_reference) if reference else 0
        inputs = _signals("y", sensors) + [name for tick in range(ticks) for name in _signals(f"r{tick}", sensors)]
        outputs = _signals("v", system.outputs)
    else:
        system = _with_delay(source, pade_order)
        inputs = _signals("v", system.inputs)
        outputs = _signals("y", system.outputs)
    return control.ss(system.a, system.b, system.c, system.d, system.period or 0, inputs=inputs, outputs=outputs)
