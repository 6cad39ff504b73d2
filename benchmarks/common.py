"""What the benchmarks have in common: their sizes, their seeds, and the sines of the wide hard benches."""

import os
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import pfsm_cli as pfsm
from testbed.sizes import sized

FREQUENCIES = (10, 50, 200, 400)  # Hz
SETTLING, DURATION = 1.0, 1.5  # s


class Unavailable(SystemExit):
    """Ends a benchmark that needs what this machine lacks, and says what."""


def sine(frequency, duration=DURATION):
    """0.8 mrad on both axes. It is made again at the rate of each plan."""
    return pfsm.make_trajectory("sine", freq=frequency, duration=duration)


def each_seed(trial, first=40_000, count=40):
    """The seeds and their results, from PFSM_JOBS processes, or one for each core. The smallest size is one seed."""
    seeds = np.arange(first, first + sized(count, 1))
    print(f"Seeds {seeds[0]} to {seeds[-1]}", flush=True)
    if len(seeds) == 1:
        return seeds, [trial(int(first))]
    with ProcessPoolExecutor(int(os.environ.get("PFSM_JOBS", os.cpu_count()))) as pool:
        return seeds, list(pool.map(trial, seeds.tolist()))
