"""The guards on the hard benches: faults at random times, and hours of healthy work. All of it is simulated.

    python -m benchmarks.faults [BENCHES [HOURS [FIRST_SEED [auto]]]]

For the faults, each plan comes from its bench's linear model, which is quick. Healthy work is done on a fifth of
the benches with commissioned plans: with no hysteresis inverse, harmonics ring some mirrors, and are rightly stopped.
With `auto`, every bench is a wide one, commissioned with `--rate auto`.
"""

import collections
import functools
import itertools
import logging
import re
import sys

import numpy as np

import pfsm_cli as pfsm
from pfsm_cli.runs.states import LOST
from pfsm_cli.runtime.driving.first_write import FirstWrite
from testbed import routes
from testbed.hard_bench import Bench, Device, Fault, measured_jitter, synthetic_jitter, upsets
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
UPSETS = 100  # of each kind
SHAPES = [
    ("hold", {}),
    ("sine", {"freq": 10, "amp": 0.8}),
    ("sine", {"freq": 50, "amp": 0.8}),
    ("sine", {"freq": 50, "amp": 0.1}),
    ("sine", {"freq": 200, "amp": 0.8}),
    ("triangle", {"freq": 10, "amp": 0.8}),
    ("composite", {}),
]
CALM = [("hold", {}), ("hold", {"offset": 0.4}), ("sine", {"freq": 10, "amp": 0.8}), ("sine", {"freq": 50, "amp": 0.5})]
UNREACHABLE = [("sine", {"freq": 400, "amp": 0.8}), ("sine", {"freq": 2, "amp": 0.97}), ("hold", {"offset": 0.97})]


def draw_bench(seed):
    """A quarter have a turned sensor, and an eighth three actuators."""
    random = np.random.default_rng(seed)
    rotation = random.uniform(-180, 180) if seed % 4 == 1 else 0.0
    return Bench(seed, rotation=rotation, actuators=3 if seed % 8 == 2 else 2)


def draw_plan(bench, model):
    """A fifth adapt to the jitter, a fifth are designed for one like it, and the rest have default flags."""
    recorded = synthetic_jitter(bench.seed, 5, rate=bench.rate)
    jitter = pfsm.Trajectory("jitter", recorded, len(recorded), bench.rate, "mrad")
    flags = {0: {"adapt": True}, 1: {"jitter": jitter}}.get(bench.seed % 5, {})
    return pfsm.compile_plan(model, **flags)


@functools.cache
def records_at(rate):
    return [measured_jitter(name, rate=rate, rms=1) for name in ("keck", "drone") if record_path(name).exists()]


def draw_jitter(random, rate):
    rms, records = random.choice([0.06, 0.12]), records_at(rate)
    which = random.integers(len(records) + 1)
    if which < len(records):
        return rms * records[which]
    return synthetic_jitter(random.integers(1 << 30), 5, rate=rate, rms=rms)


def guard_of(reason):
    return " ".join(re.sub(r"\b(the )?[xyz] (sensor )?|for [xyz] ", "", reason).split(";")[0].split()[:3])


def inject(bench, plan, kind, random):
    """Whether it was caught, the message, and the s after the fault with the loop closed, and at a voltage limit."""
    shape, settings = SHAPES[random.integers(len(SHAPES))]
    at = random.uniform(0.2, 1.0)
    channel = [0, 1, None][random.integers(3)]
    jitter = draw_jitter(random, bench.rate) if random.random() < 0.5 else None
    faulty = bench.but(faults=[Fault(kind, at, None, None if "swapped" in kind else channel)], jitter=jitter)
    trial = run_on(faulty, plan, pfsm.make_trajectory(shape, rig=plan.rig, **settings), at + TO_NOTICE)
    after = trial.log.command[round(at * bench.rate) :]
    if trial.status != "fault" or not len(after):
        outcome = f"stopped before it: {guard_of(trial.reason)}" if trial.reason else "not stopped"
        print(
            f"    bench {bench.seed}, {kind} on {channel}, {shape} {settings}, jitter {jitter is not None}: {outcome}"
        )
    at_limit = (np.abs(after - 5) > 4.9).any(axis=1).sum()
    closed = np.sum(trial.run.data["state"][round(at * bench.rate) :] < LOST)
    return trial.status == "fault" and len(after) > 0, trial.reason, closed / bench.rate, at_limit / bench.rate


