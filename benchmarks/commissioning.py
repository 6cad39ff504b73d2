"""`pfsm commission` on hard benches with options drawn at random. All of it is simulated.

python -m benchmarks.commissioning [FIRST_SEED [COUNT]]
"""

import sys
import time
from typing import NamedTuple

import numpy as np

import pfsm_cli as pfsm
from benchmarks.common import sized
from testbed.commissioning import (
    commissioned,
    false_resonances,
    ideal_error,
    sine_for,
    tracking_error,
)
from testbed.hard_bench import Bench, measured_jitter, synthetic_jitter
from testbed.hard_bench.jitter import record_path
from testbed.warnings import caught_warnings


def draw_options(seed):
    """Fields of `Bench`, with the jitter by name."""
    random = np.random.default_rng([seed, 16])
    return {
        "seed": seed,
        "actuators": int(random.choice([2, 3])),
        "rotation": float(random.uniform(-180, 180)),
        "hum": float(random.choice([0, random.uniform(0.002, 0.02)])),
        "jitter": random.choice([None, None, None, "synthetic", "keck", "drone"]),
        "saturation": random.choice([None, None, float(random.uniform(0.4, 0.9))]),
        "damping": random.choice([None, 0.005, float(0.005 * 4 ** random.random())]),
        "rate": float(random.choice([2000, 10_000])),
    }


def make_bench(options):
    """Without the public records, all jitter is synthetic."""
    name, rate = options["jitter"], options["rate"]
    if name and record_path(name).exists():
        return Bench(**options | {"jitter": measured_jitter(name, rate)})
    return Bench(**options | {"jitter": name and synthetic_jitter(options["seed"], rate=rate)})


class Result(NamedTuple):
    driven: float = 0.0  # the furthest angle, over the sensor's range
    false_resonances: tuple = ()
    rmse: float = np.inf
    predicted: float = np.nan
    ideal: float = np.inf  # the RMSE of a plan made from the true linear model
    warnings: tuple = ()
    excitation: float = 0.0  # s
    own_error: float = np.nan

    @property
    def tracks(self):
        return np.isfinite(self.rmse) and self.rmse <= 2 * self.ideal

    @property
    def is_predicted(self):
        return 0.5 <= self.predicted / self.rmse <= 2


def trial(bench):
    """A refusal counts as a warning, and as a failure to track."""
    with caught_warnings() as warnings:
        return _trial(bench, warnings)


def _trial(bench, warnings):
    result = Result()
    try:
        model, driven = commissioned(bench)
        result = Result(
            driven=driven,
            false_resonances=tuple(false_resonances(model, bench)),
            excitation=model.notes["commissioning"]["excitation_s"],
            own_error=model.own_error,
        )
        plan = pfsm.compile_plan(model, trajectory=sine_for(bench))
    except pfsm.PfsmError as error:
        return result._replace(warnings=(*warnings, str(error)))
    result = result._replace(warnings=tuple(warnings), predicted=plan.review["predicted_rmse"])
    return result._replace(rmse=tracking_error(bench, plan), ideal=ideal_error(bench))


def _line(options, result, seconds):
    drawn = " ".join(
        f"{key} {value:.3g}" if isinstance(value, float) else f"{key} {value}"
        for key, value in options.items()
        if value
    )
    figures = (
        f"driven {result.driven:.2f}, {result.excitation:.0f} s, own error {result.own_error:.3f}, "
        f"RMSE {result.rmse:.4f}, "
        f"predicted {result.predicted:.4f}, true linear {result.ideal:.4f}, took {seconds:.0f} s"
    )
    false = [f"false resonance at {frequency} Hz" for frequency in result.false_resonances]
    return "\n    ".join([drawn, figures, *false, *result.warnings])


def main(first=17_000, count=100):
    results, count = [], sized(count, 1)
    for seed in range(first, first + count):
        options, started = draw_options(seed), time.process_time()
        results.append(trial(make_bench(options)))
        print(_line(options, results[-1], time.process_time() - started), flush=True)
    finished = [result for result in results if np.isfinite(result.rmse)]
    if not finished:
        sys.exit("no bench was commissioned")
    ratios = [result.rmse / result.ideal for result in finished]
    predictions = [result.predicted / result.rmse for result in finished]
    print(f"\nof {count} benches, {len(finished)} were commissioned and ran")
    print(f"furthest angle over the sensor's range: {max(result.driven for result in results):.2f}")
    print(f"with a false resonance: {sum(bool(result.false_resonances) for result in results)}")
    print(f"within twice the true linear model's error: {sum(result.tracks for result in results)}")
    print(f"  median and worst ratio: {np.median(ratios):.2f}, {max(ratios):.2f}")
    print(f"  others with no warning: {sum(not (result.tracks or result.warnings) for result in results)}")
    print(f"  warned of, in all: {sum(bool(result.warnings) for result in results)}")
    print(f"predicted within a factor of two: {sum(result.is_predicted for result in results)}")
    print(f"  least, median and most predicted over measured: {np.percentile(predictions, [0, 50, 100]).round(2)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
