"""What can be chosen about a linear controller, and its tables. With e the reference less the reading,

    x(k+1) = A x + B [e; r] + L (applied - v)        v = C x + D [e; r]

v is in volts from neutral, and r is the reference `lead` ticks on, from the model's rest. L is the anti-windup.
"""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pfsm_cli import maxima
from pfsm_cli.control.linear_form import LinearForm
from pfsm_cli.control.settings import Settings, Shapes, Tables, choice, number, overridden, text
from pfsm_cli.controllers.linear import reader
from pfsm_cli.files.fields import Fields
from pfsm_cli.model.linear import StateSpace
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig


def lead_weights(lead: float) -> np.ndarray:
    """Of the targets in view, which give r by linear interpolation."""
    return np.maximum(1 - np.abs(np.arange(int(lead) + 2) - lead), 0)


def form_of(tables: Tables, lead: float, rig: Rig) -> LinearForm:
    """Its state is [x; v]."""
    from_memory = np.pad(np.vstack([tables["A"], tables["C"]]), [(0, 0), (0, rig.actuators)])
    from_error, from_reference = np.split(np.vstack([tables["B"], tables["D"]]), 2, axis=1)
    from_targets = lead_weights(lead)[:, None, None] * from_reference
    from_targets[0] += from_error
    to_voltage = np.eye(rig.actuators, len(from_memory), len(tables["A"]))
    no_direct_term = np.zeros((rig.actuators, rig.sensors))
    return LinearForm(StateSpace(from_memory, -from_error, to_voltage, no_direct_term, 1 / rig.rate), from_targets)


@dataclass(frozen=True)
class LinearSettings(Settings):
    name: str = text("linear")
    lead: float = number(0.0, most=maxima.HORIZON.most)  # ticks
    inverse: str = choice("none", "exact")  # of the hysteresis, after the controller

    @property
    def label(self) -> str:
        return self.name

    @property
    def ticks_ahead(self) -> int:
        return len(lead_weights(self.lead)) - 1

    def linear_form(self, tables: Tables, model: Model, rig: Rig) -> LinearForm:
        return form_of(tables, self.lead, rig)

    def table_shapes(self, rig: Rig, tables: Tables) -> Shapes:
        order, inputs, outputs = len(np.atleast_1d(tables.get("A", []))), 2 * rig.sensors, rig.actuators
        sizes = (order, order), (order, inputs), (outputs, order), (outputs, inputs), (order, outputs)
        return dict(zip("ABCDL", sizes, strict=True))


def adopt(controller: object, fields: Fields) -> tuple[LinearSettings, dict[str, StateSpace]] | None:
    """The settings, and the `feedback` and any `feedforward` as they were given."""
    feedforward = fields.values.get("feedforward")
    if isinstance(controller, str | os.PathLike) and Path(controller).suffix.lower() in reader.SUFFIXES:
        name, owner = Path(controller).name, reader.read_description(controller)
        controller = {key: value for key, value in owner.values.items() if key != "feedforward"}
        feedforward = owner.values.get("feedforward") if feedforward is None else feedforward
    elif reader.is_system(controller):
        name, owner = "linear", fields
    else:
        return None
    systems = {"feedback": reader.as_system(controller, owner)}
    if feedforward is not None:
        systems["feedforward"] = reader.as_system(feedforward, owner, "feedforward.")
    others = {key: value for key, value in fields.values.items() if key != "feedforward"}
    return overridden(LinearSettings(name), Fields(others, fields.source, None)), systems


DEFAULTS = {"linear": LinearSettings()}
