"""The guards on the hard benches: faults at random times, and hours of healthy work. All of it is simulated.

    python -m benchmarks.faults [BENCHES [HOURS [FIRST_SEED]]]

For the faults, each plan comes from its bench's linear model, which is quick. Healthy work is done on a fifth of
the benches with commissioned plans: with no hysteresis inverse, harmonics ring some mirrors, and are rightly stopped.
"""

import collections
import logging
import re
import sys

import numpy as np

import pfsm_cli as pfsm
from pfsm_cli.runtime.driving.first_write import FirstWrite
from testbed.hard_bench import Bench, Device, Fault, measured_jitter, synthetic_jitter
from testbed.hard_bench.harness import commissioned, rig_of, run_on, true_model
from testbed.hard_bench.jitter import record_path

# Each kind of fault, and the words that a message must have to name it rightly
CAUSES = {
    "floating": "its cable",
    "grounded": "its cable",
    "amplifier_off": "the amplifier",
    "reversed": "reversed",
    "swapped": "swapped",
    "swapped_commands": "swapped",
}
OVERDRIVEN = 1.2  # mrad, on a sensor of ±1
ASTRAY = 0.8  # mrad rms of error on one axis: 1.4 times what a still mirror leaves of a full sine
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


def draw_plan(bench, model):
    """A fifth adapt to the jitter, a fifth are designed for one like it, and the rest have default flags."""
    recorded = synthetic_jitter(bench.seed, 5)
    jitter = pfsm.Trajectory("jitter", recorded, len(recorded), bench.rate, "mrad")
    flags = {0: {"adapt": True}, 1: {"jitter": jitter}}.get(bench.seed % 5, {})
    return pfsm.compile_plan(model, **flags)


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
    seconds = saturated = stops = out_of_control = 0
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
                peak = np.abs(trial.log.mirror_angle[-100:]).max()
                error = np.linalg.norm((trial.true_angle - trial.reference)[-100:], axis=0) / np.sqrt(100)
                out_of_control += peak > OVERDRIVEN or error.max() > ASTRAY
                print(
                    f"    bench {bench.seed}, {shape} {settings}: {guard_of(trial.reason)}, at {peak:.2f} mrad, "
                    f"with an error of {error.max():.2f} mrad rms"
                )
    print(
        f"healthy work: {seconds / 3600:.2f} h in {len(plans) * len(shapes)} runs, {saturated / seconds:.0%} of it "
        f"at a limit; {stops} stops, in {out_of_control} of which the mirror was truly past {OVERDRIVEN} mrad, or "
        f"off by {ASTRAY} mrad rms"
    )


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


def first_step(bench, model, start=None):
    """Piezo V by which the first write would move the outputs; NaN if none is made."""
    rig, card = rig_of(bench, command={"start": start}), Device(bench)
    for _ in range(200 if bench.faults else 0):  # a loose cable takes a moment to float
        card.write(np.full(bench.actuators, bench.power_up))
    try:
        return 10 * np.abs(FirstWrite(rig, model).choose(rig.angles(card.read())) - bench.power_up).max()
    except pfsm.DeviceError:
        return np.nan


def report_first_writes(benches):
    """Only where the sensors can tell the voltage: two actuators, and no turn."""
    cases = {
        "parked": ({"power_up": 5}, None),
        "parked, in jitter": ({"power_up": 5}, None),
        "powered up": ({"power_up": 0}, None),
        "powered up, one sensor floating": ({"power_up": 0, "faults": [Fault("floating", -1, None, 0)]}, None),
        "parked, one sensor grounded": ({"power_up": 5, "faults": [Fault("grounded", -1, None, 1)]}, None),
        "parked, a stale start of 0": ({"power_up": 5}, 0),
        "powered up, a stale start of 5": ({"power_up": 0}, 5),
    }
    plain = [bench for bench in benches if bench.actuators == 2 and not bench.rotation]
    for label, (changes, start) in cases.items():
        steps = []
        for bench in plain:
            jitter = synthetic_jitter(bench.seed, 1) if "jitter" in label else None
            models = (true_model(bench, amplitude=30), None)
            steps.append([first_step(bench.but(jitter=jitter, **changes), model, start) for model in models])
        figures = [
            f"{np.isnan(each).mean():.0%} refused, largest step {np.nan_to_num(each).max():.1f} V, "
            f"{np.mean(each > 5):.0%} over 5 V"
            for each in np.transpose(steps)
        ]
        print(f"first write, {label}: with a model {figures[0]}; without, {figures[1]}")


def main(count=200, hours=10, first_seed=5000):
    logging.disable(logging.WARNING)
    benches = [draw_bench(int(first_seed) + number) for number in range(int(count))]
    records = [measured_jitter(name, rms=1) for name in ("keck", "drone") if record_path(name).exists()]
    report_faults([(bench, draw_plan(bench, true_model(bench, amplitude=30))) for bench in benches], records)
    fifth = benches[: max(len(benches) // 5, 1)]
    report_healthy([(bench, draw_plan(bench, commissioned(bench))) for bench in fifth], records, hours)
    report_excitation(benches)
    report_first_writes(benches)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
