"""What a seed draws: a mirror, its wiring, the route to its model, and a trajectory."""

from dataclasses import dataclass

import numpy as np

RATE = 2000  # Hz
ROUTES = ("run", "csv", "mat", "sweep", "yaml")
PLAY_RADII = np.array([0.04, 0.11, 0.2, 0.33, 0.5, 0.7])  # in half ranges of the piezo
_PIEZO_RANGES = [(0, 100), (-20, 120), (0, 150), (0, 75)]  # V
_CARD_RANGES = [(0, 10), (-10, 10), (-5, 5), (0, 5)]  # V


@dataclass(frozen=True)
class Mirror:
    """Play operators, then creep, the amplifier's lag, and two modes on each axis."""

    reversible: float  # the slope just after a turn, over that of the full stroke
    play_weights: np.ndarray
    creep: np.ndarray  # (terms, 2): pole in rad/s, and weight
    lag: float  # rad/s
    modes: np.ndarray  # (axes, 2, 3): rad/s, damping, and share of the axis' motion
    gains: np.ndarray  # (sensors, actuators), mrad/V over the full stroke
    noise: float  # mrad rms

    @property
    def axes(self):
        return len(self.gains)

    def polynomials(self, axis):
        """Numerator and denominator in s of one axis' lag and modes, with a static gain of 1."""
        first, second = ([1, 2 * damping * w, w**2] for w, damping, _ in self.modes[axis])
        first_gain, second_gain = (share * w**2 for w, _, share in self.modes[axis])
        numerator = first_gain * np.array(second) + second_gain * np.array(first)
        return self.lag * numerator, np.polymul([1, self.lag], np.polymul(first, second))

    def slope(self, amplitude):
        """Between the tips of a loop of so many half ranges."""
        return self.reversible + self.play_weights @ np.maximum(1 - PLAY_RADII / amplitude, 0)


@dataclass(frozen=True)
class Wiring:
    piezo_range: tuple  # V
    card_range: tuple  # V, of the outputs
    gain: float  # piezo V per card V
    offset: float  # piezo V at 0 V of the card
    sensor_range: tuple  # V
    half_angle: float  # mrad from the middle of that range to its end
    bits: int
    latency: float  # s


@dataclass(frozen=True)
class Trajectory:
    shape: str
    frequency: float  # Hz; not of a step
    amplitude: float  # mrad
    offset: float  # mrad
    duration: float = 0.5  # s
    step_at: float = 0.2  # s

    @property
    def skip(self):
        """s that `report` is documented to leave out: the first period."""
        return 0.0 if self.shape == "step" else 1 / self.frequency

    def at(self, time, axes):
        """mrad, with a last dimension for the axes."""
        phase = 2 * np.pi * self.frequency * time
        if self.shape == "circle":
            return self.offset + self.amplitude * np.stack([np.cos(phase), np.sin(phase)], axis=-1)
        waves = {
            "sine": np.sin(phase),
            "triangle": np.arcsin(np.sin(phase)) * 2 / np.pi,
            "step": time > self.step_at - 1e-9,
        }
        return self.offset + self.amplitude * np.stack([waves[self.shape]] * axes, axis=-1)


@dataclass(frozen=True)
class Lab:
    seed: int
    mirror: Mirror
    wiring: Wiring
    route: str
    record_length: float  # s
    trajectory: Trajectory


def _log_uniform(random, low, high, size=None):
    return np.exp(random.uniform(np.log(low), np.log(high), size))


def _pick(random, choices):
    return choices[random.integers(len(choices))]


def _wiring(random):
    """On half of the benches, the card can drive the piezo well past its range."""
    piezo, card = _pick(random, _PIEZO_RANGES), _pick(random, _CARD_RANGES)
    gain = float(np.ptp(piezo) / np.ptp(card)) * _pick(random, [1, 1, 1.5, 2])
    return Wiring(
        piezo_range=piezo,
        card_range=card,
        gain=gain,
        offset=float(np.mean(piezo) - gain * np.mean(card)),
        sensor_range=_pick(random, _CARD_RANGES),
        half_angle=_pick(random, [0.5, 1.0, 2.0, 5.0]),
        bits=_pick(random, [12, 16]),
        latency=random.uniform(0.1, 1.8) / RATE,
    )


def _mirror(random, wiring):
    axes = _pick(random, [1, 1, 1, 2])
    modes = []
    for first in 2 * np.pi * _log_uniform(random, 350, 1500) * random.uniform(0.9, 1.1, axes):
        dampings, share = _log_uniform(random, 0.02, 0.2, 2), random.uniform(0.03, 0.2)
        modes.append([[first, dampings[0], 1 - share], [first * random.uniform(1.4, 2.5), dampings[1], share]])
    reversible, weights = random.uniform(0.7, 0.9), random.dirichlet(np.full(len(PLAY_RADII), 3.0))
    gain = random.uniform(0.75, 1.0) * wiring.half_angle / (np.ptp(wiring.piezo_range) / 2)
    return Mirror(
        reversible=reversible,
        play_weights=weights * (1 - reversible) / (weights @ (1 - PLAY_RADII)),
        creep=np.column_stack([[1, 20] * _log_uniform(random, 0.5, 2, 2), random.uniform(0.005, 0.02, 2)]),
        lag=2 * np.pi * _log_uniform(random, 800, 4000),
        modes=np.array(modes),
        gains=gain * np.where(np.eye(axes), 1, random.uniform(-0.05, 0.05, (axes, axes))),
        noise=wiring.half_angle * _log_uniform(random, 3e-4, 2e-3),
    )


def _trajectory(random, axes, half_angle):
    """The largest are out of the mirror's reach, and so press on the piezo's range."""
    shape = _pick(random, ["sine", "triangle", "step", "circle" if axes == 2 else "sine"])
    peak, off_centre = half_angle * random.uniform(0.2, 0.95), _pick(random, [0, 0, 0.3, 0.7])
    return Trajectory(
        shape=shape,
        frequency=_pick(random, [10, 20, 40, 50, 100, 125, 200]),
        amplitude=round(peak * (1 - off_centre), 4),
        offset=round(peak * off_centre * _pick(random, [-1, 1]), 4),
    )


def draw_lab(seed):
    random = np.random.default_rng([seed, 7])
    wiring = _wiring(random)
    mirror = _mirror(random, wiring)
    route, length = _pick(random, ROUTES), round(_log_uniform(random, 1, 4), 1)
    return Lab(seed, mirror, wiring, route, length, _trajectory(random, mirror.axes, wiring.half_angle))
