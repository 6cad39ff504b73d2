"""What each guess at aliases pays and costs, for a model that was seen at 2 kHz only. All of it is simulated.

python -m benchmarks.alias_guesses [FIRST_SEED [BENCHES]]

The model is each wide hard bench's own linear one, reduced, so no fit is to blame. Each guess is switched off in turn,
and the default plan's linear loop is closed around that bench, with one thing off by the margin. A third as many
benches then have a sharp resonance moved onto the rate, and are fitted, since only a fit takes that for a real pole.
"""

import contextlib
import functools
import sys
from unittest import mock

import numpy as np

import pfsm_cli as pfsm
from benchmarks.common import each_seed
from pfsm_cli.controllers.mpc import predictor_margin
from pfsm_cli.design import alias_perturbations as aliases
from pfsm_cli.design.closed_loop import Plants, controller_response, pole_radius
from pfsm_cli.design.margin import PERTURBED_PEAK
from pfsm_cli.model.linear import norms
from pfsm_cli.model.sampling import sample_discrete
from testbed.hard_bench import Bench
from testbed.hard_bench.harness import commissioned, true_model
from testbed.integrator import off_by_the_margin
from testbed.mirrors import commission, random_mirror
from testbed.warnings import caught_warnings

ON_THE_RATE = {"resonance": 1995.0, "damping": 0.01}
FREQUENCIES = np.linspace(1, 1000, 500)
USUAL_REAL_ALIAS = np.exp(-2 * np.pi * aliases._USUAL_DAMPING)
WITHOUT = {
    "nothing": None,
    "any alias": (aliases, "_HIGHEST", 1000.0),
    "a real pole as a resonance": (aliases, "_slowest_real_alias", lambda *_: 0.0),
    "a slow one too, where another axis rings": (aliases, "_slowest_real_alias", lambda *_: USUAL_REAL_ALIAS),
    "its hidden swing": (aliases, "_MOST_HIDDEN", 1),
    "modes that die within a sample": (aliases, "_FASTEST_RISE", 0.0),
    "the excess on the latency": (aliases, "_LATENCY_EXCESS", 1.0),
    "sparing two lags close together": (aliases, "_LARGEST_SWING", np.inf),
    "distrust of a notch's phase": (predictor_margin, "_NOTCH_GAIN", np.inf),
}


def worst_peak(plan, plants):
    """Of the sensitivity; infinite if a loop is unstable."""
    form = plan.linear_form()
    if max(pole_radius(plant, form) for plant, _ in plants) >= 1:
        return np.inf
    controller = controller_response(form, FREQUENCIES).from_readings
    return max(norms(np.linalg.inv(np.eye(2) - gains @ controller)).max() for _, gains in plants)


def trial(seed, on_the_rate=False):
    bench, found = Bench(seed, wide=True, **ON_THE_RATE if on_the_rate else {}), []
    systems = [sample_discrete(true_model(each, 4.0)) for each in off_by_the_margin(bench)]
    plants = [(system, system.response(FREQUENCIES)) for system in systems]
    unchecked = mock.patch.object(Plants, "pole_radii", lambda *_: [0.0] * 2)  # half the time; the true bench judges
    with caught_warnings(), unchecked:
        model = commissioned(bench) if on_the_rate else pfsm.reduce_model(true_model(bench, 4.0))
        for patch in WITHOUT.values():
            with mock.patch.object(*patch) if patch else contextlib.nullcontext():
                plan = pfsm.compile_plan(model, allow_unstable=True)
            found.append([worst_peak(plan, plants), plan.review.get("disturbance_bandwidth_hz", 0)])
    return found


def report(seeds, trials):
    for name, (peaks, bandwidths) in zip(WITHOUT, np.transpose(trials, (1, 2, 0)), strict=True):
        print(
            f"without {name:42} peak over {PERTURBED_PEAK:g} on {np.sum(peaks > PERTURBED_PEAK):3}, unstable on "
            f"{np.isinf(peaks).sum():3} of {len(seeds)}; mean bandwidth {bandwidths.mean():.0f} Hz"
        )


if __name__ == "__main__":
    seeds, trials = each_seed(trial, *map(int, sys.argv[1:]))
    report(seeds, trials)
    print("With a main resonance on the rate")
    report(*each_seed(functools.partial(trial, on_the_rate=True), seeds[0], len(seeds) // 3))
    print("On a slow, well-damped mirror, fitted: Hz of bandwidth with and without sparing two lags")
    slow = commission(*random_mirror(1, resonance=300, damping=0.9))
    for patch in (contextlib.nullcontext(), mock.patch.object(*WITHOUT["sparing two lags close together"])):
        with patch:
            print(f"  {pfsm.compile_plan(slow).review['disturbance_bandwidth_hz']:.0f}")
