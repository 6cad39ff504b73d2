"""What a seed draws. These ranges are fixed: figures are comparable only while they stay as they are.

Figures are quoted on the wide family. The narrow one is kinder, and quicker to simulate, which suits tests.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

MOST_ACTUATORS = 3
PLAYS = 16  # operators in each actuator's Preisach model
LOWEST_RESONANCE = 400.0  # Hz
_SPACING = 1.25  # least ratio of neighbouring resonances on one axis
_COUPLING = 0.06  # of one axis into another


class Family(NamedTuple):
    """Hz."""

    highest_first: float  # of the resonances that carry an axis, before their spread of 12 %
    highest_resonance: float
    slowest_amplifier: float


NARROW, WIDE = Family(2000, 4000, 1500), Family(3000, 8000, 1000)


@dataclass(frozen=True)
class Mode:
    axis: int  # tip, tilt or piston
    frequency: float  # Hz
    damping: float
    shape: np.ndarray  # (3,): its static share of each axis' motion


@dataclass(frozen=True)
class Mirror:
    stroke: float  # mrad from neutral, at full voltage
    modes: list[Mode]
    radii: np.ndarray  # (PLAYS,), in half voltage ranges
    reversible: np.ndarray  # (actuators,): the slope just after a turn, as a share of the full stroke's
    weights: np.ndarray  # (actuators, 3, PLAYS): of each play operator's output, its square and its cube
    creep_poles: np.ndarray  # (actuators, 3), rad/s
    creep_weights: np.ndarray
    amplifier_bandwidth: float  # Hz
    slew: float  # piezo V/s: the amplifier's peak current over the stack's capacitance
    sensor_bandwidth: float  # Hz
    sensor_zero: np.ndarray  # (3,), mrad
    latency: float  # samples; of the narrow family
    card_latency: float  # s, at any rate; of the wide one
    hum_phases: np.ndarray  # (3,), rad
    floating_volts: float  # where an open input settles


def _log_uniform(random, low, high, size=None):
    return np.exp(random.uniform(np.log(low), np.log(high), size))


def _modes(random, axis, first, family):
    """Two or three. The first carries most of the motion; one in four of the others moves against it."""
    count = random.integers(2, 4)
    frequencies = [first]
    for still_to_come in reversed(range(count - 1)):
        highest = min(2.5 * frequencies[-1], family.highest_resonance / _SPACING**still_to_come)
        frequencies.append(_log_uniform(random, _SPACING * frequencies[-1], highest))
    higher = random.uniform(0.05, 0.2, count - 1) * random.choice([1, 1, 1, -1], count - 1)
    modes = []
    for frequency, share in zip(frequencies, [1 - higher.sum(), *higher], strict=True):
        direction = random.uniform(-_COUPLING, _COUPLING, 3)
        direction[axis] = 1
        modes.append(Mode(axis, frequency, _log_uniform(random, 0.01, 0.1), share * direction))
    return modes


def _preisach(random, radii):
    """A density that fades with the loop's width, and varies with its centre differently at each width."""
    reversible = random.uniform(0.62, 0.78)
    density = np.exp(-radii / random.uniform(0.25, 0.6)) * random.uniform(0.7, 1.3, PLAYS)
    skew = random.uniform(-0.15, 0.15) + random.uniform(-0.3, 0.3) * radii
    flattening = -random.uniform(0.05, 0.25) * np.ones(PLAYS)
    reach = 1 - radii
    density *= (1 - reversible) / np.sum(density * (reach + flattening * reach**3))
    return reversible, [density, density * skew, density * flattening]


def draw_mirror(seed, family=NARROW):
    """Always with three actuators and three axes, so that a bench's options leave the rest of it as it is."""
    random = np.random.default_rng([seed, 330])
    typical = _log_uniform(random, LOWEST_RESONANCE, family.highest_first)
    firsts = np.maximum(typical * random.uniform(0.88, 1.12, 3), LOWEST_RESONANCE)
    modes = [mode for axis, first in enumerate(firsts) for mode in _modes(random, axis, first, family)]
    radii = (np.arange(PLAYS) + random.uniform(0.3, 0.7, PLAYS)) * 0.8 / PLAYS
    reversible, weights = zip(*(_preisach(random, radii) for _ in range(MOST_ACTUATORS)), strict=True)
    return Mirror(
        stroke=random.uniform(1.0, 1.2),
        modes=modes,
        radii=radii,
        reversible=np.array(reversible),
        weights=np.array(weights),
        creep_poles=np.array([0.5, 5, 50]) * _log_uniform(random, 0.5, 2, (MOST_ACTUATORS, 3)),
        creep_weights=random.uniform(0.005, 0.02, (MOST_ACTUATORS, 3)),
        amplifier_bandwidth=_log_uniform(random, family.slowest_amplifier, 6000),
        slew=_log_uniform(random, 0.5, 2) / random.uniform(3e-6, 6e-6),
        sensor_bandwidth=_log_uniform(random, 2000, 8000),
        sensor_zero=random.uniform(-0.03, 0.03, 3),
        latency=random.uniform(0.2, 1),
        hum_phases=random.uniform(0, 2 * np.pi, 3),
        floating_volts=random.uniform(4.5, 5.5),
        card_latency=_log_uniform(random, 25e-6, 500e-6),
    )
