"""The two vectors of an MPC tick, and names for their parts.

    features = [memory; v(k); reading(k); Θd(k); ...; Θd(k + window)]     all that the tick knows
    product  = advance @ features = [limited values; next memory]

The memory is the observer's state, then the error integral if there is one. The limited values are those that the QP
keeps within bounds, as they would be if no limit acted: the moves V, the angles Θ and, with a slew limit, steps ΔV.
"""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array


class Features(NamedTuple):
    """Views of one array, along its first dimension."""

    whole: Array
    memory: Array
    voltage: Array  # (actuators,): ṽ as last applied
    reading: Array  # (sensors,), from rest
    targets: Array  # (window + 1, sensors), from rest


class Limited(NamedTuple):
    """Views of one value per limit. Each has shape (horizon, actuators or sensors); `steps` may have no rows."""

    moves: Array
    angles: Array
    steps: Array


def name_features(whole: Array, memory: int, actuators: int, sensors: int) -> Features:
    """Given a matrix with a row per feature, this names its groups of rows."""
    remembered, voltage, reading, targets = np.split(whole, np.cumsum([memory, actuators, sensors]))
    return Features(whole, remembered, voltage, reading, targets.reshape(-1, sensors, *whole.shape[1:]))


def name_limited(whole: Array, horizon: int, actuators: int, sensors: int) -> Limited:
    moves, angles, steps = np.split(whole, np.cumsum([horizon * actuators, horizon * sensors]))
    return Limited(moves.reshape(-1, actuators), angles.reshape(-1, sensors), steps.reshape(-1, actuators))
