"""Jitter rejection on the hard benches, against the best integrator. The benches are simulated, two records measured.

Usage: `python -m benchmarks.jitter [FIRST_SEED [BENCHES]]`. The design was developed on seeds below 1000.
Each record is scaled to 60 µrad. Designs see its first half, and are scored on the true angle over its second.
"""

import logging
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import pfsm_cli as pfsm
from testbed.hard_bench import Bench, measured_jitter, synthetic_jitter
from testbed.hard_bench.harness import commissioned, run_on
from testbed.integrator import Integrators, least_residual

RATE = 2000
SETTLED, LEARNT = 0.5, 2.0  # s that are not scored: for a fixed loop, and for comparisons with --adapt
JUMP_AT = 4.0  # s


def as_trajectory(record):
    return pfsm.Trajectory("jitter", record, len(record), RATE, "mrad")


def holding(bench, plan, record):
    return run_on(bench.but(jitter=record), plan, duration=len(record) / RATE)


def residual_between(trial, start, end):
    errors = (trial.true_angle - trial.reference)[round(start * RATE) : round(end * RATE)]
    return np.sqrt(np.mean(errors**2)) if trial.status == "complete" else np.inf


def on_record(bench, model, plans, rivals, record):
    seen, unseen = np.array_split(record, 2)
    designed = pfsm.compile_plan(model, jitter=as_trajectory(seen))
    with_design = holding(bench, designed, unseen)
    return {
        **{name: holding(bench, each.best_for(seen), unseen).residual(SETTLED) for name, each in rivals.items()},
        "default": holding(bench, plans["default"], unseen).residual(SETTLED),
        "jitter": with_design.residual(SETTLED),
        "predicted": designed.review["predicted_residual"],
        "bound": least_residual(unseen, bench.noise),
        "adapt": holding(bench, plans["adapt"], unseen).residual(LEARNT) / with_design.residual(LEARNT),
    }


def after_a_jump(bench, model, plans):
    """--adapt over --jitter in the second that begins 1 s after one of three lines has risen by 20 %."""
    lines = np.random.default_rng([bench.seed, 14]).uniform(30, [250 / 1.2, 250, 250])
    before, after = (synthetic_jitter(bench.seed, lines=each) for each in (lines, lines * [1.2, 1, 1]))
    jump, end = round(JUMP_AT * RATE), round((JUMP_AT + 2) * RATE)
    designed = pfsm.compile_plan(model, jitter=as_trajectory(after[end:]))
    adapting = holding(bench, plans["adapt"], np.vstack([before[:jump], after[jump:end]]))
    best = holding(bench, designed, after[:end])
    return residual_between(adapting, JUMP_AT + 1, JUMP_AT + 2) / residual_between(best, JUMP_AT + 1, JUMP_AT + 2)


def on_white_noise(bench, plans):
    """--adapt over the default: with white jitter, and with the sensor's noise alone."""
    white = np.random.default_rng([bench.seed, 15]).normal(0, 0.01, (5 * RATE, 2))
    return max(
        holding(bench, plans["adapt"], record).residual(SETTLED)
        / holding(bench, plans["default"], record).residual(SETTLED)
        for record in (white, 0 * white)
    )


def trial(seed):
    logging.disable(logging.WARNING)
    bench = Bench(seed)
    model = commissioned(bench)
    plans = {"default": pfsm.compile_plan(model), "adapt": pfsm.compile_plan(model, adapt=True)}
    rivals = {"integrator": Integrators(bench, model), "oracle": Integrators(bench)}
    records = {"Keck": measured_jitter("keck"), "drone": measured_jitter("drone"), "lines": synthetic_jitter(seed)}
    results = {name: on_record(bench, model, plans, rivals, record) for name, record in records.items()}
    return results | {"jump": after_a_jump(bench, model, plans), "white": on_white_noise(bench, plans)}


def show(label, values, most=None):
    tenth, median, ninth = np.percentile(values, [10, 50, 90], method="nearest")
    within = f"; {np.sum(np.array(values) <= most)} of {len(values)} within {most}" if most else ""
    print(f"  {label:36} median {median:6.2f}, 8 in 10 from {tenth:.2f} to {ninth:.2f}{within}")


def report(trials):
    for record in ("Keck", "drone", "lines"):
        results = {key: np.array([each[record][key] for each in trials]) for key in trials[0][record]}
        print(record)
        for key in ("integrator", "oracle", "default", "jitter", "bound"):
            show(f"{key}, µrad", 1e3 * results[key])
        for rival in ("integrator", "oracle"):
            show(f"default over {rival}", results["default"] / results[rival], 1.1)
            show(f"{rival} over --jitter", results[rival] / results["jitter"])
        show("--jitter over its prediction", results["jitter"] / results["predicted"])
        show("--adapt over --jitter, after 2 s", results["adapt"], 1.15)
    print("--adapt")
    show("over --jitter, 1 s after a jump", [each["jump"] for each in trials], 1.15)
    show("over the default, on white noise", [each["white"] for each in trials], 1.05)


if __name__ == "__main__":
    first = int(sys.argv[1]) if len(sys.argv) > 1 else 5000
    count = int(sys.argv[2]) if len(sys.argv) > 2 else 40
    trials = [trial(first)]  # here, so that the workers find the loops compiled
    with ProcessPoolExecutor() as pool:
        trials += pool.map(trial, range(first + 1, first + count))
    print(f"Seeds {first} to {first + count - 1}")
    report(trials)
