"""A seeded mirror whose resonances fall and whose gain rises with the drive level. Nothing here is pfsm's."""

from typing import NamedTuple

import numpy as np

RATE = 6400.0  # Hz
LEVELS = (0.1, 0.3)  # V rms, between which it drifts as the public steering mirror does
NOISE = 0.007  # of each output's standard deviation


class DriftingMirror(NamedTuple):
    resonances: np.ndarray  # Hz, at the lower level
    dampings: np.ndarray
    residues: np.ndarray  # (modes, outputs, inputs)
    softening: np.ndarray  # share by which each resonance has fallen at the higher level
    growth: np.ndarray  # share by which each input's gain has risen
    power: float  # of the level, that the drift is proportional to

    def response(self, frequencies, level):
        """One sample late; shape (frequencies, outputs, inputs)."""
        low, high = np.power(LEVELS, self.power)
        progress = (level**self.power - low) / (high - low)
        omega = 2 * np.pi * self.resonances * (1 - progress * self.softening)
        poles = np.exp(omega * (-self.dampings + 1j * np.sqrt(1 - self.dampings**2)) / RATE)
        z = np.exp(2j * np.pi * frequencies / RATE)[:, None]
        modes = np.abs(1 - poles) ** 2 * z / ((z - poles) * (z - poles.conj()))
        return np.einsum("fm,moi->foi", modes, self.residues) * (1 + progress * self.growth)

    def steady_state(self, level, period, seed):
        """Inputs and outputs over two periods of a multisine of `level` V rms, up to 3 kHz."""
        random = np.random.default_rng([seed, round(1000 * level)])
        frequencies = np.fft.rfftfreq(period, 1 / RATE)
        is_driven = (frequencies > 0) & (frequencies < 3000)
        lines = is_driven[:, None] * np.exp(2j * np.pi * random.random((len(frequencies), len(self.growth))))
        lines *= level / np.fft.irfft(lines, period, axis=0).std()
        moved = np.einsum("foi,fi->fo", self.response(frequencies, level), lines)
        inputs, outputs = (np.tile(np.fft.irfft(each, period, axis=0), (2, 1)) for each in (lines, moved))
        return inputs, outputs + NOISE * outputs.std(axis=0) * random.normal(size=outputs.shape)


def drifting_mirror(seed, axes=3, modes=9, power=1.0):
    """Its modes come in clusters, one for each axis and within a few percent of each other."""
    random = np.random.default_rng([seed, 3])
    clusters = np.geomspace(600, 2400, modes // axes) * random.uniform(0.9, 1.1, modes // axes)
    return DriftingMirror(
        resonances=np.repeat(clusters, axes) * random.uniform(0.96, 1.04, modes),
        dampings=random.uniform(0.007, 0.015, modes),
        residues=random.normal(size=(modes, axes, 1)) * random.normal(size=(modes, 1, axes)),
        softening=random.uniform(0.003, 0.012, modes),
        growth=random.uniform(0.04, 0.08, axes),
        power=power,
    )
