"""The perturbed plants of a model that was seen at one rate only.

Its samples give a resonance's frequency only up to a multiple of the rate: at 2 kHz, modes at 450, 1550 and 2450 Hz
look alike. How far a mode moves, and how far a change of latency turns its phase, depend on the true frequency. So
every plausible alias is tried. Each is changed so that its step response keeps its final value and its swing.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.model.linear import StateSpace, norms, parallel
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.modes import LEAST_DAMPING, RESONANT, damping, join_modes, split_modes
from pfsm_cli.model.sampling import sample_discrete
from pfsm_cli.rig import LATENCY_MARGIN, Rig

_PROMPT = 2  # samples of delay that a model may have and still be split into modes
_LASTING = 0.15  # pole radius from which a sampled mode outlasts a period, and so shows in the samples

# What a piezo mirror's true modes are assumed to be like
_USUAL_DAMPING = 0.02
_HIGHEST = 4000.0  # Hz, unless the rig says otherwise; a slow loop is taken to have none above twice its rate
_LARGEST_SWING = 1.6  # after a step, over the gain; a pair of poles with more is two lags close together
_FASTEST_RISE = 0.8  # of the gain, that a step response may climb within the latency margin
_MOST_HIDDEN = 10  # the swing of a mode that is sampled as a real pole, over what the samples show
_LATENCY_EXCESS = 1.25  # a sampled model can be delayed only approximately, so it is delayed further
_MAIN_SHARE = 0.35  # of the gain; modes with more carry an axis


class _Mode(NamedTuple):
    """A sampled mode that may be a resonance."""

    part: StateSpace  # from `split_modes`
    pole: complex
    swing: float  # of its step response, over the whole mirror's gain
    sign: float  # -1 if its steady response opposes the whole mirror's, else 1
    aliases: list[float]  # true frequencies that would give this pole, in rad per sample, signed; the slowest first


def assumed_highest_resonance(rig: Rig) -> float:
    """Hz."""
    return rig.limits.resonance or min(_HIGHEST, 2 * rig.rate)


def _settled(part: StateSpace) -> Array:
    """From a steady drive of the states to the outputs; just off z = 1, where an integrator has its pole."""
    return part.c @ np.linalg.inv((1 + 1e-12) * np.eye(part.order) - part.a)


def _swing(part: StateSpace, gain: Array) -> float:
    return float(norms(_settled(part)) * norms(part.b) / norms(gain))


def _slowest_real_alias(parts: list[StateSpace], gain: Array) -> float:
    """The radius from which a real pole is taken for a true lag, such as creep or a slow driver.

    Creep carries little of the motion, and a slow driver would smother every resonance. So if slow poles carry one
    axis while another rings, they may be a resonance at the sample rate with very little damping.
    """
    usual, lightest = np.exp(-2 * np.pi * _USUAL_DAMPING), np.exp(-2 * np.pi * LEAST_DAMPING)
    slow = [part for part in parts if part.order == 1 and usual <= part.a[0, 0] < lightest]
    slow_gain = sum((_settled(part) @ part.b for part in slow), 0 * gain)  # a fit may have large ones that cancel
    carries_an_axis = norms(slow_gain) > _MAIN_SHARE * norms(gain)
    rings = any(damping(part) < RESONANT and _swing(part, gain) > _MAIN_SHARE for part in parts)
    return float(lightest if carries_an_axis and rings else usual)


def _as_resonance(part: StateSpace, gain: Array, slowest_real_alias: float, highest: float) -> _Mode | None:
    """A resonance at a multiple of the Nyquist frequency is sampled as one real pole, just as a lag is.

    `highest` is the bound on its true frequency, in rad per sample.
    """
    if part.order > 2 or (part.order == 2 and not part.a[1, 0]):
        return None  # repeated poles
    pole = complex(part.a[0, 0], part.a[1, 0] if part.order == 2 else 0)
    if abs(pole) <= _LASTING or (part.order == 1 and pole.real >= slowest_real_alias):
        return None
    swing = _swing(part, gain)
    sign = -1.0 if np.sum(_settled(part) @ part.b * gain) < 0 else 1.0
    seen, decay = float(np.angle(pole)), -np.log(abs(pole))
    fastest = min(decay / LEAST_DAMPING, highest) if swing < _LARGEST_SWING else 0
    turns = np.arange(1, highest / (2 * np.pi) + 1)
    others = np.column_stack([seen - 2 * np.pi * turns, seen + 2 * np.pi * turns]).ravel().tolist()
    return _Mode(part, pole, swing, sign, [seen, *(alias for alias in others if abs(alias) <= fastest)])


def _with_swing(mode: _Mode, pole: complex, turn: complex) -> StateSpace:
    """The mode with another pole, and with the swing of its step response multiplied by `turn`."""

    def as_matrix(number: complex) -> Array:
        return np.array([[number.real, -number.imag], [number.imag, number.real]])

    part = mode.part
    if part.order == 1:  # give it the second state that a resonance has
        part = replace(part, b=np.vstack([part.b, 0 * part.b]), c=np.hstack([part.c, 0 * part.c]))
    changed = replace(part, a=as_matrix(pole), b=as_matrix(turn * (1 - pole) / (1 - mode.pole)) @ part.b)
    return replace(changed, d=_settled(mode.part) @ mode.part.b - _settled(changed) @ changed.b)


def _delayed_mode(mode: _Mode, samples: float, alias: int) -> StateSpace:
    """Later by a fraction of a sample, if it really is its `alias`-th slowest alias, or its fastest."""
    frequency = mode.aliases[min(alias, len(mode.aliases) - 1)]
    turn = np.exp(-samples * (np.log(abs(mode.pole)) + 1j * frequency))
    if mode.part.order == 1:
        # The samples hide half of the pair, so that is tried with either sign. A fit may split one such pair into two
        # real poles that oppose each other, and their hidden halves must not cancel.
        hidden = np.clip(1 / mode.swing, 1, _MOST_HIDDEN) * mode.sign * (-1) ** (alias + 1)
        turn = turn.real + hidden * abs(turn.imag)
    return _with_swing(mode, mode.pole, turn)


def _detuned_mode(mode: _Mode, share: float) -> StateSpace:
    """Off by `share` of its fastest alias. The slower ones would move less, and smaller shares cover that."""
    return _with_swing(mode, mode.pole * np.exp(1j * share * abs(mode.aliases[-1])), 1)


def _interpolated(system: StateSpace, samples: float) -> StateSpace:
    """Later by a fraction of a sample, or earlier if negative, by blending neighbouring samples."""
    if samples > 0:
        identity = np.eye(system.inputs)
        blend = StateSpace(0 * identity, identity, samples * identity, (1 - samples) * identity, system.period)
        return blend.then(system)
    share = -samples  # the direct term has no earlier sample to move to, and stays
    b = system.b + share * (system.a @ system.b - system.b)
    return replace(system, b=b, d=system.d + share * system.c @ system.b)


def _unseen_rise(model: Model) -> StateSpace:
    """The most that a change of latency can add to a step's first reading, through modes that die within a sample.

    Such modes make up whatever share of each output's rise the lasting ones do not.
    """
    gain, identity = model.static_gain(), np.eye(model.inputs)
    lasting = [part for part in split_modes(model.dynamics) if np.abs(part.poles()).max() > _LASTING]
    swings = [np.linalg.norm(_settled(part), axis=1) * norms(part.b) for part in lasting]
    unseen = np.clip(1 - np.sum(swings, axis=0) / np.linalg.norm(gain, axis=1), 0, 1)
    jump = _FASTEST_RISE * unseen[:, None] * gain
    difference = StateSpace(0 * identity, identity, -jump, jump, model.dynamics.period)
    return difference.delayed(max(round(model.delay * (model.rate or 0)) - 1, 0))


def _perturb_prompt(
    model: Model, highest: float, detunings: Sequence[float]
) -> tuple[list[StateSpace], list[StateSpace]]:
    """As `perturb_aliases`, for a model with little delay."""
    gain, nominal = model.static_gain(), sample_discrete(model)
    parts = split_modes(nominal)
    slowest_real_alias = _slowest_real_alias(parts, gain)
    candidates = [_as_resonance(part, gain, slowest_real_alias, highest) for part in parts]
    modes = [mode for mode in candidates if mode]
    lags = [part for part, mode in zip(parts, candidates, strict=True) if not mode]
    rest = join_modes(lags, replace(nominal, d=0 * nominal.d))
    direct = StateSpace.static(nominal.d, nominal.period)

    def rebuilt(rest: StateSpace, change: Callable[..., StateSpace], *how: float) -> StateSpace:
        return parallel([rest, direct, *(change(mode, *how) for mode in modes)])

    rise = _unseen_rise(model)
    latency = [parallel([nominal, rise.scaled(sign)]) for sign in (-1, 1)]
    if not modes:
        return latency + [_interpolated(nominal, sign * _LATENCY_EXCESS * LATENCY_MARGIN) for sign in (-1, 1)], []

    def delayed(samples: float, alias: int) -> StateSpace:
        return rebuilt(_interpolated(rest, samples), _delayed_mode, samples, alias)

    for sign, alias in itertools.product((-1, 1), range(max(len(mode.aliases) for mode in modes))):
        latency.append(delayed(sign * _LATENCY_EXCESS * LATENCY_MARGIN, alias))
        # Modes that the samples do not show move with the rest: a later mirror has risen less by its first reading.
        latency.append(parallel([delayed(sign * LATENCY_MARGIN, alias), rise.scaled(-sign)]))
    return latency, [rebuilt(rest, _detuned_mode, share) for share in detunings]


def perturb_aliases(model: Model, rig: Rig, detunings: Sequence[float]) -> tuple[list[StateSpace], list[StateSpace]]:
    """The plants with latency off, and those with resonances off by each of these shares.

    A longer chain of delays has no modal form, so it is taken off first, and put back afterwards.
    """
    rate = rig.rate
    highest = 2 * np.pi * assumed_highest_resonance(rig) / rate
    chain = max(round(model.delay * rate) - _PROMPT, 0)
    latency, resonance = _perturb_prompt(replace(model, delay=model.delay - chain / rate), highest, detunings)
    return [plant.delayed(chain) for plant in latency], [plant.delayed(chain) for plant in resonance]
