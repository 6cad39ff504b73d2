"""The spectrum of a run's error, beside what it would have been with the loop open."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import signal

from pfsm_cli.arrays import Array
from pfsm_cli.report.signals import error_units, stretch
from pfsm_cli.runs.run import Run

if TYPE_CHECKING:
    from pfsm_cli.control.plan import Plan

_SEGMENT = 2.0  # s, for a resolution of 0.5 Hz
_LONGEST_SEGMENT, _SHORTEST_SEGMENT = 1 << 15, 16  # samples


class Spectrum(NamedTuple):
    """One-sided power densities, of shape (frequencies, sensors), in squared error units per Hz."""

    frequencies: Array  # Hz, evenly spaced from zero
    error: Array  # of an open-loop run: the reading less its mean
    open_loop: Array | None  # pseudo-open-loop: the reading less the mirror's own motion, by the model
    holding: bool  # whether the reference stood still; if not, `open_loop` is mostly the model's own error


def cumulative_rms(frequencies: Array, density: Array) -> Array:
    """The rms of all up to each frequency."""
    return np.sqrt(np.cumsum(density, axis=0) * frequencies[1])


def _segment(samples: int, rate: float) -> int:
    """At most half of the samples, so that there are several to average."""
    return max(min(samples // 2, round(_SEGMENT * rate), _LONGEST_SEGMENT), _SHORTEST_SEGMENT)


def error_spectrum(run: Run, skip: float, plan: "Plan | None") -> Spectrum | None:
    """By Welch's method, from `skip` s on. None if the run is too short."""
    rate, scales = run.rig.rate, error_units(run.rig).scales
    segment = counted = 0
    total = np.zeros(())
    holding = True
    for rows in run.blocks():
        reference, angle, modelled = stretch(run, rows, skip, plan)
        if len(angle) < max(segment, _SHORTEST_SEGMENT):
            continue
        signals = [reference - angle if "reference" in run.data else angle - angle.mean(axis=0)]
        if modelled is not None:
            residual = angle - modelled
            signals.append(residual - residual.mean(axis=0))  # the mean is the sensor's zero
        segment = segment or _segment(len(angle), rate)
        overlap = segment * 3 // 4  # with a Hann window, this weighs all samples alike
        welch = signal.welch(scales * np.array(signals), rate, nperseg=segment, noverlap=overlap, detrend=False, axis=1)
        total = total + len(angle) * welch[1]
        counted += len(angle)
        holding &= not np.ptp(reference, axis=0).any()
    if not counted:
        return None
    error, *open_loop = total / counted
    return Spectrum(np.fft.rfftfreq(segment, 1 / rate), error, open_loop[0] if open_loop else None, holding)
