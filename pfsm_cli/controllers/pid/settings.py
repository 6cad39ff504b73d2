"""What can be chosen about the PID, and the linear system that it is. With e the reference less the reading,

    demand = notches(kp e + ki Σe + kd Δe + feedforward r)

in the sensors' units, where r is the reference `lead` ticks on. The inverse of the static gain turns that into volts.
What a limit cuts off is taken from Σe over the integral time (back-calculation).
"""

from dataclasses import dataclass, replace

import numpy as np

from pfsm_cli import maxima
from pfsm_cli.arrays import Array
from pfsm_cli.control.linear_form import LinearForm
from pfsm_cli.control.settings import Settings, Shapes, Tables, TuningRange, number, switch
from pfsm_cli.controllers.linear.settings import form_of, lead_weights
from pfsm_cli.model.linear import StateSpace, from_paths, from_polynomials
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig


def notch_filters(sections: Array, period: float) -> StateSpace:
    """From `sections`, shape (axes, notches, 2, 3): the numerator and the denominator of each, in z."""
    axes = []
    for own in sections:
        in_series = StateSpace.static(np.ones((1, 1)), period)
        for numerator, denominator in own:
            if (numerator != denominator).any():
                in_series = in_series.then(from_polynomials(numerator, denominator, period))
        axes.append(in_series)
    nothing = StateSpace.static(np.zeros((1, 1)), period)
    return from_paths([[each if each is own else nothing for each in axes] for own in axes])


@dataclass(frozen=True)
class PidSettings(Settings):
    """Per sample, for a plant of unit static gain."""

    kp: float = number(search=TuningRange(0.1, 1e-4, 30))
    ki: float = number(search=TuningRange(0.1, 1e-4, 3))
    kd: float = number(search=TuningRange(0.02, 1e-5, 10))
    margin: bool = switch(False)  # whether tuning keeps the MPC's robustness margin, or only stability
    notch: bool = switch(False)  # whether the resonances have notches
    feedforward: float = number(0.0)
    lead: float = number(0.0, most=maxima.HORIZON.most)  # ticks

    @property
    def ticks_ahead(self) -> int:
        return len(lead_weights(self.lead)) - 1

    def table_shapes(self, rig: Rig, tables: Tables) -> Shapes:
        return {"notches": (rig.sensors, None, 2, 3)} if self.notch else {}

    def table_problem(self, tables: Tables) -> str | None:
        return "has a notch that is no filter" if self.notch and not tables["notches"][:, :, 1, 0].all() else None

    def as_linear(self, tables: Tables, model: Model, rig: Rig) -> Tables:
        """The tables of controllers/linear. The state is Σe, the last error, and then the notches'."""
        kp, ki, kd, gain = self.kp, self.ki, self.kd, model.static_gain()
        accumulates = 1.0 if ki else 0.0  # an integral that nothing feeds is no pole of the loop
        one_axis = [[accumulates, 0], [0, 0]], [[ki, 0], [1, 0]], [[1, -kd]], [[kp + ki + kd, self.feedforward]]
        a, b, c, d = (np.kron(np.array(part), np.eye(rig.sensors)) for part in one_axis)
        system = StateSpace(a, b, c, d)
        if self.notch:
            system = system.then(notch_filters(tables["notches"], 1 / rig.rate))
        system = system.then(StateSpace.static(np.linalg.pinv(gain)))
        unwinding = ki / max(kp, ki, 1e-12)  # per tick: one over the integral time, and at most all
        anti_windup = np.pad(unwinding * gain, [(0, system.order - rig.sensors), (0, 0)])
        return {"A": system.a, "B": system.b, "C": system.c, "D": system.d, "L": anti_windup}

    def linear_form(self, tables: Tables, model: Model, rig: Rig) -> LinearForm:
        return form_of(self.as_linear(tables, model, rig), self.lead, rig)


_OPEN: dict = dict.fromkeys(["notch", "feedforward", "lead"])  # design.py chooses them
DEFAULTS = {"pid": replace(PidSettings(margin=True, dither=True), **_OPEN)}
