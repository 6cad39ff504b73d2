"""A model as a sampled loop sees it.

The paper's time index is used throughout: v(k) is the voltage written after reading k - 1, so it is the last
one that can affect reading k (Eq. 7).

A continuous model, from YAML or a sweep, is the mirror alone: the loop's hold and the rig's latency are added to it.
A sampled model has both in it. Its rows are a loop's, which reads and then writes. If it answers within the row of
its input, they cannot be, and each input is taken to have been written after the reading of the row before.
"""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from pfsm_cli import maxima
from pfsm_cli.arrays import Array
from pfsm_cli.errors import InputError
from pfsm_cli.model.linear import StateSpace, hold, norms, tustin
from pfsm_cli.model.mirror import Continuous, Model, same_rate
from pfsm_cli.model.modes import join_modes, split_modes
from pfsm_cli.model.reduction import TOLERANCE

_FINEST_RATIO = 2000  # rates are matched by a fraction with terms of about this size, so to 0.025 % or better
_IMAGES = 6  # multiples of the rate around which a held voltage still moves a mirror
_AGREEMENT = 0.2  # typical share by which a sampled model may differ from the samples of its continuous one


def rate_ratio(rate: float, new_rate: float) -> Fraction:
    exact = new_rate / rate
    return Fraction(exact).limit_denominator(math.ceil(_FINEST_RATIO / min(exact, 1)))


def resampled(values: Array, ratio: Fraction, periodic: bool = False) -> Array:
    """Band-limited (polyphase) interpolation. Straight lines between the samples would add false vibration lines."""
    from scipy import signal

    mean = values.mean(axis=0)  # the filter's ripple would turn an offset into a tone
    ends = "wrap" if periodic else "edge"
    return mean + signal.resample_poly(values - mean, ratio.numerator, ratio.denominator, padtype=ends)


def _with_continuous(model: Model, continuous: Continuous, rate: float) -> Model:
    return replace(
        model,
        dynamics=continuous.dynamics,
        creep=model.creep[:0],
        delay=continuous.latency_at(rate),
        level_dependence=None,
        continuous=None,
    )


def unsampled(model: Model, rate: float, latency: float) -> Model | None:
    """In continuous time, with all the latency of a loop at `rate` in its `delay`. `latency` is the rig's.

    None for a model that knows only its samples, or whose samples were changed and no longer fit what it knows.
    """
    if not model.rate:
        return replace(model, delay=model.delay + latency)
    if model.continuous is None:
        return None
    frequencies = model.rate * np.geomspace(0.005, 0.25, 9)
    own = sample_discrete(model).response(frequencies)
    implied = sample_exactly(_with_continuous(model, model.continuous, model.rate), model.rate, 0).response(frequencies)
    agrees = np.median(norms(implied - own) / (norms(own) + 1e-300)) < _AGREEMENT
    return _with_continuous(model, model.continuous, rate) if agrees else None


def serves_any_rate(model: Model) -> bool:
    return not model.rate or unsampled(model, model.rate, 0) is not None


def _uncertainty_up_to(continuous: Continuous, highest: float) -> Array:
    """Past the frequencies that were seen, the error is taken to be as large as the gain."""
    seen = continuous.uncertainty
    if not len(seen) or highest <= seen[-1, 0]:
        return seen
    unseen = np.linspace(seen[-1, 0], highest, 20)[1:]
    errors = np.maximum(norms(continuous.dynamics.response(unseen)), seen[-1, 1])
    return np.vstack([seen, np.column_stack([unseen, errors])])


def at_rate(model: Model, rate: float) -> Model:
    """For a loop at `rate`. A continuous model is left as it is, and a sampled one is sampled again if need be."""
    if not model.rate or same_rate(model.rate, rate):
        return model
    mirror = unsampled(model, rate, 0)
    if mirror is None or model.continuous is None:
        raise InputError(
            f"the model '{model.name}' is sampled at {model.rate:g} Hz, but this needs {rate:g} Hz; "
            "use the model's rate, or identify it again at this one."
        )
    whole, part = split_latency(mirror.delay, 1 / rate)
    disturbance = model.disturbance
    return replace(
        mirror,
        dynamics=sample_exactly(replace(mirror, delay=0.0), rate, part),
        delay=(whole + 1) / rate,
        continuous=model.continuous,
        uncertainty=_uncertainty_up_to(model.continuous, rate / 2),
        rig=model.rig and replace(model.rig, rate=rate),
        disturbance=None if disturbance is None else resampled(disturbance, rate_ratio(model.rate, rate)),
    )


