"""The MPC while no limit acts, as a linear system (Eq. 30), read off its tables."""

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.linear_form import LinearForm
from pfsm_cli.control.settings import Tables
from pfsm_cli.controllers.mpc.laguerre import filter_system
from pfsm_cli.controllers.mpc.layout import name_features
from pfsm_cli.model.linear import StateSpace, from_paths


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


def _predictor_system(tables: Tables, period: float | None) -> StateSpace:
    """H at the sensors: from the residual to what is taken off the targets."""
    to_channels, pole = tables["to_channels"], float(tables["forecast_pole"])
    filters = [filter_system(pole, taps, period) for taps in tables["forecast_taps"]]
    nothing = StateSpace.static(np.zeros((1, 1)), period)
    in_channels = from_paths([[each if each is own else nothing for each in filters] for own in filters])
    return StateSpace.static(to_channels, period).then(in_channels).then(StateSpace.static(np.linalg.inv(to_channels)))


def whole_form(tables: Tables, period: float | None) -> LinearForm:
    """With the predictor, if there is one. The state is then [the filter's; memory; v]."""
    planner = planner_form(tables, period)
    if "forecast_taps" not in tables:
        return planner
    h, expect = _predictor_system(tables, period), tables["expect"]
    from_prediction = -planner.from_targets.sum(axis=0)
    feedback = StateSpace(
        a=np.block(
            [[h.a, -h.b @ expect], [from_prediction @ h.c, planner.feedback.a - from_prediction @ h.d @ expect]]
        ),
        b=np.vstack([h.b, from_prediction @ h.d]),
        c=np.pad(planner.feedback.c, [(0, 0), (h.order, 0)]),
        d=planner.feedback.d,
        period=period,
    )
    return LinearForm(feedback, np.pad(planner.from_targets, [(0, 0), (h.order, 0), (0, 0)]))


def undisturbed_loop(tables: Tables) -> Array:
    """From [memory; v] to [the same a tick later; the reading], if the mirror does just what is expected."""
    feedback, expect = planner_form(tables, None).feedback, tables["expect"]
    return np.vstack([feedback.a + feedback.b @ expect, expect])
