"""The guards on the hard benches: faults at random times, and hours of healthy work. All of it is simulated.

    python -m benchmarks.faults [BENCHES [HOURS [FIRST_SEED]]]

Each plan comes from its bench's linear model, so the guards meet all of the hysteresis and creep as model error.
"""

import collections
import logging
import re
import sys

import numpy as np

import pfsm_cli as pfsm
from benchmarks.hard_bench import Bench, Fault, measured_jitter, synthetic_jitter
from benchmarks.hard_bench.harness import rig_of, run_on, true_model
from benchmarks.hard_bench.jitter import record_path

# Each kind of fault, and the words that a message must have to name it rightly
CAUSES = {
    "floating": "its cable",
    "grounded": "its cable",
    "amplifier_off": "the amplifier",
    "reversed": "reversed",
    "swapped": "swapped",
    "swapped_commands": "swapped",
}
TO_NOTICE = 3.0  # s after a fault
SHAPES = [
    ("hold", {}),
    ("sine", {"freq": 10, "amp": 0.8}),
    ("sine", {"freq": 50, "amp": 0.8}),
    ("sine", {"freq": 50, "amp": 0.1}),
    ("sine", {"freq": 200, "amp": 0.8}),
    ("triangle", {"freq": 10, "amp": 0.8}),
    ("composite", {}),
]
UNREACHABLE = [("sine", {"freq": 400, "amp": 0.8}), ("sine", {"freq": 2, "amp": 0.97}), ("hold", {"offset": 0.97})]


def draw_bench(seed):
    """A quarter have a turned sensor, and an eighth three actuators."""
    random = np.random.default_rng(seed)
    rotation = random.uniform(-180, 180) if seed % 4 == 1 else 0.0
    return Bench(seed, rotation=rotation, actuators=3 if seed % 8 == 2 else 2)


def draw_jitter(random, records):
    rms = random.choice([0.06, 0.12])
    which = random.integers(len(records) + 1)
    return rms * records[which] if which < len(records) else synthetic_jitter(random.integers(1 << 30), 5, rms=rms)


def guard_of(reason):
    return " ".join(re.sub(r"\b(the )?[xyz] (sensor )?|for [xyz] ", "", reason).split(";")[0].split()[:3])


def inject(bench, plan, kind, random, records):
    """Whether it was caught, the message, and the s from the fault to the stop and at a voltage limit."""
    shape, settings = SHAPES[random.integers(len(SHAPES))]
    at = random.uniform(0.2, 1.0)
    channel = [0, 1, None][random.integers(3)]
    jitter = draw_jitter(random, records) if random.random() < 0.5 else None
    faulty = bench.but(faults=[Fault(kind, at, None, None if "swapped" in kind else channel)], jitter=jitter)
    trial = run_on(faulty, plan, pfsm.make_trajectory(shape, rig=plan.rig, **settings), at + TO_NOTICE)
    after = trial.log.command[round(at * bench.rate) :]
    if trial.status != "fault" or not len(after):
        outcome = f"stopped before it: {guard_of(trial.reason)}" if trial.reason else "not stopped"
        print(
            f"    bench {bench.seed}, {kind} on {channel}, {shape} {settings}, jitter {jitter is not None}: {outcome}"
        )
    at_limit = (np.abs(after - 5) > 4.9).any(axis=1).sum()
    return trial.status == "fault" and len(after) > 0, trial.reason, len(after) / bench.rate, at_limit / bench.rate


def report_faults(plans, records):
    print(f"{len(plans)} benches; times in ms as median / 95 % / worst")
    for number, (kind, words) in enumerate(CAUSES.items()):
        trials = [
            inject(bench, plan, kind, np.random.default_rng([bench.seed, number]), records) for bench, plan in plans
        ]
        caught, reasons, delays, at_limit = map(np.array, zip(*trials, strict=True))
        named = caught & np.array([words in reason for reason in reasons])
        times = [
            " / ".join(f"{1e3 * value:.0f}" for value in np.percentile(each, [50, 95, 100]))
            for each in (delays[caught], at_limit)
        ]
        print(
            f"{kind}: caught {caught.mean():.1%}, named {named.mean():.1%}; to stop {times[0]}; at a limit {times[1]}"
        )
        print("   ", dict(collections.Counter(guard_of(reason) for reason in reasons[caught]).most_common()))


def report_healthy(plans, records, hours):
    shapes = SHAPES + UNREACHABLE
    duration = 3600 * hours / (len(plans) * len(shapes))
    seconds = saturated = stops = 0
    for bench, plan in plans:
        random = np.random.default_rng([bench.seed, len(CAUSES)])
        rig = rig_of(bench, limits={"current": 10})  # a 400 Hz sine past the amplifier's rating is rightly stopped
        for shape, settings in shapes:
            drifting = bench.but(gain_drift=0.15, drift_period=duration, jitter=draw_jitter(random, records))
            trial = run_on(drifting, plan, pfsm.make_trajectory(shape, rig=rig, **settings), duration, rig)
            seconds += trial.run.samples / bench.rate
            saturated += (np.abs(trial.log.command - 5) > 4.9).any(axis=1).sum() / bench.rate
            if trial.status != "complete":
                stops += 1
                print(f"    bench {bench.seed}, {shape} {settings}, at {trial.run.samples} ticks: {trial.reason[:50]}")
    print(f"healthy work: {seconds / 3600:.2f} h, {saturated / seconds:.0%} of it at a limit; {stops} stops")


def report_excitation(benches):
    """The usual excitation, on the benches as drawn and with a first mode at 120 Hz and 0.5 % damping."""
    for label, changes in (("as drawn", {}), ("120 Hz, 0.5 %", {"resonance": 120, "damping": 0.005})):
        trials = [run_on(b.but(**changes), None, pfsm.make_trajectory("excite", rig=rig_of(b))) for b in benches]
        peaks = np.array([np.abs(trial.log.mirror_angle).max() for trial in trials])
        stopped = collections.Counter(guard_of(trial.reason) for trial in trials if trial.reason)
        print(
            f"excite, {label}: stopped {dict(stopped)}; peak {np.median(peaks):.2f} mrad at the median, "
            f"{peaks.max():.2f} at worst, under 1.5 on {np.mean(peaks < 1.5):.1%}"
        )


def main(count=200, hours=10, first_seed=5000):
    logging.disable(logging.WARNING)
    benches = [draw_bench(int(first_seed) + number) for number in range(int(count))]
    records = [measured_jitter(name, rms=1) for name in ("keck", "drone") if record_path(name).exists()]
    plans = [(bench, pfsm.compile_plan(true_model(bench, amplitude=30))) for bench in benches]
    report_faults(plans, records)
    report_healthy(plans, records, hours)
    report_excitation(benches)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
