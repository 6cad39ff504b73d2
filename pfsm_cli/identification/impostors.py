"""Modes that lower even the whitened error, yet are likely no part of the mirror.

From a record's unknown start, a mode can imitate hum or vibration. A slow one can imitate creep, drift, or what the
hysteresis leaves. A controller would take any of them for a resonance, and fail at that frequency.
"""

from dataclasses import replace

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.identification import pursuit
from pfsm_cli.identification.candidate import Candidate
from pfsm_cli.identification.disturbance import shows_rest
from pfsm_cli.identification.moves import Moves, is_sharp, is_slow

_LASTING = 0.03  # what is left, after a whole record, of a mode that may be hum
_MOSTLY_FREE = 0.2  # the least share of such a mode's power that comes from its start
# The degree of the polynomials that a tone's amplitude and phase may follow grows with the record.
_LEAST_DEGREE, _MOST_DEGREE, _SAMPLES_PER_DEGREE = 5, 24, 600
_AS_GOOD = 1.1  # what a tone in a mode's place may raise the error to
_UNREACHED = 0.01  # share of the cost that the inputs' path into a mode must be worth
_NOTCHED = 1.05  # what a notch in such a mode's place may raise the error to
_DOUBTFUL = 1.15  # what dropping slow modes may raise the error to


def _degree(samples: int) -> int:
    return min(max(samples // _SAMPLES_PER_DEGREE, _LEAST_DEGREE), _MOST_DEGREE)


def _free_share(modes: Candidate, moves: Moves) -> float:
    """Of the power of these modes' response, the share that comes from their start."""
    modes = replace(modes, modes=replace(modes.modes, d=0 * modes.modes.d))
    stretches = list(enumerate(moves.cost.data.stretches))
    free = sum(modes.free_response(*each).var() for each in stretches)
    return float(free / (sum(modes.simulate(*each).var() for each in stretches) + 1e-300))


def _error_without_tone(candidate: Candidate, angle: float, moves: Moves) -> float:
    """As `moves.error`, once a slowly wandering tone of `angle` rad per sample has been fitted to each record."""
    errors: list[Array] = []
    for error, rows in zip(moves.cost.errors(candidate), moves.cost.fitted_rows, strict=True):
        envelopes = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(error)), _degree(len(error)))
        tones = envelopes * np.exp(1j * angle * np.arange(len(error)))[:, None]
        columns = np.hstack([tones.real, tones.imag, envelopes[:, :2]])
        errors.append(error - columns @ np.linalg.lstsq(columns[rows], error[rows], rcond=1e-6)[0])
    return float(np.sqrt(moves.cost.of(errors, moves.choosing_rows)))


def _without_a_tone(best: Candidate, moves: Moves) -> Candidate | None:
    """Modes that ring through a whole record are hum, if a tone that owes nothing to the inputs does as well."""
    samples = max(int(stretch.used.sum()) for stretch in moves.cost.data.stretches)
    angles = np.abs(np.angle(best.modes.poles))
    lasts = np.abs(best.modes.poles) ** samples > _LASTING
    for angle in angles[lasts]:
        is_near = (
            np.abs(angles - angle) < 2 * np.pi * _degree(samples) / samples
        )  # wandering hum is fitted by several modes
        is_near &= np.abs(best.modes.poles) ** (samples / 10) > _LASTING
        if _free_share(best.keeping(np.flatnonzero(is_near)), moves) > _MOSTLY_FREE:
            smaller = best.keeping(np.flatnonzero(~is_near))
            if _error_without_tone(smaller, angle, moves) < _AS_GOOD * moves.error(best):
                return smaller
    return None


def _without_an_unreached_mode(best: Candidate, moves: Moves) -> Candidate | None:
    if not best.starts.any():
        return None
    losses = pursuit.losses_without_each_mode(best, moves.cost)
    return best.keeping(np.argsort(losses)[1:]) if losses.min() < _UNREACHED else None


def _without_a_slow_mode(best: Candidate, moves: Moves) -> Candidate | None:
    for index in np.flatnonzero(is_slow(best.modes.poles)):
        smaller = moves.fit(best.keeping(np.delete(np.arange(len(best.modes.poles)), index)))
        if moves.error(smaller) < _DOUBTFUL * moves.error(best):
            return smaller
    return None


def _without_a_sharp_mode(best: Candidate, moves: Moves) -> Candidate | None:
    """Kicked by the input at the right moment, a barely damped mode mimics a tone for the rest of the record.

    It gains little over the whitening filter's notch. So does a weak true mode under a steady input, which is why this
    is tried only on records in which the input pauses.
    """
    data = moves.cost.data
    suspects = np.flatnonzero(is_sharp(best.modes.poles, data.rate))
    if not (len(suspects) and shows_rest(data)):
        return None
    error = moves.rewhitened(best).error(best)
    for index in suspects:
        smaller = best.keeping(np.delete(np.arange(len(best.modes.poles)), index))
        smaller = moves.rewhitened(smaller).fit_dynamics(smaller)
        if moves.rewhitened(smaller).error(smaller) < _NOTCHED * error:
            return smaller
    return None


def without_impostors(best: Candidate, moves: Moves) -> Candidate:
    """What each one did passes to the whitening filter, which is therefore estimated again."""
    while True:
        tests = (_without_a_tone, _without_an_unreached_mode, _without_a_slow_mode, _without_a_sharp_mode)
        for without_one in tests:
            if smaller := without_one(best, moves):
                break
        else:
            return best
        moves = moves.rewhitened(smaller)
        best = moves.pruned(moves.fit(smaller))
