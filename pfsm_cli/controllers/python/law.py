"""`FACTORY(model, rate, options)` makes an object whose `step(reference, angle, signals)` returns piezo volts."""

import copy
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.law import Law, Ports
from pfsm_cli.control.plan import Plan
from pfsm_cli.controllers.python.settings import PythonSettings
from pfsm_cli.errors import ControllerError, InputError, describe
from pfsm_cli.files.users_code import imported
from pfsm_cli.runs.outcomes import FREE
from pfsm_cli.runs.signals import SIDE_INPUTS, Signals, channel_names


class PythonLaw(NamedTuple):
    name: str
    step: Callable[[Array, Array, dict[str, Any]], Any]
    kinds: dict[str, Array]  # views of the other inputs, by the name of their kind,
    channels: dict[str, Array]  # and one at a time


def _failure(name: str, error: BaseException) -> ControllerError:
    """Its cause's traceback starts in the user's own code."""
    trace = error.__traceback__ and error.__traceback__.tb_next
    place = "".join(f" at line {frame.lineno} of {frame.filename}" for frame in traceback.extract_tb(trace)[-1:])
    failure = ControllerError(f"the controller '{name}' raised {describe(error).rstrip('.')}{place}; correct it there.")
    failure.__cause__ = error.with_traceback(trace)
    return failure


def make_law(plan: Plan, period: float | None, signals: Signals) -> Law:
    settings = cast(PythonSettings, plan.settings)
    name = settings.factory
    if plan.code is None:
        raise InputError(
            f"this plan's law is the Python code '{name}', which is run only if you name it; add --controller {name}, "
            "or in Python give it to load_plan."
        )
    factory = plan.code if callable(plan.code) else imported(name, "--controller")
    try:
        made = factory(copy.deepcopy(plan.model), plan.rig.rate, copy.deepcopy(settings.options))
    except Exception as error:
        failure = _failure(name, error)
        failure.show_cause()
        raise failure from error
    if not callable(getattr(made, "step", None)):
        raise InputError(f"--controller {name}: what it makes has no step(reference, angle, signals); give it one.")
    kinds = {kind: signals[kind] for kind in SIDE_INPUTS if len(signals[kind])}
    channels = {
        label: values[place : place + 1]
        for kind, values in kinds.items()
        for place, label in enumerate(channel_names(kind, plan.rig))
    }
    return Law(PythonLaw(name, made.step, kinds, channels), step)


def step(law: PythonLaw, ports: Ports, skipped: int) -> int:
    """The user's code gets copies, which it may keep or change."""
    others: dict[str, Any] = {kind: values.copy() for kind, values in law.kinds.items()}
    others |= {label: value.item() for label, value in law.channels.items()}
    try:
        volts = law.step(ports.targets[0].copy(), ports.reading.copy(), others)
    except (Exception, SystemExit) as error:
        raise _failure(law.name, error) from error
    try:
        ports.demand[:] = np.reshape(volts, ports.demand.shape)
    except (TypeError, ValueError):
        wanted = f"return piezo volts for each of the {len(ports.demand)} actuators"
        raise ControllerError(f"the controller '{law.name}' returned {volts!r:.60}; {wanted}.") from None
    return FREE
