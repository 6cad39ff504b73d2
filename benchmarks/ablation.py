"""What each adapting mechanism of `mpc` gives: the beam's error with it switched off, over that with it on. Simulated.

python -m benchmarks.ablation [FIRST_SEED [BENCHES]]
"""

import contextlib
import sys
from dataclasses import replace
from unittest import mock

import numpy as np

import pfsm_cli as pfsm
from benchmarks.common import each_seed, sized
from pfsm_cli.controllers.mpc import law
from testbed import routes
from testbed.hard_bench import Bench, synthetic_jitter
from testbed.hard_bench.harness import commissioned, run_on
from testbed.warnings import caught_warnings

SETTLING, DURATION = 1.5, 2.5  # s


def with_settings(plan, **changes):
    return replace(plan, settings=replace(plan.settings, **changes))


def with_tables(plan, **changes):
    return replace(plan, tables=plan.tables | changes)


@contextlib.contextmanager
def unsupervised():
    """Every part is on from the start, and no span ever ends."""
    make = law.make_supervisor

    def make_idle(present, *others):
        idle = make(present, *others)
        idle.parts["is_on"][present] = True
        return idle._replace(span=sys.maxsize)

    with mock.patch.object(law, "make_supervisor", make_idle):
        yield


def on_route(seed, route):
    bench, model = routes.commissioned(seed, route)
    learning, adapting = (pfsm.compile_plan(model, **{flag: True}) for flag in ("learn", "adapt"))
    default = with_tables(learning, smoothing=np.zeros(0))
    shaken = bench.but(jitter=synthetic_jitter(seed, DURATION, bench.rate, rms=0.02))
    detuned = bench.but(resonance_scale=0.95)

    def error(plan, frequency, where=bench, amplitude=0.8):
        sine = pfsm.make_trajectory("sine", freq=frequency, amp=amplitude, duration=DURATION)
        return run_on(where, plan, sine).beam_rmse(SETTLING)

    def ratio(off, on, *case):
        return error(off, *case) / error(on, *case)

    with unsupervised():
        unwatched = error(learning, 50, detuned)
    timid = with_tables(learning, bold_smoothing=learning.tables["smoothing"])
    return {
        "gain tracker; 50 Hz, 8 % less gain": ratio(
            with_settings(default, gain_range=0.0), default, 50, bench.but(gain=0.92)
        ),
        "harmonics; 200 Hz": ratio(with_settings(default, harmonics=False), default, 200),
        "learning; 200 Hz": ratio(default, learning, 200),
        "wide-band Q-filter; 185 Hz": ratio(timid, learning, 185),
        "period averaging; 50 Hz, in jitter": ratio(with_settings(learning, comb=False), learning, 50, shaken, 0.1),
        "secant search; 200 Hz": ratio(with_settings(learning, secant=False), learning, 200),
        "adapting; 10 Hz, in jitter": ratio(with_settings(adapting, adapt=False), adapting, 10, shaken, 0.1),
        "supervisor; learning 50 Hz, resonances 5 % low": unwatched / error(learning, 50, detuned),
    }


def on_resonance(seed):
    """The secant search is for a resonance that a harmonic meets, which a drawn bench seldom has."""
    bench = Bench(seed, wide=True, resonance=600)
    plan, sine = pfsm.compile_plan(commissioned(bench), learn=True), pfsm.make_trajectory("sine", freq=200, amp=0.6)
    off, on = (run_on(bench, each, sine, DURATION) for each in (with_settings(plan, secant=False), plan))
    return {"secant search; 200 Hz": off.beam_rmse(SETTLING) / on.beam_rmse(SETTLING)}


def trial(seed):
    with caught_warnings():
        results = {route: on_route(seed, route) for route in sized([routes.PAPERS, routes.AUTO], [routes.PAPERS])}
        return results | {"2 kHz, with the first mode moved to 600 Hz": on_resonance(seed)}


def report(seeds, trials):
    print(
        "Off over on: median, least, most, and benches over 1.05. It is infinite where a guard stops the run when off."
    )
    for route in trials[0]:
        print(route)
        for row in trials[0][route]:
            ratios = np.array([each[route][row] for each in trials])
            least, median, most = np.nanquantile(ratios, [0, 0.5, 1], method="inverted_cdf")
            print(f"  {row:48} {median:6.2f} {least:6.2f} {most:6.2f} {np.sum(ratios > 1.05):3} of {len(seeds)}")


if __name__ == "__main__":
    report(*each_seed(trial, *map(int, sys.argv[1:])))
