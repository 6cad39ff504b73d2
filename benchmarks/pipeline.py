"""From a lab's own files to its mirror, through the installed command and a plug-in. All simulated.

python -m benchmarks.pipeline [FIRST_SEED [LABS [FOLDER]]]

Each lab's files and result stay in FOLDER, by default runs/pipeline. A lab that has a result there is not tried again.
"""

import json
import shutil
import sys
from pathlib import Path

import numpy as np

from testbed.pipeline.case import GATES, file_over_run, true_over_reported, try_lab
from testbed.pipeline.lab import ROUTES, draw_lab

FILE_OVER_RUN = 1.3  # at most
TRUE_OVER_REPORTED = 3  # at most
ROUNDING = 1e-9  # V


def result_of(seed, folder):
    saved = folder / f"{seed}.json"
    if not saved.exists():
        own = folder / str(seed)
        shutil.rmtree(own, ignore_errors=True)
        own.mkdir(parents=True)
        saved.write_text(json.dumps(try_lab(own, draw_lab(seed))))
        print(saved.read_text(), file=sys.stderr, flush=True)
    return json.loads(saved.read_text())


def print_routes(results):
    for route in ROUTES:
        outcomes = [result["routes"][route] for result in results if result["route"] == route]
        truths = [outcome["truth"] for outcome in outcomes if "truth" in outcome]
        medians = (f"{key} {np.median([truth[key] for truth in truths]):.2g}" for key in ("rmse", "beam_rmse"))
        print(f"{route}: {len(truths)} of {len(outcomes)} finished; true medians:", *(medians if truths else []))
    for result in results:
        for route, outcome in result["routes"].items():
            if "refused" in outcome:
                print(f"  seed {result['seed']}, {route}: {outcome['refused']}")


def print_ratios(title, ratios, most):
    """`ratios` are pairs of a seed and a number."""
    values = [ratio for _, ratio in ratios] or [np.nan]
    misses = [f"seed {seed}: {ratio:.2f}" for seed, ratio in ratios if ratio > most]
    spread = f"least {min(values):.2f}, median {np.median(values):.2f}, worst {max(values):.2f}"
    print(f"{title}: {len(ratios) - len(misses)} of {len(ratios)} at most {most}; {spread}", *misses, sep="\n  ")


def print_figures(results):
    print_routes(results)
    from_files = [result for result in results if result["route"] in ("csv", "mat")]
    for key in ("rmse", "beam_rmse"):
        ratios = [(result["seed"], file_over_run(result, key)) for result in from_files]
        print_ratios(f"true {key}, from a file over from the run", ratios, FILE_OVER_RUN)
    for key in GATES:
        ratios = [(each["seed"], ratio) for each in results for name, ratio in true_over_reported(each) if name == key]
        print_ratios(f"{key} where a gate passes, true over reported", ratios, TRUE_OVER_REPORTED)
    past = np.array([result["past_range_v"] for result in results])
    writes = sum(result["writes"] for result in results)
    print(f"{writes:,} voltages: {np.sum(past > ROUNDING)} labs left the piezo's range, {np.sum(past > -0.1)} met it")


if __name__ == "__main__":
    first, count, folder = [*sys.argv[1:], *(70_000, 100, "runs/pipeline")[len(sys.argv) - 1 :]]
    seeds = range(int(first), int(first) + int(count))
    print(f"Seeds {seeds[0]} to {seeds[-1]}")
    print_figures([result_of(seed, Path(folder)) for seed in seeds])
