"""Identification on real and simulated mirrors. The real data is read from PFSM_DATA, and skipped if absent."""

import logging
import sys
import time
from collections import Counter

import numpy as np

import pfsm_cli as pfsm
from benchmarks.common import sized
from testbed import drifting_mirror, hard_bench
from testbed.hard_bench import harness
from testbed.hard_bench.jitter import record_path
from testbed.identification import DATA, error_at_level, false_resonances, linear_fit, stack_error
from testbed.linear_systems import linear_system
from testbed.mirrors import excitation_record, random_mirror

PUBLISHED = {"100mV": 8.38, "300mV": 5.63}  # linear, order 28: Floren et al.
PUBLISHED_FOR_ALL_LEVELS = {"100mV": 6.37, "300mV": 4.19}  # their one nonlinear model
PERIOD = 8192
EXCITATION = sized(6, 1)  # s
SEARCH = sized({}, {"order": 20, "hysteresis": "none"})  # options for the real mirror; by default, none


def timed(function, *arguments, **keywords):
    """The result, and seconds of processor time."""
    start = time.process_time()
    return function(*arguments, **keywords), time.process_time() - start


def _peak_memory():
    import resource  # not on Windows

    return f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB"


def stack():
    print("Real piezo stack (measured by Yan Naing Aye), error on the rows after 7000")
    for hysteresis in sized(("auto", "bouc-wen", "none"), ("none",)):
        model, error = stack_error(hysteresis)
        print(f"  --hysteresis {hysteresis:9}{100 * error:.2f} %  ({model.hysteresis[0].kind})")


def _mirror_data(level, part):
    return [np.load(DATA / f"steering-mirror/{signal}_{level}_{part}.npy").astype(float) for signal in "uy"]


def mirror_records(level):
    """The training files, one record of two periods for each realisation."""
    u, y = _mirror_data(level, "train")
    return [
        pfsm.Record(np.vstack(u[:, :, i].transpose(2, 0, 1)), np.vstack(y[:, :, i].transpose(2, 0, 1)), 6400)
        for i in range(sized(u.shape[2], 1))
    ]


def _mirror_score(model, level):
    """After one period of warm-up; RMSE / std(y) per output, realisation and period, less 100 samples."""
    u, y = _mirror_data(level, "test")
    scores = []
    for realisation, period in np.ndindex(u.shape[2:]):
        inputs, outputs = u[:, :, realisation, period], y[100:, :, realisation, period]
        error = outputs - pfsm.predict(model, np.vstack([inputs, inputs]))[PERIOD + 100 :]
        scores.append(np.sqrt((error**2).mean(axis=0)) / outputs.std(axis=0))
    return 100 * np.mean(scores)


def mirror():
    print("Real steering mirror (measured by Floren et al., KU Leuven), error on the test files")
    for level, published in list(PUBLISHED.items())[: sized(None, 1)]:
        records = mirror_records(level)
        print(f"  {level}: published {published} %")
        for options in sized([{"order": 28, "hysteresis": "none"}, {"order": 28}, {}], [SEARCH]):
            model, seconds = timed(pfsm.identify, records, period=PERIOD, **options)
            print(
                f"    {options or 'defaults'}: {_mirror_score(model, level):.2f} % with {model.order} states and "
                f"hysteresis {model.hysteresis[0].kind}, in {seconds:.0f} s"
            )
        reduced = (pfsm.reduce_model(model, order=order) for order in sized((36, 28, 24, 20, 16, 12), (12,)))
        print("    reduced:", ", ".join(f"{each.order} states {_mirror_score(each, level):.2f} %" for each in reduced))
    print(f"  {_peak_memory()}")


def levels():
    print("The real steering mirror again: one model, fitted on both levels' training files")
    records = [record for level in PUBLISHED for record in mirror_records(level)]
    model, seconds = timed(pfsm.identify, records, period=PERIOD, **SEARCH)
    print(f"  {model.order} states, in {seconds:.0f} s of processor time, {_peak_memory()}")
    reduced = pfsm.reduce_model(model)
    for level, published in PUBLISHED_FOR_ALL_LEVELS.items():
        scores = _mirror_score(model, level), _mirror_score(reduced, level)
        print(f"  {level}: {scores[0]:.2f} %; after reduce {scores[1]:.2f} %; published {published} %")


def drifting():
    seeds, period = range(2000, sized(2008, 2001)), sized(4096, 512)
    print("Simulated mirrors that drift with the level, fitted at 0.1 and 0.3 V; the noise is 0.7 %")
    for power in sized((1.0, 0.5), (1.0,)):
        errors = []
        for seed in seeds:
            mirror = drifting_mirror.drifting_mirror(seed, power=power)
            records = [
                pfsm.Record(*mirror.steady_state(level, period, realisation), drifting_mirror.RATE)
                for level in drifting_mirror.LEVELS
                for realisation in range(sized(2, 1))
            ]
            model = pfsm.identify(records, period=period)
            errors.append([error_at_level(model, mirror, level, period) for level in (0.1, 0.2, 0.3)])
            errors[-1].append(error_at_level(model.at_level(0.2), mirror, 0.3, period))
        for name, summary in (("median", np.median), ("worst", np.max)):
            low, middle, high, held = 100 * summary(errors, axis=0)
            print(
                f"  drift as level^{power}, {name} of {len(seeds)}: {low:.2f} %, {middle:.2f} % (unseen) and "
                f"{high:.2f} % at 0.1, 0.2 and 0.3 V; held at the middle level, {held:.1f} % at 0.3 V"
            )
        as_good = sum(middle <= max(low, high) for low, middle, high, _ in errors)
        print(f"    no worse at the unseen level than at a seen one: {as_good}")


