"""`identify` on records and sweeps with the flaws of real ones, beside a plain fit at the true order. Simulated.

python -m benchmarks.flawed_fits [records|sweeps [FIRST_SEED [COUNT]]]
"""

import sys

import numpy as np

from benchmarks.common import sized
from testbed.flawed_fits import record_trial, sweep_trial

TRIALS = {"records": record_trial, "sweeps": sweep_trial}
FIRST_SEEDS = {"records": 31_000, "sweeps": 30_000}


def _summary(name, trials):
    ratios = np.array([each.ratio for each in trials])
    warned = np.array([bool(each.warnings) for each in trials])
    return (
        f"{name:16}{(ratios <= 2).sum():4} of {len(trials)} within twice, median {np.median(ratios):.2f}; "
        f"{((ratios > 3) & ~warned).sum()} three times worse with no warning; "
        f"{sum(bool(each.false_peaks) for each in trials)} with a false peak; {warned.sum()} warned of"
    )


def main(kind, first=None, count=200):
    first = FIRST_SEEDS[kind] if first is None else first
    trials = []
    for seed in range(first, first + sized(count, 1)):
        trials.append(each := TRIALS[kind](seed))
        if each.ratio > 2 or each.false_peaks:
            errors = f"{each.error:.2%} against {each.plain_error:.2%}"
            print(f"seed {seed}, {each.flaw}: {errors}; false peaks {each.false_peaks}; {each.warnings}", flush=True)
    for flaw in dict.fromkeys(each.flaw for each in trials):
        print(_summary(flaw, [each for each in trials if each.flaw == flaw]))
    print(_summary(f"all {kind}", trials))


if __name__ == "__main__":
    for kind in sys.argv[1:2] or TRIALS:
        main(kind, *map(int, sys.argv[2:]))
