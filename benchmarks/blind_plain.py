"""Blind trials on the plain mirrors of `mirrors.py`, which use pfsm's own hysteresis model and simulator."""

import logging

import numpy as np

import pfsm_cli as pfsm
from testbed.mirrors import commission, random_mirror
from testbed.reach import least_error
from testbed.tracking import holds_a_step, stays_bounded, variants, window_error

TARGETS = {10: 0.0055, 50: 0.016, 200: 0.059}  # half the paper's hardware RMSE
LEARNING_TARGET = 0.003
LONG = 60  # s


def trial(seed):
    logging.disable(logging.WARNING)
    plant, rig = random_mirror(seed)
    model = commission(plant, rig)
    plan, learner = pfsm.compile_plan(model), pfsm.compile_plan(model, learn=True)
    runs = [pfsm.simulate(plan, pfsm.make_trajectory("sine", freq=f), plant=plant) for f in TARGETS]
    periodic = [pfsm.make_trajectory(shape, freq=f) for shape in ("sine", "triangle") for f in (10, 50, 137, 200)]
    learnt = [pfsm.simulate(learner, trajectory, plant=plant, duration=LONG) for trajectory in periodic]
    early, late = ([window_error(run, end - 0.1, end) for run in learnt] for end in (1, LONG))
    for trajectory, *errors in zip(periodic, early, late, strict=True):
        if max(errors) > LEARNING_TARGET:
            reached, least = "{:.4f}, then {:.4f}".format(*errors), least_error(plant, rig, trajectory)
            print(f"Seed {seed}, {trajectory.name} with --learn: {reached}; 0 to 100 V allow {least:.4f}", flush=True)
    return {
        "rmse": [pfsm.score(run).rmse if run.status == "complete" else np.inf for run in runs],
        "quiet": holds_a_step(plan, plant, rig),
        "robust": all(holds_a_step(plan, *variant) for variant in variants(plant, rig)),
        "after 1 s": early,
        "after 60 s": late,
        "learning robust": all(stays_bounded(learner, *variant) for variant in variants(plant, rig)),
        "names": [trajectory.name for trajectory in periodic],
    }


def summary(name, values, target):
    spread = f"9 in 10 {np.percentile(values, 90):.4f}, worst {values.max():.4f}"
    met = f"{np.sum(values <= target)} of {len(values)} within {target}"
    print(f"  {name:16} median {np.median(values):.4f}, {spread}; {met}")


def print_results(trials):
    count = len(trials)
    results = {key: np.array([each[key] for each in trials]) for key in trials[0]}
    print("RMSE of the readings on a 0.8 mrad sine, from the second period:")
    for (frequency, target), values in zip(TARGETS.items(), results["rmse"].T, strict=True):
        summary(f"{frequency} Hz", values, target)
    print(f"  all three within target: {(results['rmse'] <= list(TARGETS.values())).all(axis=1).sum()} of {count}")
    for key, claim in (
        ("quiet", "No oscillation"),
        ("robust", "Stable with gain or latency off"),
        ("learning robust", "The same with --learn"),
    ):
        print(f"{claim}: {results[key].sum()} of {count}")
    for when in ("after 1 s", "after 60 s"):
        print(f"With --learn, RMSE of the true angle {when}:")
        for name, values in zip(trials[0]["names"], results[when].T, strict=True):
            summary(name, values, LEARNING_TARGET)
