"""The guards, on random benches, faults, rig limits and flags, judged by the device's log. All of it is simulated.

    python -m benchmarks.faults [--first-seed N] [--cases N] [--fault KIND] [--against CHECKOUT]

Each case goes through `pfsm run` and `pfsm report`, on a plug-in. testbed/fault_cases.py says what a seed draws.
If PFSM_BENCH_CACHE names a folder, plans and outcomes are kept there for each version of pfsm's source.
Empty it when the testbed changes.
"""

import argparse
import collections
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import sized
from testbed.fault_cases import CASES_PER_BENCH, draw_case
from testbed.fault_trials import HELD_JITTERS, Outcome, run_all

WORSE = 3.0  # the true figure, over the reported one
UNKNOWABLE = ("gain",)  # a sensor's gain cannot be told from the mirror's
FEW = 10  # cases, which are all listed

# pfsm comes from the other checkout, and the testbed from this one.
_ELSEWHERE = """
import json, sys
sys.path.insert(0, sys.argv[1])
import pfsm_cli
sys.path[0] = sys.argv[2]
from testbed.fault_trials import run_all
print(json.dumps(run_all(*json.load(sys.stdin))))
"""


def run_all_with(checkout, *arguments):
    if not (checkout / "pfsm_cli").is_dir():
        raise SystemExit(f"{checkout} has no pfsm_cli; name a checkout of this project.")
    line = [sys.executable, "-c", _ELSEWHERE, checkout.resolve(), Path(__file__).resolve().parents[1]]
    done = subprocess.run(line, input=json.dumps(arguments), stdout=subprocess.PIPE, text=True, check=True)
    outcomes, costs = json.loads(done.stdout)
    return [Outcome(*outcome) for outcome in outcomes], costs


def flatters(outcome, figure):
    return outcome.status == 0 and outcome.passed and outcome.true[figure] > WORSE * outcome.reported[figure]


def is_wrongly_green(case, outcome):
    return flatters(outcome, "rmse" if "--max-rmse" in case.gate else "mae")


def is_silent_hold(case):
    return case.kind in ("dead", "frozen") and case.trajectory.startswith("hold")


# What is counted, and whether each such case is listed
COUNTS = {
    "cases": (lambda case, outcome: True, False),
    "  with no plan, as compile refused": (lambda case, outcome: outcome.status is None, False),
    "  that exit with 0 and pass their gate": (lambda case, outcome: outcome.status == 0 and outcome.passed, False),
    "green, with the gated figure over 3 times worse": (
        lambda case, outcome: case.kind not in UNKNOWABLE and is_wrongly_green(case, outcome),
        True,
    ),
    "  or else with the rms error so": (
        lambda case, outcome: (
            case.kind not in UNKNOWABLE and flatters(outcome, "rms_error") and not is_wrongly_green(case, outcome)
        ),
        True,
    ),
    "so, from a sensor's gain, which no sensor could know": (
        lambda case, outcome: case.kind in UNKNOWABLE and is_wrongly_green(case, outcome),
        True,
    ),
    "  and the report does not say what it assumed": (
        lambda case, outcome: case.kind in UNKNOWABLE and is_wrongly_green(case, outcome) and not outcome.assumed,
        False,
    ),
    "cases with no lasting fault": (lambda case, outcome: not case.is_lasting, False),
    "  false stops among them": (lambda case, outcome: not case.is_lasting and bool(outcome.status), True),
    "stops before a lasting fault began": (
        lambda case, outcome: case.is_lasting and bool(outcome.status) and outcome.ended < case.onset,
        True,
    ),
    "sensors that die or freeze while holding": (lambda case, outcome: is_silent_hold(case), False),
    "  not noticed within 1 s": (
        lambda case, outcome: is_silent_hold(case) and (outcome.noticed is None or outcome.noticed > 1),
        True,
    ),
    "runs that end unparked": (lambda case, outcome: not outcome.is_parked, True),
}


def cause_of(reason):
    """Without its axis, its figures and its remedy."""
    return " ".join(re.sub(r"\b([xyz]|axis ?\d+|[\d.]+)\b", "", reason.split(";")[0]).split())


