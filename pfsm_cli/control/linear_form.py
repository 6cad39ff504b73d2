"""A controller as a linear system, which the MPC is while no limit acts (Eq. 30)."""

from typing import NamedTuple

from pfsm_cli.arrays import Array
from pfsm_cli.model.linear import StateSpace


class LinearForm(NamedTuple):
    """s(k+1) = A s(k) + B reading(k) + Σ from_targets[j] target(k + j), and v(k) = C s(k).

    v(k) is the last voltage that can affect reading k, so it is written one tick earlier. Readings and targets are
    measured from the model's `rest`, and v from neutral, before the hysteresis inverse.
    """

    feedback: StateSpace  # A, B and C; the last states are v itself
    from_targets: Array  # (targets in view, states, sensors)
