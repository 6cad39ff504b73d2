"""Whether pfsm tells the truth about the beam, on wide hard benches. All of it is simulated.

python -m benchmarks.beam [FIRST_SEED [BENCHES]]
"""

import sys
from typing import NamedTuple

import numpy as np

import pfsm_cli as pfsm
from benchmarks.common import FREQUENCIES, SETTLING, each_seed, sine
from pfsm_cli.report.resonances import resonance_facts
from testbed import routes
from testbed.hard_bench.harness import run_on
from testbed.warnings import caught_warnings

STAGES_TARGET = 0.02  # the beam's RMSE at 200 Hz


class Sine(NamedTuple):
    """RMSE."""

    readings: float
    beam: float
    reported: float  # `beam_rmse`, as on a device
    predicted: float
    warned: bool


def on_sine(bench, model, frequency):
    """The run that `compile --traj` simulates, as `report` scores it: from the second period."""
    with caught_warnings() as warnings:
        plan = pfsm.compile_plan(model, trajectory=sine(frequency, duration=1.0))
    trial, skip = run_on(bench, plan), 1 / frequency
    predicted = plan.review["predicted_beam_rmse"] or np.nan
    warned = any("intersample ripple" in each for each in warnings)
    return Sine(trial.rmse(skip), trial.beam_rmse(skip), trial.reported_beam_rmse(plan, skip), predicted, warned)


def resonance_errors(bench, model):
    """For each axis' main resonance, the share by which the nearest one that is named on that axis is off; and how
    many of those named are within 5 % of no true one."""
    named = resonance_facts(model)["resonances"]
    errors = []
    for axis, name in enumerate("xy"):
        true = next(mode.frequency for mode in bench.modes if mode.axis == axis)
        errors.append(
            min((abs(each["frequency_hz"] / true - 1) for each in named if each["output"] == name), default=1)
        )
    false = sum(all(abs(each["frequency_hz"] / mode.frequency - 1) > 0.05 for mode in bench.modes) for each in named)
    return max(errors), false


def stage_by_stage(seed):
    """The beam's RMSE at 200 Hz, and whether any stage warned."""
    with caught_warnings() as warnings:
        bench, model = routes.commissioned(seed, routes.STAGES)
        plan = pfsm.compile_plan(model, trajectory=sine(200))
    return run_on(bench, plan).beam_rmse(SETTLING), bool(warnings)


def trial(seed):
    found = {}
    for route in (routes.AUTO, routes.PAPERS, routes.SLOW_CARD):
        with caught_warnings():
            bench, model = routes.commissioned(seed, route)
        found[route, "resonances"] = resonance_errors(bench, model)
        if route != routes.AUTO:
            found[route] = [on_sine(bench, model, frequency) for frequency in FREQUENCIES[:3]]
    return found | {routes.STAGES: stage_by_stage(seed)}


def within_two(estimates, truth):
    return (estimates <= 2 * truth) & (truth <= 2 * estimates)


def report(seeds, trials):
    count = len(trials)
    for route in (routes.PAPERS, routes.SLOW_CARD):
        readings, beam, reported, predicted, warned = np.array([each[route] for each in trials]).transpose(2, 0, 1)
        print(f"{route}, at {FREQUENCIES[:3]} Hz, of {count}:")
        print(f"  median RMSE of the readings {np.median(readings, axis=0).round(4)}")
        print(f"  and of the beam {np.median(beam, axis=0).round(4)}; at worst {beam.max(axis=0).round(3)}")
        for name, estimates in (("beam_rmse", reported), ("its prediction", predicted)):
            close = within_two(estimates, beam)
            print(
                f"  {name} within a factor of two: {close.sum(axis=0)}; at all three: {close.all(axis=1).sum()}; "
                f"median over the truth {np.nanmedian(estimates / beam, axis=0).round(2)}"
            )
        rippled = beam > 3 * readings
        print(
            f"  beam three times the readings: {rippled.sum(axis=0)}; warned of: {(rippled & (warned > 0)).sum(axis=0)}"
        )
        print(f"  warned of, though under 1.5 times: {((beam < 1.5 * readings) & (warned > 0)).sum(axis=0)}")
    for route in (routes.AUTO, routes.PAPERS, routes.SLOW_CARD):
        errors, false = np.array([each[route, "resonances"] for each in trials]).T
        print(
            f"{route}: both main resonances within 2 % on {np.sum(errors <= 0.02)} of {count}, median "
            f"{np.median(errors):.2%}, not {seeds[errors > 0.02]}; one that is not there on {np.sum(false > 0)}"
        )
    rmse, warned = np.array([each[routes.STAGES] for each in trials]).T
    missed = rmse > STAGES_TARGET
    print(
        f"{routes.STAGES}: median {np.median(rmse):.4f} at 200 Hz; {np.sum(~missed)} within {STAGES_TARGET}; "
        f"{np.sum(missed & (warned > 0))} of the rest warned of: {seeds[missed]} {rmse[missed].round(3)}"
    )


if __name__ == "__main__":
    report(*each_seed(trial, *map(int, sys.argv[1:])))
