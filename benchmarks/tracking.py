"""The default controller on the simulated s330, at the readings and between them."""

from dataclasses import replace

import numpy as np

import pfsm_cli as pfsm
from pfsm_cli.report.summary import summarise
from testbed.tracking import recovery_ticks, variants, window_error

if __name__ == "__main__":
    s330 = pfsm.load_model("s330")
    plan = pfsm.compile_plan(s330)
    for shape in ("sine", "triangle"):
        for frequency in (10, 50, 200, 400):
            run = pfsm.simulate(plan, pfsm.make_trajectory(shape, freq=frequency))
            found = summarise(run)
            print(f"{shape} {frequency} Hz: {found['rmse']:.4f} at the readings, {found['beam_rmse']:.4f} on the beam")
    step = pfsm.make_trajectory("step", duration=2)
    run = pfsm.simulate(plan, step)
    print(
        "step, mean error over the second second, µrad:",
        1e3 * (0.8 - run.read("true_angle")[2000:].mean(axis=0)).round(6),
    )
    perturbed = [pfsm.simulate(replace(plan, rig=rig), step, plant=plant) for plant, rig in variants(s330, plan.rig)]
    print(
        "the same RMSE with gain -15 %, +15 %, latency -0.1, +0.1 ms:",
        np.round([window_error(r, 1, 2) for r in perturbed], 4),
    )
    print(
        "ticks to recover from 0.025, 1 and 10 s out of reach:", *(recovery_ticks(s330, n) for n in (50, 2000, 20000))
    )
