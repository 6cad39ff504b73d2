"""The ways in which the real mirror may differ from its model, as plants that a design must survive.

Three things may be off, each on its own: the gain, the latency and the resonances. Where the true resonances are
known, the continuous system is changed and sampled again. Where they are not, alias_perturbations.py guesses at them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pfsm_cli.design.alias_perturbations import perturb_aliases
from pfsm_cli.model.linear import StateSpace
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.modes import RESONANT, damping, join_modes, split_modes
from pfsm_cli.model.sampling import sample_exactly, unsampled
from pfsm_cli.rig import LATENCY_MARGIN, RESONANCE_MARGIN, Rig

GAIN_MARGIN = 0.15

_DETUNINGS = (RESONANCE_MARGIN * np.delete(np.linspace(-1, 1, 13), 6)).tolist()  # a narrow peak may land anywhere


class Perturbed(NamedTuple):
    """The sampled model, and plants with one thing off."""

    nominal: StateSpace
    gain: list[StateSpace]  # low, then high
    latency: list[StateSpace]
    resonance: list[StateSpace]


def _perturb_true_modes(mirror: Model, rate: float) -> tuple[list[StateSpace], list[StateSpace]]:
    """The plants with latency off, and those with resonances off. `mirror` is as `unsampled` gives it."""
    delays = [max(mirror.delay + sign * LATENCY_MARGIN / rate, 0) for sign in (-1, 1)]
    latency = [sample_exactly(replace(mirror, delay=delay), rate, 0) for delay in delays]
    parts = split_modes(mirror.dynamics)
    if not any(damping(part) < RESONANT for part in parts):
        return latency, []

    def detuned(factor: float) -> StateSpace:
        moved = [replace(p, a=factor * p.a, b=factor * p.b) if damping(p) < RESONANT else p for p in parts]
        return sample_exactly(replace(mirror, dynamics=join_modes(moved, mirror.dynamics)), rate, 0)

    return latency, [detuned(1 + share) for share in _DETUNINGS]


def perturbed_plants(model: Model, rig: Rig) -> Perturbed:
    nominal = sample_exactly(model, rig.rate, rig.latency)
    mirror = unsampled(model, rig.rate, rig.latency)
    latency, resonance = _perturb_true_modes(mirror, rig.rate) if mirror else perturb_aliases(model, rig, _DETUNINGS)
    return Perturbed(nominal, [nominal.scaled(1 + sign * GAIN_MARGIN) for sign in (-1, 1)], latency, resonance)
