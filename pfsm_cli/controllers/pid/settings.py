"""What can be chosen about it. law.py has the equations."""

from dataclasses import dataclass

import numpy as np

from pfsm_cli.control.linear_form import LinearForm
from pfsm_cli.control.settings import Settings, Tables, TuningRange, number, switch
from pfsm_cli.model.linear import StateSpace, diagonal_blocks
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig


@dataclass(frozen=True)
class PidSettings(Settings):
    """Per sample, for a plant of unit static gain."""

    kp: float = number(search=TuningRange(0.1, 1e-4, 30))
    ki: float = number(search=TuningRange(0.1, 1e-4, 3))
    kd: float = number(search=TuningRange(0.02, 1e-5, 10))
    margin: bool = switch(False)  # whether tuning keeps the MPC's robustness margin, or only stability

    def linear_form(self, tables: Tables, model: Model, rig: Rig) -> LinearForm:
        """The state is the integral, the last error and v."""
        kp, ki, kd = self.kp, self.ki, self.kd
        identity = np.eye(rig.sensors)
        to_volts = diagonal_blocks([identity, identity, np.linalg.pinv(model.static_gain())])
        accumulates = 1.0 if ki else 0.0  # an integral that nothing feeds is no pole of the loop
        from_memory = to_volts @ np.kron([[accumulates, 0], [0, 0], [1, -kd]], identity)
        from_error = to_volts @ np.kron([[ki], [1], [kp + ki + kd]], identity)
        states = len(to_volts)
        feedback = StateSpace(
            a=np.hstack([from_memory, np.zeros((states, rig.actuators))]),
            b=-from_error,
            c=np.eye(rig.actuators, states, states - rig.actuators),
            d=np.zeros((rig.actuators, rig.sensors)),
            period=1 / rig.rate,
        )
        return LinearForm(feedback, from_error[None])


DEFAULTS = {"pid": PidSettings(margin=True)}