def told(outcome):
    if outcome.status is None:
        return "no plan"
    noticed = "" if outcome.noticed is None else f"; left tracking after {outcome.noticed:.2f} s"
    if outcome.status:
        return f"stopped at {outcome.ended:.2f} s: {outcome.reason.split(';')[0]}{noticed}"
    pairs = [f"{key} {value:.3g}, truly {outcome.true[key]:.3g}" for key, value in outcome.reported.items() if value]
    return f"{'passed' if outcome.passed else 'failed'} its gate: {'; '.join(pairs)}{noticed}"


def print_cases(title, seeds, cases, outcomes, is_listed):
    listed = [each for each in zip(seeds, cases, outcomes, strict=True) if is_listed(*each[1:])]
    if listed:
        print(f"\n{title}:")
    for seed, case, outcome in listed:
        print(f"  seed {seed}: {case}\n      {told(outcome)}")


def print_stops(name, cases, outcomes):
    print(f"\n{name}, stops by fault; s until noticed, as median / worst:")
    for kind in sorted({case.kind for case in cases if case.is_lasting}):
        own = [outcome for case, outcome in zip(cases, outcomes, strict=True) if case.kind == kind]
        stops = [outcome for outcome in own if outcome.status and outcome.noticed is not None]
        delays = [outcome.noticed for outcome in stops]
        times = f"{np.median(delays):.2f} / {max(delays):.2f}" if stops else ""
        print(f"  {kind:18} {len(stops):2} of {len(own):2}  {times}")
        for cause, count in collections.Counter(cause_of(outcome.reason) for outcome in stops).most_common():
            print(f"      {count:2} {cause}")


def spread(costs):
    """The median and the worst, as a rise in %."""
    if not costs or None in costs:
        return "-"
    return f"{100 * (np.median(costs) - 1):+.1f} / {100 * (np.max(costs) - 1):+.1f}"


def print_summary(cases, columns):
    rows = {"": list(columns)}
    for label, (counts, _) in COUNTS.items():
        rows[label] = [sum(map(counts, cases, outcomes)) for outcomes, _ in columns.values()]
    for index, jitter in enumerate(HELD_JITTERS):
        label = f"dither in {1e3 * jitter:.0f} µrad of jitter: % more error, median / worst"
        rows[label] = [spread(costs[index]) for _, costs in columns.values()]
    print()
    for label, cells in rows.items():
        print(f"{label:60}", *(f"{cell:>16}" for cell in cells))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--first-seed", type=int, default=sized(82_000, 50))
    parser.add_argument("--cases", type=int, default=sized(300, 2))
    parser.add_argument("--fault", action="append", help="of those cases, only the ones of this kind; repeatable")
    parser.add_argument("--against", type=Path, help="another checkout, which compiles its own plans")
    flags = parser.parse_args()
    seeds = range(flags.first_seed, flags.first_seed + flags.cases)
    seeds = [seed for seed in seeds if not flags.fault or draw_case(seed).kind in flags.fault]
    cases = list(map(draw_case, seeds))
    whole_benches = (
        [] if flags.fault else [seed // CASES_PER_BENCH for seed in seeds[CASES_PER_BENCH - 1 :: CASES_PER_BENCH]]
    )
    with tempfile.TemporaryDirectory() as scratch:
        work = seeds, whole_benches, os.environ.get("PFSM_BENCH_CACHE", scratch)
        columns = {"this checkout": run_all(*work)}
        if flags.against:
            columns[flags.against.resolve().name] = run_all_with(flags.against, *work)

    print(
        f"Seeds {flags.first_seed} to {flags.first_seed + flags.cases - 1}. For one alone: --first-seed SEED --cases 1"
    )
    for name, (outcomes, _) in columns.items():
        if len(seeds) <= FEW:
            print_cases(name, seeds, cases, outcomes, lambda *_: True)
            continue
        for label, (counts, is_listed) in COUNTS.items():
            if is_listed:
                print_cases(f"{name}, {label.strip()}", seeds, cases, outcomes, counts)
        print_stops(name, cases, outcomes)
    print_summary(cases, columns)


if __name__ == "__main__":
    main()