def report_faults(plans):
    print(f"{len(plans)} benches; times in ms as median / 95 % / worst")
    for number, (kind, words) in enumerate(CAUSES.items()):
        trials = [inject(bench, plan, kind, np.random.default_rng([bench.seed, number])) for bench, plan in plans]
        caught, reasons, delays, at_limit = map(np.array, zip(*trials, strict=True))
        named = caught & np.array([words in reason for reason in reasons])
        times = [
            " / ".join(f"{1e3 * value:.0f}" for value in np.percentile(each, [50, 95, 100]))
            for each in (delays[caught], at_limit)
        ]
        print(f"{kind}: caught {caught.mean():.1%}, named {named.mean():.1%}; closed {times[0]}; at a limit {times[1]}")
        print("   ", dict(collections.Counter(guard_of(reason) for reason in reasons[caught]).most_common()))


def ride_out(bench, plan, kind, random):
    """The rms error from 0.1 s after an upset, over that without it; and how far it moved a quiet, held beam."""
    shape, settings = CALM[random.integers(len(CALM))]
    at = random.uniform(0.5, 1.0)
    jitter = draw_jitter(random, bench.rate) if random.random() < 0.5 else None
    calm = bench.but(jitter=jitter, intensity=kind == "dark")
    rough, end = upsets.upset(calm, kind, at + 1.4, at, max(settings.get("amp", 0), settings.get("offset", 0)), random)
    trajectory = pfsm.make_trajectory(shape, rig=plan.rig, **settings)
    usual, trial = (run_on(each, plan, trajectory, end + 0.2) for each in (calm, rough))
    if usual.status != "complete":
        return np.nan, np.nan
    ratio = trial.residual(end + 0.1) / usual.residual(end + 0.1)
    if ratio > 2:
        outcome = guard_of(trial.reason) or f"{ratio:.1f} times the usual error"
        print(f"    bench {bench.seed}, {kind}, {shape} {settings}, jitter {jitter is not None}: {outcome}")
    is_held = shape == "hold" and jitter is None and trial.status == "complete"
    return ratio, np.abs(trial.true_angle - usual.true_angle).max() if is_held else np.nan


def report_upsets(plans, count):
    for number, kind in enumerate(upsets.KINDS):
        trials = [
            ride_out(bench, plan, kind, np.random.default_rng([bench.seed, 10 + number, draw]))
            for draw, (bench, plan) in zip(range(count), itertools.cycle(plans))
        ]
        ratios, moves = (each[~np.isnan(each)] for each in np.transpose(trials))
        print(
            f"{kind}: back within twice the usual error in 0.1 s on {np.sum(ratios <= 2)} of {len(ratios)}, stopped "
            f"{np.isinf(ratios).sum()}; a held beam moved by {1e3 * moves.max(initial=0):.0f} µrad at most"
        )


def roughly_handled(bench, duration, amplitude, random):
    """Jitter, a drifting gain, a beam that drifts out of reach and back, and a knock in every 10 s."""
    table = upsets.drift(bench, duration, 0, duration, amplitude, random)
    for start in np.arange(0, duration - 10, 10):
        knock, _ = upsets.knock(bench, 9, random.uniform(1, 8), random)
        table[round(start * bench.rate) :][: len(knock)] += knock
    drifting = bench.but(gain_drift=0.15, drift_period=duration, jitter=draw_jitter(random, bench.rate))
    return upsets.with_push(drifting, table)


def report_healthy(plans, hours):
    shapes = SHAPES + UNREACHABLE
    duration = 3600 * hours / (len(plans) * len(shapes))
    seconds = saturated = stops = out_of_control = 0
    for bench, plan in plans:
        random = np.random.default_rng([bench.seed, len(CAUSES)])
        rig = rig_of(bench, limits={"current": 10})  # a 400 Hz sine past the amplifier's rating is rightly stopped
        for shape, settings in shapes:
            trajectory = pfsm.make_trajectory(shape, rig=rig, **settings)
            rough = roughly_handled(bench, duration, np.abs(trajectory.table).max(), random)
            trial = run_on(rough, plan, trajectory, duration, rig)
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


def main(count=200, hours=10, first_seed=5000, route=None):
    logging.disable(logging.WARNING)
    seeds = range(int(first_seed), int(first_seed) + int(count))
    if route == "auto":
        wide = [routes.commissioned(seed, routes.AUTO) for seed in seeds]
        known = [(bench, draw_plan(bench, model)) for bench, model in wide]
        report_faults(known)
    else:
        benches = list(map(draw_bench, seeds))
        report_faults([(bench, draw_plan(bench, true_model(bench, amplitude=30))) for bench in benches])
        report_excitation(benches)
        report_first_writes(benches)
        known = [(bench, draw_plan(bench, commissioned(bench))) for bench in benches[: max(len(benches) // 5, 1)]]
    report_upsets(known, UPSETS)
    report_healthy(known, float(hours))


if __name__ == "__main__":
    main(*sys.argv[1:])
