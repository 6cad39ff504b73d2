"""Modes that lower even the whitened error, yet are likely no part of the mirror.

A barely damped mode can imitate hum or vibration. A slow one can imitate creep, drift, or what the hysteresis leaves.
A controller would take either for a resonance, and fail at that frequency. What they imitate is a tone that owes
nothing to the inputs. So the inputs' path into such a mode must pay, and the mode must still pay when a tone is fitted
beside it. A true mode that is very sharp looks like a tone too; but it stands alone, and leaves the tone nothing to do.
"""

import numpy as np

from pfsm_cli.identification import pursuit
from pfsm_cli.identification.candidate import Candidate
from pfsm_cli.identification.cost import WANDER
from pfsm_cli.identification.moves import WORTHWHILE, Moves, may_imitate

_SHARP = 0.05  # damping


def _without_one(best: Candidate, moves: Moves) -> Candidate | None:
    poles, rate = best.modes.poles, moves.cost.data.rate
    suspects = np.flatnonzero(may_imitate(poles, rate))
    worth = pursuit.losses_without_each_mode(best, moves.cost) if len(suspects) else np.zeros(0)
    for index in suspects[np.argsort(worth[suspects])]:
        smaller = best.keeping(np.delete(np.arange(len(poles)), index))
        if worth[index] < 1 - WORTHWHILE**2:
            return smaller
        with_tone = moves.with_tone(poles[index])
        is_alone = np.sum(np.abs(poles - poles[index]) < 2 * np.pi / (WANDER * rate)) == 1
        rings = -np.log(abs(poles[index])) < _SHARP * abs(np.angle(poles[index]))
        if rings and is_alone and with_tone.error(best) > WORTHWHILE * moves.error(best):
            continue
        smaller = with_tone.fit(smaller)
        if not with_tone.pays(best, smaller):
            return smaller
    return None


def without_spurious_modes(best: Candidate, moves: Moves) -> Candidate:
    """What each one did passes to the whitening filter, which is therefore estimated again."""
    while smaller := _without_one(best, moves):
        moves = moves.rewhitened(smaller)
        best = moves.pruned(moves.fit(smaller))
    return best
