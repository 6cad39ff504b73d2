"""The headline: mirrors that pfsm has never seen, with default flags throughout. All simulated.

Usage: `python -m benchmarks.blind [FIRST_SEED [MIRRORS]] [--only hard|plain] [--jobs N]`.
Seeds below 1000 are for development, so figures on them are not blind.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor

from benchmarks import blind_hard, blind_plain

FAMILIES = {"hard": blind_hard, "plain": blind_plain}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first_seed", type=int, nargs="?", default=1000)
    parser.add_argument("mirrors", type=int, nargs="?", default=40)
    parser.add_argument("--only", choices=FAMILIES)
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.mirrors)
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for name in [arguments.only] if arguments.only else FAMILIES:
            print(f"\nThe {name} benches, seeds {seeds[0]} to {seeds[-1]}", flush=True)
            FAMILIES[name].print_results(list(pool.map(FAMILIES[name].trial, seeds)))
