"""The ways in which the real mirror may differ from its model, as plants that a design must survive."""

from dataclasses import replace

import numpy as np

from pfsm_cli.model.linear import StateSpace, norms, parallel
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.modes import join_modes, split_modes
from pfsm_cli.model.sampling import sample_exactly
from pfsm_cli.rig import Rig

GAIN_MARGIN = 0.15
_DOUBT = 1.25  # a sampled model can only be shifted approximately, so it is shifted further
_LARGEST_SWING = 1.3  # of a resonance after a step, over the gain; a pair with more is two lags close together
_RINGS = 0.15  # pole radius from which a sampled mode outlasts a period, and so may be an alias


def _interpolated(system: StateSpace, samples: float) -> StateSpace:
    """Later by a fraction of a sample, or earlier if negative, by blending neighbouring samples."""
    if samples > 0:
        identity = np.eye(system.inputs)
        return StateSpace(0 * identity, identity, samples * identity, (1 - samples) * identity, system.period).then(
            system
        )
    share = -samples  # the direct term has no earlier sample to move to, and stays
    return replace(
        system,
        b=system.b + share * (system.a @ system.b - system.b),
        d=system.d + share * system.c @ system.b,
    )


def _shifted(system: StateSpace, samples: float, alias: int) -> StateSpace:
    """A sampled system with its latency changed by a fraction of a sample.

    That turns each ringing mode by its true frequency, which the samples give only up to a multiple of the rate;
    `alias` is the multiple to assume.
    """
    parts = split_modes(system)
    ringing = [p for p in parts if p.order == 2 and p.a[1, 0] and abs(p.poles()[0]) > _RINGS]
    if not ringing:
        return _interpolated(system, samples)
    others, turned = [part for part in parts if part not in ringing], []
    gain = norms(system.response(np.array([0.005 / (system.period or 1)])))[0]
    for part in ringing:
        swing = norms(part.c @ np.linalg.inv(np.eye(2) - part.a)) * norms(part.b)
        turns = alias if swing < _LARGEST_SWING * gain else 0
        turn = np.exp(-samples * (np.log(complex(part.a[0, 0], part.a[1, 0])) + 2j * np.pi * turns))
        b = np.array([[turn.real, -turn.imag], [turn.imag, turn.real]]) @ part.b
        turned.append(replace(part, b=b, d=part.c @ np.linalg.solve(np.eye(2) - part.a, part.b - b)))
    rest = _interpolated(join_modes(others, replace(system, d=0 * system.d)), samples)
    return parallel([replace(rest, d=rest.d + system.d), *turned])


def stress_plants(model: Model, rig: Rig, latency_margin: float) -> list[StateSpace]:
    """The sampled model with its gain, and then its latency, at each end of the margin (in samples)."""
    nominal = sample_exactly(model, rig.rate, rig.latency)
    plants = [nominal.scaled(1 + sign * GAIN_MARGIN) for sign in (-1, 1)]
    for samples in (-latency_margin, latency_margin):
        if model.rate:
            plants += [_shifted(nominal, _DOUBT * samples, alias) for alias in (0, -1, 1)]
        else:
            plants.append(sample_exactly(model, rig.rate, max(rig.latency + samples / rig.rate, 0)))
    return plants
