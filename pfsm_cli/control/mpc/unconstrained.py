"""The MPC while no limit acts, as a linear system (Eq. 30), read off its tables."""

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.linear_form import LinearForm
from pfsm_cli.control.mpc.layout import name_features
from pfsm_cli.control.options import Tables
from pfsm_cli.model.linear import StateSpace


def planner_form(tables: Tables, period: float | None) -> LinearForm:
    """The observer and the first move of the QP. The state is [memory; v]."""
    advance = tables["advance"]
    memory, sensors = tables["start"].shape
    states = tables["expect"].shape[1]
    actuators = states - memory
    next_state = np.vstack([advance[len(advance) - memory :], advance[:actuators]])
    weights = name_features(next_state.T, memory, actuators, sensors)
    feedback = StateSpace(
        a=next_state[:, :states],
        b=weights.reading.T,
        c=np.eye(actuators, states, memory),
        d=np.zeros((actuators, sensors)),
        period=period,
    )
    return LinearForm(feedback, weights.targets.transpose(0, 2, 1))


def undisturbed_loop(tables: Tables) -> Array:
    """From [memory; v] to [the same a tick later; the reading], if the mirror does just what is expected."""
    feedback, expect = planner_form(tables, None).feedback, tables["expect"]
    return np.vstack([feedback.a + feedback.b @ expect, expect])
