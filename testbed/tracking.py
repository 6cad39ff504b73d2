"""Trials of tracking on pfsm's own simulator."""

from dataclasses import replace

import numpy as np

import pfsm_cli as pfsm


def window_error(run, start, end):
    """Of the true angle."""
    rows = slice(round(2000 * start), round(2000 * end))
    reference = run.read("reference", rows)
    return (
        np.linalg.norm(reference - run.read("true_angle", rows)) / np.linalg.norm(reference)
        if len(reference)
        else np.inf
    )


def variants(plant, rig):
    """Gain off by 15 % or latency by 0.1 ms, on the true mirror and behind the plan's back."""
    gains = [(replace(plant, dynamics=plant.dynamics.scaled(gain)), rig) for gain in (0.85, 1.15)]
    return gains + [
        (replace(plant, delay=max(rig.latency + change, 0)), replace(rig, latency=0)) for change in (-1e-4, 1e-4)
    ]


def stays_bounded(learner, plant, rig):
    """Whether over 20 s no guard trips, and the error ends within twice what the same tuning has without learning."""
    trajectory = pfsm.make_trajectory("triangle", freq=50, amp=0.6, duration=20)
    plans = replace(learner, tables=learner.tables | {"smoothing": np.zeros(0)}), learner
    plain, learnt = (pfsm.simulate(replace(each, rig=rig), trajectory, plant=plant) for each in plans)
    return learnt.status == "complete" and window_error(learnt, 15, 20) < 2 * window_error(plain, 15, 20)


def holds_a_step(plan, plant, rig):
    run = pfsm.simulate(replace(plan, rig=rig), pfsm.make_trajectory("step", amp=0.4, at=0.01), plant=plant, duration=2)
    return run.status == "complete" and window_error(run, 1.5, 2) < 0.01


def recovery_ticks(model, held_for, **settings):
    """Until within 20 µrad again, after asking a mirror of half the gain for 0.9 mrad."""
    weak = pfsm.reduce_model(replace(model, dynamics=model.dynamics.scaled(0.5)))
    table = np.repeat([[0.9, -0.9], [0.1, 0.1]], [held_for, 200], axis=0)
    run = pfsm.simulate(
        pfsm.compile_plan(weak, **settings), pfsm.Trajectory("t", table, len(table), 2000, "mrad"), plant=weak
    )
    assert run.read("voltage")[held_for - 20].tolist() == [100, 0]
    return 1 + np.flatnonzero(np.abs(run.read("true_angle")[held_for:] - 0.1).max(axis=1) > 0.02).max(initial=-1)
