"""The headline: a 0.8 mrad sine on wide hard benches that pfsm has never seen, scored on the beam. All simulated.

python -m benchmarks.blind [FIRST_SEED [BENCHES]]
"""

import collections
import sys

import numpy as np

import pfsm_cli as pfsm
from benchmarks.common import FREQUENCIES, SETTLING, each_seed, sine, sized
from pfsm_cli.trajectories.generate import made_again
from testbed import routes
from testbed.hard_bench.harness import run_on
from testbed.reach import least_error_on
from testbed.warnings import caught_warnings

DEFAULT_TARGETS, LEARNING_TARGETS = (0.003, 0.006, 0.01), (0.003,) * 3  # at the first three frequencies
LOW_GAIN = 0.92
PAPER_RHOS = sized((1e-8, 1e-6, 1e-5, 1e-4), (1e-8,))  # the first is the published one


def _plan(model, controller="mpc", **settings):
    try:
        return pfsm.compile_plan(model, controller, **settings)
    except pfsm.PfsmError:
        return None


def _errors(bench, plan):
    """Infinite where there was no plan, or a guard stopped the run."""
    return np.array([run_on(bench, plan, sine(each)).beam_rmse(SETTLING) if plan else np.inf for each in FREQUENCIES])


def on_route(seed, route):
    bench, model = routes.commissioned(seed, route)
    default = _plan(model)
    papers = [_errors(bench, _plan(model, "paper", rho=rho, allow_unstable=True)) for rho in PAPER_RHOS]
    return {
        "rate": bench.rate,
        "least": [least_error_on(bench, made_again(sine(each), bench.rate)) for each in FREQUENCIES[:3]],
        "default": _errors(bench, default),
        "default, 8 % less gain": _errors(bench.but(gain=LOW_GAIN), default),
        "--learn": _errors(bench, _plan(model, learn=True)),
        "the paper's, as published": papers[0],
        "the paper's, with the best rho for each case": np.min(papers, axis=0),
    }


def trial(seed):
    with caught_warnings():
        return {route: on_route(seed, route) for route in (routes.AUTO, routes.PAPERS)}


def _quantiles(values, share):
    """Values that were reached, so that a stopped run counts as the worst."""
    found = np.quantile(values, share, axis=0, method="inverted_cdf")
    return " ".join(f"{each:7.4f}" if np.isfinite(each) else "stopped" for each in found)


def report(seeds, trials):
    print(f"RMSE of the beam after {SETTLING:g} s, at {FREQUENCIES} Hz. A target is in reach if 0 to 100 V allow it.")
    for route in trials[0]:
        results = {key: np.array([each[route][key] for each in trials]) for key in trials[0][route]}
        least = results.pop("least")
        print(route, sorted(collections.Counter(results.pop("rate").tolist()).items()))
        for name, reached in results.items():
            print(f"  {name}:\n    median  {_quantiles(reached, 0.5)}\n    9 in 10 {_quantiles(reached, 0.9)}")
            print(f"    stopped {np.isinf(reached).sum(axis=0)}")
            if route == routes.AUTO and name in ("default", "--learn"):
                targets = DEFAULT_TARGETS if name == "default" else LEARNING_TARGETS
                missed = (reached[:, :3] > targets) & (least <= targets)
                print(
                    f"    {targets} in reach {(least <= targets).sum(axis=0)}, missed {missed.sum(axis=0)}; all met "
                    f"on {np.sum(~missed.any(axis=1))} of {len(trials)}, not {seeds[missed.any(axis=1)]}"
                )


if __name__ == "__main__":
    report(*each_seed(trial, *map(int, sys.argv[1:])))
