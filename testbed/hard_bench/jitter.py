"""Angular disturbances for the benches, in mrad, shaped (ticks, 2)."""

import os
from fractions import Fraction
from pathlib import Path

import numpy as np

RECORD_RATES = {"keck": 1000.0, "drone": 985.4}  # Hz; docs/figures/benches.md credits them
USUAL_RMS = 0.06  # mrad on each axis


def record_path(name):
    return Path(os.environ.get("PFSM_DATA", "../shared/data")) / "jitter" / f"{name}.npy"


def _scaled(values, rms):
    centred = values - values.mean(axis=0)
    return centred * rms / np.sqrt(np.mean(centred**2))


def resampled(record, rate, new_rate):
    from scipy import signal

    ratio = Fraction(new_rate / rate).limit_denominator(200)
    return signal.resample_poly(record, ratio.numerator, ratio.denominator, padtype="line")


def measured_jitter(name, rate=2000.0, rms=USUAL_RMS):
    """A public record, "keck" (42 s) or "drone" (13 s), resampled, with `rms` over both axes."""
    return _scaled(resampled(np.load(record_path(name)).astype(float), RECORD_RATES[name], rate), rms)


def synthetic_jitter(seed=0, duration=20.0, rate=2000.0, rms=USUAL_RMS, lines=3, corner=5.0, line_share=0.5):
    """Broadband noise, flat to `corner` Hz and then falling as 1/f², plus steady lines.

    `lines` are frequencies in Hz, or a count to draw between 30 and 250 Hz. They have `line_share` of the power.
    """
    random = np.random.default_rng([seed, 2])
    time = np.arange(round(duration * rate)) / rate
    frequencies = random.uniform(30, 250, lines) if np.isscalar(lines) else np.asarray(lines)
    spectrum = np.fft.rfft(random.standard_normal((len(time), 2)), axis=0)
    spectrum /= 1 + (np.fft.rfftfreq(len(time), 1 / rate)[:, None] / corner) ** 2
    total = _scaled(np.fft.irfft(spectrum, len(time), axis=0), np.sqrt(1 - line_share))
    for frequency in frequencies:
        tone = random.uniform(0.5, 1, 2) * np.sin(2 * np.pi * (frequency * time[:, None] + random.random(2)))
        total += _scaled(tone, np.sqrt(line_share / len(frequencies)))
    return _scaled(total, rms)
