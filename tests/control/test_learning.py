"""The two learners on made-up responses."""

import numba
import numpy as np
import pytest

import pfsm_cli as pfsm
from pfsm_cli.controllers.mpc import repetitive, secant
from pfsm_cli.controllers.mpc.supervisor import LEARNING, make_supervisor


@pytest.fixture(scope="module")
def learner(s330):
    return pfsm.compile_plan(s330, learn=True)


@numba.njit
def searched(search, supervisor, disturbance, effect):
    """The errors, if a correction moves the angle by `effect` times as much."""
    errors = disturbance.copy()
    for tick in range(len(errors)):
        for sensor in range(2):
            errors[tick, sensor] -= effect * secant.correction(search, 1, sensor)
        secant.learn(search, supervisor, errors[tick], True)
    return errors


@pytest.mark.slow
@pytest.mark.parametrize(("effect", "ringing"), [(1.0, 0.0), (-1.5, 0.0), (1.0, 0.1)])
def test_the_search_copes_with_a_reversed_effect_and_with_ringing_that_does_not_repeat(learner, effect, ringing):
    ticks = np.arange(4000)[:, None]
    repeating = 0.02 * np.sin(2 * np.pi * 0.3 * ticks + [0, 1])
    disturbance = repeating + ringing * np.exp(-ticks / 300) * np.sin(2 * np.pi * 0.27 * ticks + [0, 1])
    search = secant.make_search(learner.tables, learner.rig, 10)
    errors = searched(search, make_supervisor([LEARNING], learner.rig), disturbance, effect)
    assert np.abs(errors[-100:]).max() < 1e-3


@numba.njit
def held_after_learning(learner, supervisor, disturbance, held):
    corrections, errors = np.zeros(len(disturbance)), np.zeros(2)
    for tick in range(len(disturbance)):
        errors[:] = disturbance[tick] - repetitive.correction(learner, 1, 0)
        if tick < len(disturbance) - held:
            repetitive.learn(learner, supervisor, errors, True)
        else:
            repetitive.hold(learner)
        corrections[tick] = repetitive.correction(learner, 0, 0)
    return corrections


@pytest.mark.parametrize("period", [40, 43.7])
def test_corrections_keep_their_size_and_phase_through_a_long_hold(learner, period):
    disturbance = 0.02 * np.sin(2 * np.pi * np.arange(6000) / period)
    learning = repetitive.make_repetitive(learner.settings, learner.tables, learner.rig, period)
    corrections = held_after_learning(learning, make_supervisor([LEARNING], learner.rig), disturbance, 4000)
    assert corrections[-200:] == pytest.approx(disturbance[-200:], abs=6e-4)
