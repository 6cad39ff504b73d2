"""A model as a sampled loop sees it.

The paper's time index is used throughout: v(k) is the voltage written after reading k - 1, so it is the last
one that can affect reading k (Eq. 7).
"""

import math
from dataclasses import replace

import numpy as np

from pfsm_cli.errors import InputError
from pfsm_cli.model.linear import StateSpace, hold, tustin
from pfsm_cli.model.mirror import Model, same_rate


def check_rate(model: Model, rate: float) -> None:
    if model.rate and not same_rate(model.rate, rate):
        raise InputError(
            f"the model '{model.name}' is sampled at {model.rate:g} Hz, but this needs {rate:g} Hz; "
            "use the model's rate, or identify it again at this one."
        )


def split_latency(seconds: float, period: float) -> tuple[int, float]:
    """Whole samples, and the remaining seconds, which are less than a period."""
    whole = math.floor(seconds / period + 1e-9)
    return whole, max(seconds - whole * period, 0.0)


def _one_sample_earlier(system: StateSpace) -> StateSpace:
    """z times a strictly proper system."""
    return replace(system, b=system.a @ system.b, d=system.c @ system.b)


def sample_discrete(model: Model) -> StateSpace:
    """Eq. 7 for a discrete model. No reading can depend on the write after it, so one sample is the least delay."""
    system, samples = model.linear(), round(model.delay * (model.rate or 0))
    if samples == 0 and not system.d.any():
        return _one_sample_earlier(system)
    return system.delayed(max(samples - 1, 0))


def sample_exactly(model: Model, rate: float, latency: float) -> StateSpace:
    """Eq. 7 with the true hold: each voltage takes effect `latency` s after a reading, for one period."""
    check_rate(model, rate)
    if model.rate:
        return sample_discrete(model)
    system, period = model.linear(), 1 / rate
    whole, part = split_latency(latency + model.delay, period)
    full, fresh = hold(system, period), hold(system, period - part).b
    # With the state taken as x - fresh v(k), the share of the last voltage becomes a direct term.
    sampled = StateSpace(full.a, full.a @ fresh + full.b - fresh, system.c, system.c @ fresh + system.d, period)
    return sampled.delayed(whole)


def sample_by_tustin(model: Model, rate: float) -> StateSpace:
    """Eq. 7 as the paper forms it, which amounts to assuming half a sample of latency."""
    check_rate(model, rate)
    if model.rate:
        return sample_discrete(model)
    return tustin(model.linear(), 1 / rate).delayed(int(np.round(model.delay * rate)))
