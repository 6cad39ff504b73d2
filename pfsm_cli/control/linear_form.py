"""A controller as a linear system, which the MPC is while no limit acts (Eq. 30)."""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.model.linear import StateSpace


class LinearForm(NamedTuple):
    feedback: StateSpace  # readings to v; its state is [memory; v]
    from_targets: Array  # (window + 1, states, axes): how each target, present and future, enters that state


def linear_form(advance: Array, expect: Array, period: float | None) -> LinearForm:
    axes, states = expect.shape
    rows = np.vstack([advance[len(advance) - (states - axes) :], advance[:axes]])
    a, b, targets = np.split(rows, [states, states + axes], axis=1)
    feedback = StateSpace(a, b, np.eye(axes, states, states - axes), np.zeros((axes, axes)), period)
    return LinearForm(feedback, targets.reshape(states, -1, axes).transpose(1, 0, 2))


def shortfall_model(advance: Array, expect: Array) -> Array:
    """[memory; v] to [the same a tick later; the reading], for a mirror that does just what is expected."""
    feedback = linear_form(advance, expect, None).feedback
    return np.vstack([feedback.a + feedback.b @ expect, expect])
