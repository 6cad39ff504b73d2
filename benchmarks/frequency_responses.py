"""How closely `identify` finds the resonances of seeded linear systems from their noisy swept sines. Simulated.

python -m benchmarks.frequency_responses [FIRST_SEED [COUNT]]
"""

import sys

import numpy as np

from benchmarks.common import sized
from testbed.frequency_responses import TARGET, Trial, trial


def main(first=5000, count=100):
    count = sized(count, 1)
    trials = {seed: trial(seed) for seed in range(first, first + count)}
    for seed, each in trials.items():
        if each.resonance_error > TARGET or each.extra_states:
            print(f"seed {seed}: resonances off by {each.resonance_error:.3%}, {each.extra_states:+d} states")
    print(f"{sum(each.resonance_error <= TARGET for each in trials.values())} of {count} within {TARGET:.1%}")
    print(f"{sum(each.extra_states == 0 for each in trials.values())} of {count} at the true order")
    for field in Trial._fields:
        values = [getattr(each, field) for each in trials.values()]
        print(f"{field}: median {np.median(values):.3g}, worst {max(values):.3g}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
