"""A lab's mirror as a card: `--hw testbed.pipeline.card:Card`, with the options `seed` and `log`."""

import numpy as np
from scipy import linalg

from testbed.pipeline.lab import PLAY_RADII, RATE, draw_lab

INSTANTS = 16  # in each tick, at which the sensor's signal is logged


def _state_space(mirror):
    """x' = a x + b strain, mrad = c x. Each axis has its creep terms, its lag, then a position and a rate per mode."""
    terms = len(mirror.creep)
    poles, weights = mirror.creep.T
    blocks = []
    for modes in mirror.modes:
        a = linalg.block_diag(np.diag(-poles), -mirror.lag, *([[0, w], [-w, -2 * z * w]] for w, z, _ in modes))
        a[terms, :terms] = mirror.lag * weights
        a[terms + 2 :: 2, terms] = modes[:, 0]
        b, c = np.zeros((len(a), 1)), np.zeros((1, len(a)))
        b[: terms + 1, 0] = [*poles, mirror.lag]
        c[0, terms + 1 :: 2] = modes[:, 2]
        blocks.append((a, b, c))
    a, b, c = (linalg.block_diag(*each) for each in zip(*blocks, strict=True))
    return a, b, mirror.gains @ c


def _over_a_tick(mirror, late):
    """From [state, older strain, newer strain] to the next state, and to the signal at each instant.

    The newer strain takes effect `late` s into the tick.
    """
    a, b, c = _state_space(mirror)
    order, axes = b.shape
    held = np.block([[a, b], [np.zeros((axes, order + axes))]])
    start, older, newer = np.split(np.eye(order + 2 * axes), [order, order + axes])

    def state_after(time):
        midway = linalg.expm(held * min(time, late))[:order] @ np.vstack([start, older])
        return linalg.expm(held * max(time - late, 0))[:order] @ np.vstack([midway, newer])

    return state_after(1 / RATE), np.array([c @ state_after(k / (INSTANTS * RATE)) for k in range(INSTANTS)])


class Card:
    """It moves one tick on at each write, and logs the piezo volts asked for and the noise-free sensor signal."""

    self_paced = True

    def __init__(self, options):
        lab = draw_lab(options["seed"])
        self.mirror, self.wiring = lab.mirror, lab.wiring
        whole, part = divmod(self.wiring.latency * RATE, 1)
        self.stepping, self.signals = _over_a_tick(self.mirror, part / RATE)
        self.state = np.zeros(len(self.stepping))
        self.strains = [np.zeros(self.mirror.axes)] * (int(whole) + 1)  # V, on their way; the oldest first
        self.plays = np.zeros((self.mirror.axes, len(PLAY_RADII)))
        self.radii = PLAY_RADII * np.ptp(self.wiring.piezo_range) / 2
        self.neutral = np.mean(self.wiring.piezo_range)
        self.random = np.random.default_rng(lab.seed)
        self.log = open(options["log"], "ab", buffering=0)  # noqa: SIM115

    def _converted(self, volts, low, high):
        step = (high - low) / 2**self.wiring.bits
        return np.clip(low + step * np.rint((volts - low) / step), low, high - step)

    def read(self):
        angles = self.signals[0, :, : len(self.state)] @ self.state
        angles = angles + self.mirror.noise * self.random.standard_normal(len(angles))
        low, high = self.wiring.sensor_range
        return self._converted(low + (high - low) * (1 + angles / self.wiring.half_angle) / 2, low, high)

    def write(self, volts):
        wiring, mirror, volts = self.wiring, self.mirror, np.asarray(volts)
        drive = wiring.offset + wiring.gain * self._converted(volts, *wiring.card_range) - self.neutral
        self.plays = np.clip(self.plays, drive[:, None] - self.radii, drive[:, None] + self.radii)
        self.strains.append(mirror.reversible * drive + self.plays @ mirror.play_weights)
        known = np.concatenate([self.state, self.strains.pop(0), self.strains[0]])
        self.state = self.stepping @ known
        self.log.write(np.vstack([wiring.offset + wiring.gain * volts, self.signals @ known]).tobytes())

    def close(self):
        self.log.close()


def read_log(path, axes):
    """Piezo V, shape (writes, axes), and mrad from each write's reading on, shape (writes, instants, axes)."""
    rows = np.fromfile(path).reshape(-1, 1 + INSTANTS, axes)
    return rows[:, 0], rows[:, 1:]
