"""Each rule of the supervisor, on errors that are made to show it."""

import numba
import numpy as np
import pytest

from pfsm_cli.controllers.mpc.supervisor import (
    ADAPTED_TAPS,
    HARMONICS,
    LEARNING,
    WIDEBAND_LEARNING,
    interrupt,
    is_settled,
    judge,
    make_supervisor,
)
from pfsm_cli.rig import Rig

RATE = 2000


@numba.njit
def _watch(supervisor, surroundings, effects):
    on = np.zeros((len(surroundings), len(supervisor.parts)), np.bool_)
    for tick in range(len(surroundings)):
        cost = surroundings[tick]
        for part in range(len(supervisor.parts)):
            on[tick, part] = supervisor.parts[part].is_on
            cost *= effects[tick, part] if on[tick, part] else 1.0
        judge(supervisor, cost)
    return on


def watch(surroundings, effects, rate=RATE):
    """Whether each part is on, tick by tick. While it is, it multiplies the squared error by its effect."""
    table = np.ones((len(surroundings), 4))
    for part, effect in effects.items():
        table[:, part] = effect
    on = _watch(make_supervisor(list(effects), Rig(rate=rate)), np.asarray(surroundings, float), table)
    return [on[:, part] for part in effects]


def steady(seconds, rate=RATE):
    return np.ones(round(seconds * rate))


def from_on(start, seconds, before, after, rate=RATE):
    return np.where(np.arange(round(seconds * rate)) < start * rate, before, after)


def withdrawals(on):
    return np.flatnonzero(on[:-1] & ~on[1:])


@pytest.mark.parametrize("part", [ADAPTED_TAPS, LEARNING, HARMONICS])
def test_a_part_that_pays_stays_on(part):
    (on,) = watch(steady(20), {part: 0.5})
    assert on[RATE // 4 :].all()


@pytest.mark.parametrize("rate", [2000, 20_000])
def test_harm_is_stopped_within_milliseconds_and_tried_ever_less_often(rate):
    (on,) = watch(steady(200, rate), {LEARNING: from_on(1, 200, 1, 50, rate)}, rate)
    times = withdrawals(on) / rate
    assert 1 < times[0] < 1.005 and on[rate:].mean() < 1e-3
    assert np.diff(times)[:6] == pytest.approx([0.2, 0.7, 4, 31, 60, 60], abs=0.5)


def test_a_slight_harm_adds_up():
    (on,) = watch(steady(5), {LEARNING: from_on(1, 5, 1, 1.4)})
    assert 1.4 < withdrawals(on)[0] / RATE < 2


def test_a_change_in_the_surroundings_costs_one_trial():
    (on,) = watch(from_on(1, 10, 1, 30), {ADAPTED_TAPS: from_on(0.2, 10, 1, 0.5)})
    assert len(withdrawals(on)) == 1 and (~on).sum() / RATE < 0.3


def test_a_trial_waits_until_the_harm_has_died_away():
    time = np.arange(3 * RATE) / RATE
    (on,) = watch(1 + (time > 1) * 50 * np.exp((1 - time) / 0.15), {LEARNING: 1.0})
    assert 1.8 < time[~on].max() < 2.2


def test_knocks_do_not_add_up_to_a_long_pause():
    surroundings = steady(60)
    surroundings[2 * RATE :: 2 * RATE] = 1e4
    (on,) = watch(surroundings, {LEARNING: 0.5})
    assert len(withdrawals(on)) == 29 and on.mean() > 0.85


def test_a_part_outside_the_margin_is_not_left_on_for_nothing():
    harmless, idle = (watch(steady(100), {part: 1.0})[0] for part in (LEARNING, HARMONICS))
    assert harmless.all() and idle.mean() < 0.05


@pytest.mark.parametrize("change", [0.1, 10])
def test_a_pause_ends_when_the_surroundings_change(change):
    (on,) = watch(from_on(50, 52, 1, change), {HARMONICS: from_on(50, 52, 1, 0.5)})
    assert not on[45 * RATE : 50 * RATE].any() and on[round(50.4 * RATE) :].all()


def test_a_slow_divergence_is_seen_long_before_it_undoes_the_gain():
    growth = 1e-3 * np.exp(np.arange(20 * RATE) / RATE / 4)
    (on,) = watch(steady(20), {HARMONICS: growth})
    assert growth[withdrawals(on)[0]] < 0.01


def test_of_two_parts_the_harmful_one_is_kept_out():
    good, bad = watch(steady(60), {ADAPTED_TAPS: from_on(0.2, 60, 1, 0.2), HARMONICS: from_on(2, 60, 0.5, 100)})
    assert good[3 * RATE :].mean() > 0.95 and bad[3 * RATE :].mean() < 0.01


def test_wideband_learning_comes_back_only_after_learning_has():
    learning, wideband = watch(steady(3), {LEARNING: from_on(1, 3, 1, 50), WIDEBAND_LEARNING: 0.5})
    assert wideband.any() and not (wideband & ~learning).any()


def test_false_alarms_in_steady_jitter_are_as_rare_as_stated():
    """The error stays alike for 4 ms, and the stated interval is a minute."""
    errors = np.random.default_rng(0).normal(size=600 * 250).repeat(RATE // 250)
    (on,) = watch(errors**2, {ADAPTED_TAPS: 1.0})
    assert 0 < len(withdrawals(on)) <= 10


@numba.njit
def _counted(supervisor, is_held):
    counted = np.zeros(len(is_held), np.bool_)
    for tick in range(len(is_held)):
        if is_held[tick]:
            interrupt(supervisor)
        else:
            counted[tick] = is_settled(supervisor)
            judge(supervisor, 1.0)
    return counted


@pytest.mark.parametrize(("interval", "share"), [(0.2, 0.9), (0.01, 0.5)])
def test_a_stall_is_waited_out_but_frequent_ones_leave_half_the_ticks(interval, share):
    is_held = np.random.default_rng(0).random(2_000_000) < 1 / (interval * 20_000)
    assert _counted(make_supervisor([LEARNING], Rig(rate=20_000)), is_held).mean() == pytest.approx(share, abs=0.08)
