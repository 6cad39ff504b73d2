"""The headline: mirrors that pfsm has never seen, with default flags throughout. All simulated.

Defaults were chosen on seeds below 1000 (`python -m benchmarks.blind 0`); figures are reported on those from 1000.
"""

import logging
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np

import pfsm_cli as pfsm
from benchmarks.mirrors import commission, random_mirror

MIRRORS = 40
TARGETS = {10: 0.0055, 50: 0.016, 200: 0.059}  # half the paper's hardware RMSE
LEARNING_TARGET = 0.003
LONG = 60  # s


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


def stays_bounded(plan, learner, plant, rig):
    """Whether over 20 s no guard trips, and learning ends within twice the error that there is without it."""
    trajectory = pfsm.make_trajectory("triangle", freq=50, amp=0.6, duration=20)
    plain, learnt = (pfsm.simulate(replace(each, rig=rig), trajectory, plant=plant) for each in (plan, learner))
    return learnt.status == "complete" and window_error(learnt, 15, 20) < 2 * window_error(plain, 15, 20)


def trial(seed):
    logging.disable(logging.WARNING)
    plant, rig = random_mirror(seed)
    model = commission(plant, rig)
    plan, learner = pfsm.compile_plan(model), pfsm.compile_plan(model, learn=True)
    runs = [pfsm.simulate(plan, pfsm.make_trajectory("sine", freq=f), plant=plant) for f in TARGETS]
    step = pfsm.make_trajectory("step", amp=0.4, at=0.01)
    held = [
        pfsm.simulate(replace(plan, rig=r), step, plant=p, duration=2) for p, r in [(plant, rig), *variants(plant, rig)]
    ]
    quiet = [run.status == "complete" and window_error(run, 1.5, 2) < 0.01 for run in held]
    periodic = [pfsm.make_trajectory(shape, freq=f) for shape in ("sine", "triangle") for f in (10, 50, 137, 200)]
    learnt = [pfsm.simulate(learner, trajectory, plant=plant, duration=LONG) for trajectory in periodic]
    return {
        "rmse": [pfsm.score(run).rmse if run.status == "complete" else np.inf for run in runs],
        "quiet": quiet[0],
        "robust": all(quiet[1:]),
        "after 1 s": [window_error(run, 0.9, 1) for run in learnt],
        "after 60 s": [window_error(run, LONG - 0.1, LONG) for run in learnt],
        "learning robust": all(stays_bounded(plan, learner, *variant) for variant in variants(plant, rig)),
        "names": [trajectory.name for trajectory in periodic],
    }


def summary(name, values, target):
    spread = f"9 in 10 {np.percentile(values, 90):.4f}, worst {values.max():.4f}"
    met = f"{np.sum(values <= target)} of {len(values)} within {target}"
    print(f"  {name:16} median {np.median(values):.4f}, {spread}; {met}")


if __name__ == "__main__":
    first = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    with ProcessPoolExecutor() as pool:
        trials = list(pool.map(trial, range(first, first + MIRRORS)))
    results = {key: np.array([each[key] for each in trials]) for key in trials[0]}
    print(f"Seeds {first} to {first + MIRRORS - 1}. RMSE of the readings on a 0.8 mrad sine, from the second period:")
    for (frequency, target), values in zip(TARGETS.items(), results["rmse"].T, strict=True):
        summary(f"{frequency} Hz", values, target)
    print(f"  all three within target: {(results['rmse'] <= list(TARGETS.values())).all(axis=1).sum()} of {MIRRORS}")
    for key, claim in (
        ("quiet", "No oscillation"),
        ("robust", "Stable with gain or latency off"),
        ("learning robust", "The same with --learn"),
    ):
        print(f"{claim}: {results[key].sum()} of {MIRRORS}")
    for when in ("after 1 s", "after 60 s"):
        print(f"With --learn, RMSE of the true angle {when}:")
        for name, values in zip(trials[0]["names"], results[when].T, strict=True):
            summary(name, values, LEARNING_TARGET)
