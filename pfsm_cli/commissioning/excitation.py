"""The excitation for one mirror, from what the probes found.

It has the parts of `gentraj excite`: slow loops for the hysteresis, holds for the creep, strong noise over the band
that is tracked, and weaker noise over all of it. Each is sized by the angle that it will cause:

- The slow parts fill the sensors' linear range, in whatever direction the actuators happen to point.
- The noise is divided by the mirror's gain, so it is light at a resonance.
- Its angle has a spectrum that follows the root of the disturbance's. For a given power, that makes the sum of the
  response's relative variances least: the drive is strong where the model would otherwise be unsure.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pfsm_cli.arrays import Array
from pfsm_cli.commissioning.linear_range import LinearRange
from pfsm_cli.commissioning.probe import Rest, voltage_room
from pfsm_cli.commissioning.spectra import bands, filtered, noise_with, slowness, ticks
from pfsm_cli.rig import Rig
from pfsm_cli.trajectories.excitation import TRACKED, creep_holds, slow_loops, taper

_LOOPS, _HOLDS, _STRONG = 0.3, 0.15, 0.25  # shares of a record; the weaker noise has the rest
_STRONG_RMS, _WEAK_RMS = 0.3, 0.13  # of the reach
_MOST_EMPHASIS = 10.0  # of one band's power over the quietest's
_LEAST_GAIN = 0.5  # of the static gain; where the mirror has less, more voltage would mostly heat the amplifier
_CURRENT = 0.25  # of the amplifier's, and of the limit on the slew
_RESONANT = 2.0  # times the static gain
_KNEE = 8  # the power in the soft limit
_SHORTEST, _USUAL, _LONGEST = 1.5, 4.0, 24.0  # s
_USUAL_SAMPLES, _MOST_SAMPLES = 25_000, 60_000  # a fast loop gets by with less time; the fit's grows with the samples
_PARAMETERS = 10  # that shape one sensor's response in the tracked band
_QUIETER_BANDS = 0.75  # quantile; the fit learns most where the bench is quiet
_WANTED_ERROR = 0.015  # that the noise may leave in that response


class Excitation(NamedTuple):
    """Spectra are those of each actuator's move."""

    rig: Rig
    to_reach: Array  # (sensors, actuators): share of each sensor's reach per volt
    amplification: Array  # (bands,)
    strong: Array
    weak: Array
    duration: float  # s that the noise requires, as `spectra.ticks` takes them

    def _limited(self, moves: Array) -> Array:
        """Drawn softly towards neutral wherever a sensor's reach or an actuator's room would be passed."""
        shares = np.hstack([moves @ self.to_reach.T, moves / (1.1 * voltage_room(self.rig))])
        shrinking = (1 + np.sum(shares**_KNEE, axis=1, keepdims=True)) ** (1 / _KNEE)
        return filtered(moves / shrinking, 1 / self.amplification)

    def moves(self, seed: int, duration: float | None = None) -> Array:
        """Shape (samples, actuators)."""
        rig, random = self.rig, np.random.default_rng(seed)
        duration = duration or self.duration
        rounds = max(int(duration / _USUAL), 1)
        samples = ticks(rig, duration / rounds)
        loops, holds, strong = (int(share * samples) for share in (_LOOPS, _HOLDS, _STRONG))
        sizes = np.minimum(1.1 / np.abs(self.to_reach).max(axis=0), voltage_room(rig))
        resonant = np.r_[bands(rig)[1:][self.amplification[1:] > _RESONANT], np.inf]  # Hz
        most_cycles = resonant[0] / 2 * _LOOPS * duration / rounds  # so that the loops are slow for a soft mirror too
        parts = []
        for _ in range(rounds):
            paces = random.permutation(rig.actuators)
            slow = [
                np.r_[slow_loops(loops, pace, most_cycles) * random.choice([-1, 1]), creep_holds(holds, random)]
                for pace in paces
            ]
            large = [sizes * np.column_stack(slow), noise_with(self.strong, strong, rig.actuators, random)]
            parts.append(self._limited(np.vstack(large)))
            parts.append(noise_with(self.weak, samples - loops - holds - strong, rig.actuators, random))
        moves = np.vstack(parts)
        moves[0] = 0  # `identify` then knows that the mirror began at rest
        return moves


def amplification_of(peaks: Array, gains: Array) -> Array:
    """In each band, the largest gain over the static one, and at least one."""
    return np.sqrt(np.maximum(peaks / np.sum(gains**2, axis=1), 1).max(axis=1))


def _scaled(spectrum: Array, rig: Rig, power_gain: Array, angle_rms: float) -> Array:
    """As strong as the angle, the voltage and the amplifier's current allow."""
    most_travel = min(rig.most_travel, rig.slew_per_tick)  # V per tick
    differencing = 4 * np.sin(np.linspace(0, np.pi / 2, len(spectrum))) ** 2
    return spectrum * min(
        angle_rms**2 / (spectrum @ power_gain / len(spectrum)).max(),
        (angle_rms * voltage_room(rig)) ** 2 / spectrum.mean(),
        (_CURRENT * most_travel) ** 2 / np.mean(spectrum * differencing),
    )


def design_excitation(rig: Rig, rest: Rest, peaks: Array, linear: LinearRange) -> Excitation:
    """`peaks` is the result of `probe_resonances`."""
    to_reach = linear.gains / linear.reach[:, None]
    static = np.sum(to_reach**2, axis=1)
    amplification = amplification_of(peaks, linear.gains)
    is_tracked = bands(rig) <= TRACKED
    least = np.where(is_tracked[:, None], static, _LEAST_GAIN**2 * static)
    power_gain = np.maximum(peaks / linear.reach**2, least)

    # A low percentile passes over lines: no drive could drown the hum, and the fit is deaf there anyway.
    noise = ndimage.percentile_filter((rest.spectrum / linear.reach**2).max(axis=1), 25, 7, mode="mirror")
    emphasis = np.minimum(np.sqrt(noise / noise.min()), _MOST_EMPHASIS) if noise.min() else np.ones(len(noise))
    weak = _scaled(emphasis * taper(bands(rig)) ** 2 / power_gain.max(axis=1), rig, power_gain, _WEAK_RMS)
    strong = _scaled(is_tracked * 1.0, rig, np.tile(static, (len(noise), 1)), _STRONG_RMS)

    # By the Cramér-Rao bound, the relative variance is the parameters over the independent samples, over the SNR.
    signal = (_STRONG * strong / amplification**2 + (1 - _LOOPS - _HOLDS - _STRONG) * weak) * static.min()
    signal_to_noise = np.quantile(signal[is_tracked] / (noise[is_tracked] + 1e-30), _QUIETER_BANDS)
    needed = _PARAMETERS / (2 * TRACKED * signal_to_noise * _WANTED_ERROR**2)
    rate = rig.rate * slowness(rig)
    least = np.clip(_USUAL_SAMPLES / rate, _SHORTEST, _USUAL)
    most = np.clip(_MOST_SAMPLES / rate, _USUAL, _LONGEST)
    return Excitation(rig, to_reach, amplification, strong, weak, float(np.clip(needed, least, most)))
