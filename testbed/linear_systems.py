"""Seeded linear systems with known poles, as a time record and as a frequency response. Nothing here is pfsm's."""

from typing import NamedTuple

import numpy as np
from scipy import signal

RATE = 2000.0  # Hz
BAND = (20.0, 600.0)  # Hz, in which the poles lie
DAMPING = (0.003, 0.1)
LEAST_SPACING = 1.1  # between the frequencies of two modes, as a ratio
EXCITATIONS = ("chirp", "steps", "prbs", "multisine")


class LinearSystem(NamedTuple):
    """direct + Σ g ω² / (s² + 2 ζ ω s + ω²) + Σ g ω / (s + ω), `delay` seconds late."""

    seed: int
    resonances: np.ndarray  # Hz, rising
    dampings: np.ndarray
    mode_gains: np.ndarray
    lags: np.ndarray  # Hz; one real pole if the order is odd
    lag_gains: np.ndarray
    direct: float
    delay: float

    @property
    def order(self):
        return 2 * len(self.resonances) + len(self.lags)

    def terms(self):
        """(numerator, denominator) in s of each mode and lag."""
        for omega, damping, gain in zip(2 * np.pi * self.resonances, self.dampings, self.mode_gains, strict=True):
            yield [gain * omega**2], [1, 2 * damping * omega, omega**2]
        for omega, gain in zip(2 * np.pi * self.lags, self.lag_gains, strict=True):
            yield [gain * omega], [1, omega]

    def response(self, frequencies):
        s = 2j * np.pi * np.asarray(frequencies)
        rational = sum(np.polyval(top, s) / np.polyval(bottom, s) for top, bottom in self.terms())
        return (self.direct + rational) * np.exp(-s * self.delay)

    def simulate(self, inputs):
        """From rest, with each input held for a sample. The delay is rounded to whole samples."""
        late = np.r_[np.zeros(round(self.delay * RATE)), inputs][: len(inputs)]
        sampled = (signal.cont2discrete(term, 1 / RATE) for term in self.terms())
        return self.direct * late + sum(signal.lfilter(top[0], bottom, late) for top, bottom, _ in sampled)


class TimeRecord(NamedTuple):
    excitation: str
    inputs: np.ndarray
    outputs: np.ndarray
    noise: float  # rms, as a share of the outputs' standard deviation


class SweptSine(NamedTuple):
    frequencies: np.ndarray  # Hz
    response: np.ndarray
    noise: float  # rms, as a share of the gain at each frequency


def log_uniform(rng, low, high, count=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), count))


def linear_system(seed):
    """Of order 2 to 8. Three in ten have feedthrough, and half have a delay of up to three samples."""
    rng = np.random.default_rng([seed, 0])
    modes, lags = divmod(int(rng.integers(2, 9)), 2)
    resonances = np.sort(log_uniform(rng, *BAND, modes))
    while (resonances[1:] < LEAST_SPACING * resonances[:-1]).any():
        resonances = np.sort(log_uniform(rng, *BAND, modes))
    return LinearSystem(
        seed=seed,
        resonances=resonances,
        dampings=log_uniform(rng, *DAMPING, modes),
        mode_gains=rng.uniform(0.2, 1, modes) * rng.choice([1, -1], modes, p=[0.7, 0.3]),
        lags=log_uniform(rng, *BAND, lags),
        lag_gains=rng.uniform(0.2, 1, lags),
        direct=rng.uniform(0.1, 0.5) if rng.random() < 0.3 else 0.0,
        delay=rng.uniform(0, 3) / RATE if rng.random() < 0.5 else 0.0,
    )


def stated_system(modes, lags=(), direct=0.0, delay=0.0):
    """`modes` are (Hz, damping, gain), rising, and `lags` are (Hz, gain)."""
    return LinearSystem(0, *np.transpose(modes), *np.reshape(lags, (-1, 2)).T, direct, delay)


def excitation(kind, samples, top, rng):
    """With power up to `top` Hz."""
    time = np.arange(samples) / RATE
    if kind == "chirp":
        return signal.chirp(time, 2.0, time[-1], top)
    if kind == "steps":
        return np.repeat(rng.uniform(-1, 1, samples), rng.integers(20, 120, samples))[:samples]
    if kind == "prbs":
        bits = signal.max_len_seq(14, state=np.r_[1, rng.integers(0, 2, 13)], length=samples)[0]
        return np.repeat(2.0 * bits - 1, max(int(0.45 * RATE / top), 1))[:samples]
    lines = np.fft.rfftfreq(samples, 1 / RATE)
    tones = np.fft.irfft(((lines > 0) & (lines <= top)) * np.exp(2j * np.pi * rng.random(len(lines))), samples)
    return tones / np.abs(tones).max()


def time_record(system, kind=None, samples=None, noise=None):
    """Unless stated, 1,000 to 10,000 samples at RATE, with 0.1 to 3 % of white noise. Half do not start from rest."""
    rng = np.random.default_rng([system.seed, 1])
    kind = kind or EXCITATIONS[system.seed % len(EXCITATIONS)]
    samples = samples or int(log_uniform(rng, 1000, 10_000))
    inputs = excitation(kind, samples, 1.3 * system.resonances[-1], rng)
    before = inputs if rng.random() < 0.5 else inputs[:0]
    clean = system.simulate(np.r_[before, inputs])[len(before) :]
    noise = noise or log_uniform(rng, 0.001, 0.03)
    return TimeRecord(kind, inputs, clean + noise * clean.std() * rng.normal(size=samples), noise)


def swept_sine(system):
    """200 to 800 points from 5 Hz to 1 kHz, spaced logarithmically, with 0.1 to 3 % of noise over a noise floor."""
    rng = np.random.default_rng([system.seed, 2])
    frequencies = np.geomspace(5, 1000, rng.integers(200, 801))
    clean = system.response(frequencies)
    noise = log_uniform(rng, 0.001, 0.03)
    scatter = noise * np.hypot(np.abs(clean), 0.1 * np.median(np.abs(clean)))
    unit_noise = (rng.normal(size=len(clean)) + 1j * rng.normal(size=len(clean))) / np.sqrt(2)
    return SweptSine(frequencies, clean + scatter * unit_noise, noise)
