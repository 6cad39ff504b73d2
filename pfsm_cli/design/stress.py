"""The ways in which the real mirror may differ from its model, as plants that a design must survive."""

from dataclasses import replace

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.model.linear import StateSpace, norms, parallel
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.modes import join_modes, split_modes
from pfsm_cli.model.sampling import sample_exactly
from pfsm_cli.rig import LATENCY_MARGIN, Rig

GAIN_MARGIN = 0.15
_DOUBT = 1.25  # a sampled model can only be shifted approximately, so it is shifted further
_LARGEST_SWING = 1.3  # of a resonance after a step, over the gain; a pair with more is two lags close together
_RINGS = 0.15  # pole radius from which a sampled mode outlasts a period, and so may be an alias
_SLOWEST_ALIAS = 0.88  # pole radius of a resonance at the sample rate, with 2 % damping
_FASTEST_RISE = 0.8  # of the gain, that a step response may climb within the latency margin
_MOST_HIDDEN = 10  # times the swing that the samples show


def _interpolated(system: StateSpace, samples: float) -> StateSpace:
    """Later by a fraction of a sample, or earlier if negative, by blending neighbouring samples."""
    if samples > 0:
        identity = np.eye(system.inputs)
        return StateSpace(0 * identity, identity, samples * identity, (1 - samples) * identity, system.period).then(
            system
        )
    share = -samples  # the direct term has no earlier sample to move to, and stays
    return replace(
        system, b=system.b + share * (system.a @ system.b - system.b), d=system.d + share * system.c @ system.b
    )


def _may_ring(part: StateSpace) -> bool:
    """A resonance at a multiple of the Nyquist frequency is sampled as one real pole, just as a lag is."""
    pole = part.poles()[0]
    if part.order == 1:
        return bool(abs(pole) > _RINGS and pole.real < _SLOWEST_ALIAS)
    return bool(part.order == 2 and part.a[1, 0] and abs(pole) > _RINGS)


def _settled(part: StateSpace) -> Array:
    """From a steady drive of the states to the outputs; just off z = 1, where an integrator has its pole."""
    return part.c @ np.linalg.inv((1 + 1e-12) * np.eye(part.order) - part.a)


def _turned(part: StateSpace, samples: float, alias: int, gain: float) -> StateSpace:
    """One mode of `split_modes`, later by a fraction of a sample. `gain` is the whole system's, and is kept."""
    swing = norms(_settled(part)) * norms(part.b) / gain
    pole = complex(part.a[0, 0], part.a[1, 0] if part.order == 2 else 0)
    turns = alias if swing < _LARGEST_SWING else 0
    turn = np.exp(-samples * (np.log(pole) + 2j * np.pi * turns))
    if part.order == 2:
        b = np.array([[turn.real, -turn.imag], [turn.imag, turn.real]]) @ part.b
    else:  # the samples hide half of the pair, so it is tried with either sign
        hidden = np.clip(1 / swing, 1, _MOST_HIDDEN) * (-1 if alias > 0 else 1)
        b = (turn.real + hidden * abs(turn.imag)) * part.b
    return replace(part, b=b, d=_settled(part) @ (part.b - b))


def _shifted(system: StateSpace, samples: float, alias: int) -> StateSpace:
    """A sampled system with its latency changed by a fraction of a sample.

    That turns each ringing mode by its true frequency, which the samples give only up to a multiple of the rate;
    `alias` is the multiple to assume.
    """
    parts = split_modes(system)
    ringing = list(filter(_may_ring, parts))
    if not ringing:
        return _interpolated(system, samples)
    gain = norms(system.response(np.array([0.005 / (system.period or 1)])))[0]
    others = [part for part in parts if part not in ringing]
    turned = [_turned(part, samples, alias, gain) for part in ringing]
    rest = _interpolated(join_modes(others, replace(system, d=0 * system.d)), samples)
    return parallel([replace(rest, d=rest.d + system.d), *turned])


def _unseen_rise(model: Model) -> StateSpace:
    """The most that a change of latency can add to a step's first reading, through modes that die within a sample.

    Such modes make up whatever share of each output's rise the lasting ones do not.
    """
    gain, identity = model.static_gain(), np.eye(model.inputs)
    lasting = [part for part in split_modes(model.dynamics) if np.abs(part.poles()).max() > _RINGS]
    swings = [np.linalg.norm(_settled(part), axis=1) * norms(part.b) for part in lasting]
    unseen = np.clip(1 - np.sum(swings, axis=0) / np.linalg.norm(gain, axis=1), 0, 1)
    jump = _FASTEST_RISE * unseen[:, None] * gain
    difference = StateSpace(0 * identity, identity, -jump, jump, model.dynamics.period)
    return difference.delayed(max(round(model.delay * (model.rate or 0)) - 1, 0))


def with_gain_off(nominal: StateSpace) -> list[StateSpace]:
    return [nominal.scaled(1 + sign * GAIN_MARGIN) for sign in (-1, 1)]


def with_latency_off(nominal: StateSpace, model: Model, rig: Rig) -> list[StateSpace]:
    """`nominal`, the sampled `model`, with its latency at each end of the margin."""
    ends = -LATENCY_MARGIN, LATENCY_MARGIN
    if model.rate:
        shifted = [_shifted(nominal, _DOUBT * samples, alias) for samples in ends for alias in (0, -1, 1)]
        return shifted + [parallel([nominal, _unseen_rise(model).scaled(sign)]) for sign in (-1, 1)]
    return [sample_exactly(model, rig.rate, max(rig.latency + samples / rig.rate, 0)) for samples in ends]