def split_latency(seconds: float, period: float) -> tuple[int, float]:
    """Whole samples, and the remaining seconds, which are less than a period. Each whole sample will be a state."""
    whole = np.floor(seconds / period + 1e-9)
    maxima.DELAY.check(whole, "the mirror's delay and the loop's latency")
    return int(whole), max(seconds - int(whole) * period, 0.0)


def _one_sample_earlier(system: StateSpace) -> StateSpace:
    """z times the system without its direct term."""
    return replace(system, b=system.a @ system.b, d=system.c @ system.b)


def answers_within_a_row(model: Model) -> bool:
    """Whether it is sampled, with no delay, and with a direct term that is more than `reduce` would neglect."""
    if not model.rate or round(model.delay * model.rate):
        return False
    dynamics = model.dynamics.scaled(1 / model.output_scale())
    typical_gain = np.median(norms(dynamics.response(model.rate * np.geomspace(0.005, 0.5, 21))))
    return bool(norms(dynamics.d) > TOLERANCE * typical_gain)


def in_loop_time(model: Model) -> Model:
    """With no answer within the row of its input, as no reading can depend on the write after it."""
    if not model.rate or round(model.delay * model.rate):
        return model
    if answers_within_a_row(model):
        return replace(model, delay=1 / model.rate)
    nothing = np.zeros_like(model.dynamics.d)
    levels = model.level_dependence
    levels = levels and replace(levels, slope=replace(levels.slope, d=nothing))
    return replace(model, dynamics=replace(model.dynamics, d=nothing), level_dependence=levels)


def sample_discrete(model: Model) -> StateSpace:
    """Eq. 7 for a discrete model."""
    model = in_loop_time(model)
    system, samples = model.linear(), round(model.delay * (model.rate or 0))
    return system.delayed(samples - 1) if samples else _one_sample_earlier(system)


def sample_exactly(model: Model, rate: float, latency: float) -> StateSpace:
    """Eq. 7 with the true hold: each voltage takes effect `latency` s after a reading, for one period."""
    model = at_rate(model, rate)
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
    model = at_rate(model, rate)
    if model.rate:
        return sample_discrete(model)
    return tustin(model.linear(), 1 / rate).delayed(int(np.round(model.delay * rate)))


def sample_between(model: Model, rate: float, count: int) -> StateSpace:
    """From the voltage written after a reading to the outputs at `count` evenly spaced times, from that reading's on.

    `model` is as `unsampled` gives it. The state is the mirror's, then the past voltages, oldest first.
    """
    system, period = model.linear(), 1 / rate
    system = join_modes(split_modes(system), system)  # squaring a stiff matrix would blur its slow poles
    whole, part = split_latency(model.delay, period)
    start, voltages = np.split(np.eye(system.order + system.inputs * (whole + 2)), [system.order])
    older, newer = voltages[: system.inputs], voltages[system.inputs : 2 * system.inputs]

    def state_after(time: float) -> Array:
        before, after = hold(system, min(time, part)), hold(system, max(time - part, 0))
        return after.a @ (before.a @ start + before.b @ older) + after.b @ newer

    times = period * np.arange(count) / count
    outputs = np.vstack([system.c @ state_after(t) + system.d @ (newer if t > part else older) for t in times])
    a, b = np.split(np.vstack([state_after(period), voltages[system.inputs :]]), [-system.inputs], axis=1)
    c, d = np.split(outputs, [-system.inputs], axis=1)
    return StateSpace(a, b, c, d, period)


def held_sine_ripple(dynamics: StateSpace, latency: float, frequency: float, rate: float) -> float:
    """The relative rms error, over all times, of a continuous system whose samples follow a sine exactly.

    A held sine at f has a share f / (f + k rate) of itself at each f + k rate. The samples show the sum of them all.
    """
    images = frequency + rate * np.r_[0, -_IMAGES:0, 1 : _IMAGES + 1]
    parts = dynamics.response(images) * (np.exp(-2j * np.pi * images * latency) / images)[:, None, None]
    errors = parts @ np.linalg.pinv(parts.sum(axis=0))
    errors[0] -= np.eye(dynamics.outputs)
    return float(np.linalg.norm(errors) / np.sqrt(dynamics.outputs))
