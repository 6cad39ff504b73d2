"""Blind trials on the hard benches: a 0.8 mrad sine on both axes, scored on the readings after 1 s."""

import logging
from typing import NamedTuple

import numpy as np

import pfsm_cli as pfsm
from testbed.hard_bench import Bench
from testbed.hard_bench.harness import commissioned, run_on
from testbed.reach import least_error_on

FREQUENCIES = (10, 50, 200)  # Hz
TARGETS = (0.0055, 0.016, 0.059)  # half the paper's hardware RMSE
LEARNING_TARGETS = (0.005,) * 3
SETTLING, DURATION = 1.0, 1.5  # s
LOW_GAIN = 0.92
PAPER_RHOS = (1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3)  # the first is the published one


class Row(NamedTuple):
    name: str
    gain: float
    targets: tuple[float, ...]


ROWS = {
    "default": Row("default", 1, TARGETS),
    "default, low": Row("default, 8 % less gain", LOW_GAIN, TARGETS),
    "learn": Row("--learn", 1, LEARNING_TARGETS),
    "learn, low": Row("--learn, 8 % less gain", LOW_GAIN, LEARNING_TARGETS),
    "paper": Row("the paper's, as published", 1, TARGETS),
    "paper, best": Row("the paper's, with the best rho for each bench and frequency", 1, TARGETS),
}


class Trial(NamedTuple):
    """Each value has one RMSE for each of the `FREQUENCIES`."""

    seed: int
    reached: dict[str, np.ndarray]  # by row; infinite where there was no plan, or a guard stopped the run
    least: dict[float, np.ndarray]  # by gain: what the voltage range allows, with the sensor's noise


def _plan(model, controller="mpc", **settings):
    try:
        return pfsm.compile_plan(model, controller, **settings)
    except pfsm.PfsmError:
        return None


def trial(seed):
    logging.disable(logging.WARNING)
    bench = Bench(seed)
    sines = [pfsm.make_trajectory("sine", freq=frequency) for frequency in FREQUENCIES]

    def errors(plan, gain=1):
        if plan is None:
            return np.full(len(sines), np.inf)
        return np.array([run_on(bench.but(gain=gain), plan, sine, DURATION).rmse(SETTLING) for sine in sines])

    def least(gain):
        noise = [bench.noise / sine.table.std() for sine in sines]
        return np.hypot([least_error_on(bench.but(gain=gain), sine) for sine in sines], noise)

    model = commissioned(bench)
    default, learner = _plan(model), _plan(model, learn=True)
    papers = [errors(_plan(model, "paper", rho=rho, allow_unstable=True)) for rho in PAPER_RHOS]
    reached = {
        "default": errors(default),
        "default, low": errors(default, LOW_GAIN),
        "learn": errors(learner),
        "learn, low": errors(learner, LOW_GAIN),
        "paper": papers[0],
        "paper, best": np.min(papers, axis=0),
    }
    return Trial(seed, reached, {gain: least(gain) for gain in (1, LOW_GAIN)})


def _quantile(values, share):
    """A value that was reached, so that a stopped run counts as the worst."""
    value = np.quantile(values, share, method="inverted_cdf")
    return f"{value:.4f}" if np.isfinite(value) else "stopped"


def print_results(trials):
    print("RMSE of the readings on a 0.8 mrad sine, after 1 s. A target counts as in reach if 0 to 100 V allow it.")
    seeds = np.array([each.seed for each in trials])
    for key, row in ROWS.items():
        reached = np.array([each.reached[key] for each in trials])
        in_reach = np.array([each.least[row.gain] for each in trials]) <= row.targets
        missed = reached > row.targets
        print(f"{row.name}:")
        for column, frequency in enumerate(FREQUENCIES):
            values, counted, misses = reached[:, column], in_reach[:, column], missed[:, column]
            print(
                f"  {frequency:3} Hz: median {_quantile(values, 0.5)}, 9 in 10 {_quantile(values, 0.9)}, "
                f"{np.isinf(values).sum()} stopped; {misses.mean():.0%} miss {row.targets[column]}; "
                f"in reach, {np.sum(counted & ~misses)} of {counted.sum()} meet it"
            )
        failing = (missed & in_reach).any(axis=1)
        which = f"; not seeds {', '.join(map(str, seeds[failing]))}" if 0 < failing.sum() <= 20 else ""
        print(f"  every target in reach is met on {np.sum(~failing)} of {len(trials)}{which}")
