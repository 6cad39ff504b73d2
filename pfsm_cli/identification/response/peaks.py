"""What a fit claims between and beyond the measured points, and whether they bear it out."""

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.identification.response.rational import Rational, decay_errors, is_unresolved

_MEASURED = 0.2  # the standard error, as a share of it, up to which a damping counts as measured
_NEAR = 6  # times the resolution: the points that shape a sharp peak
_OVERSHOOT = 1.5  # times the largest gain that was measured nearby


def _is_near(fit: Rational, frequencies: Array, others: Array) -> Array:
    """Shape (frequencies, others)."""
    return np.abs(others - frequencies[:, None]) < _NEAR * fit.sweep.resolution(1j * frequencies)[:, None]


def _neighbours(fit: Rational) -> Array:
    """For each pole, the other resonances among the same few points; shape (poles, poles)."""
    frequencies = fit.structure.poles.imag
    return _is_near(fit, frequencies, frequencies) & fit.structure.is_pair & ~np.eye(len(frequencies), dtype=bool)


def unproven_peaks(fit: Rational) -> Array:
    """Per pole, whether it is too sharp for the points to resolve, and they do not tell its damping either.

    The flanks of a lone resonance do, if they are measured well enough. Several poles among the same few points can
    fit anything, such as a jump, so only the strongest are believed: one for each path.
    """
    is_sharp = is_unresolved(fit)
    if not is_sharp.any():
        return is_sharp
    strengths = np.linalg.norm(fit.residues, axis=0)
    rivals = _neighbours(fit) & is_sharp & (strengths > strengths[:, None])
    if (is_crowded := is_sharp & (rivals.sum(axis=1) >= len(fit.sweep.gains))).any():
        return is_crowded
    near = _is_near(fit, fit.structure.poles.imag, fit.sweep.s.imag)
    return is_sharp & ~(decay_errors(fit, near) < _MEASURED)


def overshooting(fit: Rational) -> Array:
    """Per pole, whether the gain at its frequency is well above all that was measured near it.

    That is in order for a lone sharp resonance, which `unproven_peaks` judges.
    """
    poles, sweep = fit.structure.poles, fit.sweep
    frequencies = np.where(fit.structure.is_pair, poles.imag, -poles.real)
    claimed = np.abs(fit.coefficients @ fit.structure.basis(1j * frequencies).T)
    near = _is_near(fit, frequencies, sweep.s.imag)
    measured = (np.abs(sweep.gains)[:, None, :] * near).max(axis=2)
    is_lone = is_unresolved(fit) & (_neighbours(fit).sum(axis=1) < len(sweep.gains))
    return (claimed > _OVERSHOOT * measured).any(axis=0) & ~is_lone