def linear():
    seeds = range(1000, sized(1100, 1001))
    print(f"{len(seeds)} seeded linear systems, with default flags")
    start = time.process_time()
    models, held_out, fresh = zip(*(linear_fit(linear_system(seed)) for seed in seeds), strict=True)
    for name, ratios in (("held-out samples", held_out), ("another record", fresh)):
        missed = [seed for seed, ratio in zip(seeds, ratios, strict=True) if ratio > 2]
        print(f"  {name}: {len(seeds) - len(missed)} within twice the noise, median {np.median(ratios):.2f}; {missed}")
    print(f"  given hysteresis: {sum(model.hysteresis[0].kind != 'none' for model in models)}")
    print(f"  called poor: {sum(bool(model.poor_fit) for model in models)}")
    print(f"  given a disturbance: {sum(model.disturbance is not None for model in models)}")
    print(f"  {(time.process_time() - start) / len(seeds):.1f} s of processor time each")


def _bench_fit(bench):
    record = harness.excitation_record(bench, duration=EXCITATION)
    model, seconds = timed(pfsm.identify, record)
    quiet = harness.excitation_record(bench.but(hum=0.0, jitter=None, noise=0.0, bits=24), seed=1)
    errors = (quiet.outputs - pfsm.predict(model, quiet.inputs))[quiet.usable]
    outputs = quiet.outputs[quiet.usable]
    broadband = slice(-len(outputs) // 5, None)  # the excitation ends with noise over the whole band
    return {
        "error": errors.std(axis=0).mean() / outputs.std(axis=0).mean(),
        "broadband": errors[broadband].std(axis=0).mean() / outputs[broadband].std(axis=0).mean(),
        "false": len(false_resonances(model, bench)),
        "disturbed": model.disturbance is not None,
        "cause": model.notes["diagnosis"]["cause"],
        "seconds": seconds,
    }


def benches():
    seeds = range(1000, sized(1008, 1001))
    print(f"{len(seeds)} hard benches in each row; errors on a fresh record without noise, as median / worst")
    cases = {
        "quiet": {},
        "three actuators": {"actuators": 3},
        "10 µrad of hum, turned sensor": {"hum": 0.01, "rotation": 45},
        "60 µrad of drift": {"jitter": np.linspace(0, 0.06, 13_000)[:, None] * [1, -0.5]},
        "60 µrad of jitter with lines": {"jitter": hard_bench.synthetic_jitter(seeds[0])},
        "saturating at 40 %": {"saturation": 0.4},
    }
    if DATA.is_dir():
        at_hand = [name for name in ("keck", "drone") if record_path(name).exists()]
        cases |= {f"60 µrad, {name}": {"jitter": hard_bench.measured_jitter(name)} for name in at_hand}
    for name, options in list(cases.items())[: sized(None, 1)]:
        fits = [_bench_fit(hard_bench.Bench(seed, **options)) for seed in seeds]
        found = {key: [fit[key] for fit in fits] for key in fits[0]}
        errors = (
            f"{100 * np.median(found[key]):.1f} / {100 * max(found[key]):.1f} %" for key in ("error", "broadband")
        )
        print(
            "  {:30} whole {}, broadband part {};".format(name, *errors),
            f"false resonances {sum(found['false'])}, disturbance found {sum(found['disturbed'])},",
            f"poor {dict(Counter(filter(None, found['cause'])))}, {np.median(found['seconds']):.1f} s",
        )


def simulated():
    print("Simulated mirrors, from `gentraj excite`; worst axis on a fresh record")
    cases = {
        "s330": (pfsm.load_model("s330"), pfsm.Rig()),
        "700 Hz, damping 0.03": random_mirror(1, 700, 0.03),
        "2600 Hz, damping 0.03": random_mirror(2, 2600, 0.03),
        "a whole sample of latency": random_mirror(3, latency=1),
        "reversed sensors": random_mirror(4, sign=-1),
    }
    for name, (plant, rig) in list(cases.items())[: sized(None, 1)]:
        fresh = excitation_record(plant, rig, seed=1)
        model, seconds = timed(pfsm.identify, excitation_record(plant, rig, duration=EXCITATION), validate=[fresh])
        error, alone = (100 * max(model.notes["fit"][key]) for key in ("validation", "validation_linear"))
        print(f"  {name:27}{error:.2f} % (linear alone {alone:.1f} %), {model.hysteresis[0].kind}, in {seconds:.1f} s")


def scaling():
    for plant, rig in map(random_mirror, sized((1, 2), (1,))):
        records = [excitation_record(plant, rig, duration=duration) for duration in sized((6, 60), (0.5, 5))]
        short, long = (min(timed(pfsm.identify, record)[1] for _ in range(sized(2, 1))) for record in records)
        print(f"Ten times the samples on {plant.name}: {long / short:.1f} times the time")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for part in (levels, stack, mirror, drifting, linear, benches, simulated, scaling):
        if part.__name__ not in (sys.argv[1:] or [part.__name__]):
            continue
        if part in (levels, stack, mirror) and not DATA.is_dir():
            print(f"{part.__name__}: skipped, as PFSM_DATA does not name the public data")
        else:
            part()
