"""The matrix that takes the simulator's linear part from one tick to the next, exactly."""

import functools

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.model.linear import StateSpace, hold
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.modes import join_modes, split_modes
from pfsm_cli.model.sampling import at_rate, sample_discrete, split_latency


def _two_holds(system: StateSpace, period: float, latency: float) -> Array:
    """One period: the older voltage until the latency has passed, then the newer one.

    The state is the plant's, then past voltages, oldest first.
    """
    system = join_modes(split_modes(system), system)  # squaring a stiff matrix would blur its slow poles
    whole, part = split_latency(latency, period)
    before, after = hold(system, part), hold(system, period - part)
    order, inputs = system.b.shape
    # Each of these picks its part out of [state; past voltages; v written now].
    now, voltages = np.split(np.eye(order + inputs * (whole + 2)), [order])
    older, newer = voltages[:inputs], voltages[inputs : 2 * inputs]
    midway = before.a @ now + before.b @ older
    next_state = after.a @ midway + after.b @ newer
    return np.vstack([next_state, voltages[inputs:], system.c @ next_state + system.d @ newer])


def _stepping(model: Model, rate: float, latency: float) -> Array:
    """[state; v written now] to [state; angle] at the next tick, transposed."""
    model = at_rate(model, rate)
    if not model.rate:
        return _two_holds(model.linear(), 1 / rate, latency + model.delay).T.copy()
    return sample_discrete(model).stepping()


@functools.lru_cache(maxsize=32)
def stepping_and_slope(model: Model, rate: float, latency: float) -> tuple[Array, Array]:
    """The matrix in the middle of the model's drive levels, and its change from there to the highest.

    If the dynamics do not depend on the level, the change has no rows.
    """
    if model.level_dependence is None:
        stepping = _stepping(model, rate, latency)
        return stepping, np.zeros((0, stepping.shape[1]))
    low, high = (_stepping(extreme, rate, latency) for extreme in model.at_extreme_levels())
    return (high + low) / 2, (high - low) / 2
