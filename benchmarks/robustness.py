"""Whether any `mpc` plan oscillates with its mirror off by the margin, over 20 s and through saturation. Simulated.

python -m benchmarks.robustness [FIRST_SEED [BENCHES]]

With no arguments, or 0 benches, it also tries the real steering mirror's models.
"""

import sys
from dataclasses import replace

import numpy as np

import pfsm_cli as pfsm
from benchmarks.common import each_seed, sized
from benchmarks.identification import DATA, PERIOD, SEARCH, mirror_records
from pfsm_cli.runs.outcomes import FREE
from testbed import routes
from testbed.hard_bench import synthetic_jitter
from testbed.hard_bench.harness import run_on
from testbed.integrator import off_by_the_margin
from testbed.warnings import caught_warnings

DURATION, QUIET_FROM = 20, 17  # s
PUSHES = {6: 1, 10: -1}  # s, and the direction of a disturbance that the voltage cannot cancel
FREQUENCY = 50  # Hz, of the reference
WINDOW = 0.1  # s
OFF_BY = "gain -15 %", "gain +15 %", "latency -0.2", "latency +0.2", "resonances -5 %", "resonances +5 %"
VARIANTS = sized(OFF_BY, OFF_BY[:1])
ROUTES = sized([routes.AUTO, routes.PAPERS], [routes.PAPERS])
LEVELS = "100mV", "300mV"


def disturbance(seed, rate, axes, half_range, push):
    """Jitter with three lines, two pushes of 0.3 s, and stillness at the end. `push` is over the half range."""
    time = np.arange(round(DURATION * rate)) / rate
    jitter = np.hstack([synthetic_jitter(seed + 10_000 * pair, DURATION, rate) for pair in range(2)])[:, :axes]
    jitter *= np.interp(time, [QUIET_FROM - 0.05, QUIET_FROM], [1, 0])[:, None]
    for start, direction in PUSHES.items():
        jitter += direction * push * np.interp(time, start + np.array([0, 0.1, 0.2, 0.3]), [0, 1, 1, 0])[:, None]
    return jitter * half_range


def plans_for(model, record, rig=None):
    rig = rig or model.rig
    jitter = pfsm.Trajectory("jitter", record, len(record), rig.rate, rig.sensor.unit)
    flags = {"default": {}, "--learn": {"learn": True}, "--jitter": {"jitter": jitter}, "--adapt": {"adapt": True}}
    return {name: pfsm.compile_plan(model, rig=rig, **each) for name, each in flags.items()}


def verdict(run):
    """None if all is well. An oscillation stops the run, bursts, grows, or goes on when the jitter has ended."""
    if run.status != "complete":
        return f"stopped at {run.read('time')[-1]:.1f} s: {run.reason[:40]}"
    rate, error = run.rig.rate, (run.read("angle") - run.read("reference")) / run.rig.half_range
    windows = np.sqrt((error**2).reshape(round(DURATION / WINDOW), -1).mean(axis=1))
    starts = WINDOW * np.arange(len(windows))
    undisturbed = (starts > 2) & np.all([(starts < at - 0.05) | (starts > at + 2) for at in PUSHES], axis=0)
    bursts = windows[undisturbed].max() / np.median(windows[undisturbed])
    growth = np.median(windows[(starts > 13) & (starts < 16.5)]) / np.median(windows[(starts > 2) & (starts < 5.5)])
    ending = error[-round(0.2 * rate) :]
    cycle = round(rate / FREQUENCY)
    left = np.sqrt(np.mean((ending[cycle:] - ending[:-cycle]) ** 2) / 2)
    if bursts > 3 or growth > 1.5 or left > 0.005:
        return f"bursts to {bursts:.1f} times the median, grows {growth:.1f} times, ends at {left:.4f} of the range"
    return None if (run.read("outcome") != FREE).any() else "never met a limit, so the trial shows too little"


def on_route(seed, route):
    bench, model = routes.commissioned(seed, route)
    record = disturbance(seed, bench.rate, 2, 1.0, push=0.85)
    sine = pfsm.make_trajectory("sine", freq=FREQUENCY, amp=0.5, duration=DURATION)
    variants = dict(zip(OFF_BY, off_by_the_margin(bench.but(jitter=record)), strict=True))
    return {
        (f"{route}, {flag}", name): verdict(run_on(variants[name], plan, sine).run)
        for flag, plan in plans_for(model, record[: round(5 * bench.rate)]).items()
        for name in VARIANTS
    }


def trial(seed):
    with caught_warnings():
        return {case: fault for route in ROUTES for case, fault in on_route(seed, route).items()}


def report(seeds, trials):
    print(f"Each with: {', '.join(VARIANTS)}")
    for flag in dict.fromkeys(flag for flag, _ in trials[0]):
        faults = [
            f"    seed {seed}, {name}: {fault}"
            for seed, results in zip(seeds, trials, strict=True)
            for (each, name), fault in results.items()
            if fault and each == flag
        ]
        print(f"  {flag:22} {len(faults)} of {len(seeds) * len(VARIANTS)} runs fail", *faults, sep="\n")


def real_mirror():
    print("Models of the real steering mirror (measured by Floren et al., KU Leuven), in closed loop in the simulator")
    models = {
        level: pfsm.reduce_model(pfsm.identify(mirror_records(level), period=PERIOD, **SEARCH)) for level in LEVELS
    }
    for planned, true in sized([LEVELS, LEVELS[::-1]], [LEVELS]):
        rig = pfsm.compile_plan(models[planned]).rig
        # How far all axes can move together, over the half range
        volts = np.linalg.solve(models[true].static_gain(), rig.half_range)
        reach = np.ptp(rig.voltage_range) / 2 / np.abs(volts).max()
        record = disturbance(0, rig.rate, rig.sensors, 0.3 * reach * rig.half_range, push=0.8 / 0.3)
        sine = pfsm.make_trajectory(
            "sine", rig=rig, freq=FREQUENCY, amp=0.4 * reach * rig.half_range, duration=DURATION
        )
        sine = replace(sine, table=sine.table + models[planned].rest)
        added = pfsm.Trajectory("jitter", record, len(record), rig.rate, rig.sensor.unit)
        for flag, plan in plans_for(models[planned], record[: round(5 * rig.rate)], rig).items():
            run = pfsm.simulate(plan, sine, plant=models[true], disturbance=added)
            print(f"  plan from {planned}, plant from {true}, {flag:9} {verdict(run) or 'no oscillation'}")


if __name__ == "__main__":
    arguments = list(map(int, sys.argv[1:]))
    if arguments[1:] != [0]:
        report(*each_seed(trial, *arguments))
    if (DATA / "steering-mirror").exists() and (arguments[1:] == [0] or not arguments):
        real_mirror()
