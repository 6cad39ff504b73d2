"""The default controller on the simulated s330, at the readings and between them."""

from dataclasses import replace

import numpy as np

import pfsm_cli as pfsm
from testbed.tracking import recovery_ticks, variants, window_error

FINER = 20


def between_samples(plant, run, shape, frequency):
    """RMSE in continuous time: the run's voltages replayed at 20 times the rate, against the unsampled wave."""
    rate, held = FINER * 2000, np.repeat(run.read("voltage"), FINER, axis=0)
    rig = pfsm.Rig(rate=rate, limits=replace(run.rig.limits, current=1e3))
    replay = pfsm.simulate(None, pfsm.Trajectory("held", held, len(held), rate, "V", True), plant=plant, rig=rig)
    reference = pfsm.make_trajectory(shape, freq=frequency, rate=rate).rows(0, len(held))
    rows = slice(rate // frequency, None)
    return np.linalg.norm((reference - replay.read("true_angle"))[rows]) / np.linalg.norm(reference[rows])


if __name__ == "__main__":
    s330 = pfsm.load_model("s330")
    plan = pfsm.compile_plan(s330)
    for shape in ("sine", "triangle"):
        for frequency in (10, 50, 200, 400):
            run = pfsm.simulate(plan, pfsm.make_trajectory(shape, freq=frequency))
            between = between_samples(s330, run, shape, frequency)
            print(
                f"{shape} {frequency} Hz: RMSE {pfsm.score(run).rmse:.4f} at the readings, {between:.4f} between them"
            )
    step = pfsm.make_trajectory("step", duration=2)
    run = pfsm.simulate(plan, step)
    print(
        "step, mean error over the second second, µrad:",
        1e3 * (0.8 - run.read("true_angle")[2000:].mean(axis=0)).round(6),
    )
    stressed = [pfsm.simulate(replace(plan, rig=rig), step, plant=plant) for plant, rig in variants(s330, plan.rig)]
    print(
        "the same RMSE with gain -15 %, +15 %, latency -0.1, +0.1 ms:",
        np.round([window_error(r, 1, 2) for r in stressed], 4),
    )
    print(
        "ticks to recover from 0.025, 1 and 10 s out of reach:", *(recovery_ticks(s330, n) for n in (50, 2000, 20000))
    )
