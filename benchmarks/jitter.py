"""Jitter rejection on wide hard benches, against the best integrator. The benches are simulated, two records measured.

python -m benchmarks.jitter [FIRST_SEED [BENCHES]]

Each record is scaled to 60 µrad. Designs see its first half, and are scored on the beam in the start of its second.
"""

import sys

import numpy as np

import pfsm_cli as pfsm
from benchmarks.common import each_seed, sized
from testbed import routes
from testbed.hard_bench import measured_jitter, synthetic_jitter
from testbed.hard_bench.harness import run_on
from testbed.hard_bench.jitter import resampled
from testbed.integrator import Integrators, least_residual
from testbed.warnings import caught_warnings

RATE = 2000.0  # Hz at which the records are made; every loop meets the same ones
SETTLED, LEARNT = 0.5, 2.0  # s that are not scored: for a fixed loop, and for comparisons with --adapt
SCORED = sized(6.0, 2.5)  # s
JUMP_AT = 3.0  # s
RECORDS = sized(("Keck", "drone", "lines"), ("lines",))


def designed_for(model, record):
    return pfsm.compile_plan(model, jitter=pfsm.Trajectory("jitter", record, len(record), RATE, "mrad"))


def holding(bench, plan, record):
    return run_on(bench.but(jitter=resampled(record, RATE, bench.rate)), plan, duration=len(record) / RATE)


def on_record(bench, model, plans, integrators, record):
    seen, unseen = np.array_split(record, 2)
    unseen = unseen[: round(SCORED * RATE)]
    designed = designed_for(model, seen)
    with_design = holding(bench, designed, unseen)
    integrator = integrators.best_for(resampled(seen, RATE, bench.rate))
    return {
        "integrator": holding(bench, integrator, unseen).beam_residual(SETTLED),
        "default": holding(bench, plans["default"], unseen).beam_residual(SETTLED),
        "--jitter": with_design.beam_residual(SETTLED),
        "predicted": designed.review["predicted_residual"],
        "bound": least_residual(resampled(unseen, RATE, bench.rate), bench.noise, bench.rate),
        "adapt": holding(bench, plans["adapt"], unseen).beam_residual(LEARNT) / with_design.beam_residual(LEARNT),
    }


def after_a_jump(bench, model, plans):
    """--adapt over --jitter in the second that begins 1 s after one of three lines has risen by 20 %."""
    lines = np.random.default_rng([bench.seed, 14]).uniform(30, [250 / 1.2, 250, 250])
    before, after = (synthetic_jitter(bench.seed, lines=each) for each in (lines, lines * [1.2, 1, 1]))
    jump, end = round(JUMP_AT * RATE), round((JUMP_AT + 2) * RATE)
    adapting = holding(bench, plans["adapt"], np.vstack([before[:jump], after[jump:end]]))
    best = holding(bench, designed_for(model, after[end:]), after[:end])
    return adapting.beam_residual(JUMP_AT + 1) / best.beam_residual(JUMP_AT + 1)


def on_route(seed, route):
    bench, model = routes.commissioned(seed, route)
    plans = {"default": pfsm.compile_plan(model), "adapt": pfsm.compile_plan(model, adapt=True)}
    integrators = Integrators(bench, model)
    records = {name: synthetic_jitter(seed) if name == "lines" else measured_jitter(name.lower()) for name in RECORDS}
    results = {name: on_record(bench, model, plans, integrators, record) for name, record in records.items()}
    return results | {"jump": after_a_jump(bench, model, plans)}


def trial(seed):
    with caught_warnings():
        return {route: on_route(seed, route) for route in (routes.AUTO, routes.PAPERS)}


def show(label, values, most=None):
    tenth, median, ninth = np.percentile(values, [10, 50, 90], method="nearest")
    within = f"; {np.sum(np.array(values) <= most)} of {len(values)} within {most}" if most else ""
    stopped = f"; {np.isinf(values).sum()} stopped" * bool(np.isinf(values).any())
    print(f"  {label:52} median {median:6.2f}, 8 in 10 from {tenth:.2f} to {ninth:.2f}{within}{stopped}")


def report(_, trials):
    def each(route, record, key):
        return np.array([one[route][record][key] for one in trials])

    for record in RECORDS:
        print(record)
        for route in (routes.AUTO, routes.PAPERS):
            for key in ("integrator", "default", "--jitter", "bound"):
                show(f"{route}: {key}, µrad", 1e3 * each(route, record, key))
            designed = each(route, record, "--jitter")
            show(f"{route}: --jitter over its prediction", designed / each(route, record, "predicted"))
            show(f"{route}: --adapt over --jitter, after 2 s", each(route, record, "adapt"), 1.15)
        for key in ("default", "--jitter"):
            ratios = each(routes.AUTO, record, key) / each(routes.PAPERS, record, key)
            show(f"{key}: {routes.AUTO} over {routes.PAPERS}", ratios, 0.8)
    print("--adapt over --jitter, 1 s after a jump")
    for route in (routes.AUTO, routes.PAPERS):
        show(route, [one[route]["jump"] for one in trials], 1.15)


if __name__ == "__main__":
    report(*each_seed(trial, *map(int, sys.argv[1:])))
