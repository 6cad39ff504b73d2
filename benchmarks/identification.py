"""Identification on real and simulated mirrors. The real data is read from PFSM_DATA, and skipped if absent."""

import logging
import os
import resource
import sys
import time
from pathlib import Path

import numpy as np

import pfsm_cli as pfsm
from benchmarks.mirrors import excitation_record, random_mirror

DATA = Path(os.environ.get("PFSM_DATA") or Path(__file__).parents[2] / "shared/data").resolve()
PUBLISHED = {"100mV": 8.38, "300mV": 5.63}  # linear, order 28: Floren et al.
PERIOD = 8192


def timed(function, *arguments, **keywords):
    start = time.perf_counter()
    return function(*arguments, **keywords), time.perf_counter() - start


def stack_error(hysteresis="auto"):
    """Fitted on rows 401 to 7000; std(error) / std(y) on the later rows, in a free run over the file."""
    columns = {"name": DATA / "piezo-stack/Test_Vi_Do_Di.dat", "inputs": [1], "outputs": [5], "rate": 200}
    model = pfsm.identify(pfsm.load_record(rows=(401, 7000), **columns), hysteresis=hysteresis)
    whole = pfsm.load_record(**columns)
    error = (whole.outputs - pfsm.predict(model, whole.inputs))[7000:]
    return model, error.std() / whole.outputs[7000:].std()


def stack():
    print("Real piezo stack (measured by Yan Naing Aye), error on the rows after 7000")
    for hysteresis in ("auto", "bouc-wen", "none"):
        model, error = stack_error(hysteresis)
        print(f"  --hysteresis {hysteresis:9}{100 * error:.2f} %  ({model.hysteresis[0].kind})")


def _mirror_data(level, part):
    return [np.load(DATA / f"steering-mirror/{signal}_{level}_{part}.npy").astype(float) for signal in "uy"]


def mirror_records(level):
    """The training files, one record of two periods for each realisation."""
    u, y = _mirror_data(level, "train")
    return [
        pfsm.Record(np.vstack(u[:, :, i].transpose(2, 0, 1)), np.vstack(y[:, :, i].transpose(2, 0, 1)), 6400)
        for i in range(u.shape[2])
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
    for level, published in PUBLISHED.items():
        records = mirror_records(level)
        print(f"  {level}: published {published} %")
        for options in ({"order": 28, "hysteresis": "none"}, {"order": 28}, {}):
            model, seconds = timed(pfsm.identify, records, period=PERIOD, **options)
            print(
                f"    {options or 'defaults'}: {_mirror_score(model, level):.2f} % with {model.order} states and "
                f"hysteresis {model.hysteresis[0].kind}, in {seconds:.0f} s"
            )
        reduced = (pfsm.reduce_model(model, order=order) for order in (36, 28, 24, 20, 16, 12))
        print("    reduced:", ", ".join(f"{each.order} states {_mirror_score(each, level):.2f} %" for each in reduced))
    print(f"  peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


def simulated():
    print("Simulated mirrors, from `gentraj excite`; worst axis on a fresh record")
    cases = {
        "s330": (pfsm.load_model("s330"), pfsm.Rig()),
        "700 Hz, damping 0.03": random_mirror(1, 700, 0.03),
        "2600 Hz, damping 0.03": random_mirror(2, 2600, 0.03),
        "a whole sample of latency": random_mirror(3, latency=1),
        "reversed sensors": random_mirror(4, sign=-1),
    }
    for name, (plant, rig) in cases.items():
        fresh = excitation_record(plant, rig, seed=1)
        model, seconds = timed(pfsm.identify, excitation_record(plant, rig), validate=[fresh])
        error, linear = (100 * max(model.notes["fit"][key]) for key in ("validation", "validation_linear"))
        print(f"  {name:27}{error:.2f} % (linear alone {linear:.1f} %), {model.hysteresis[0].kind}, in {seconds:.1f} s")


def scaling():
    for plant, rig in map(random_mirror, (1, 2)):
        records = [excitation_record(plant, rig, duration=duration) for duration in (6, 60)]
        short, long = (min(timed(pfsm.identify, record)[1] for _ in range(2)) for record in records)
        print(f"Ten times the samples on {plant.name}: {long / short:.1f} times the time")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for part in (stack, mirror, simulated, scaling):
        if part.__name__ not in (sys.argv[1:] or [part.__name__]):
            continue
        if part in (stack, mirror) and not DATA.is_dir():
            print(f"{part.__name__}: skipped, as PFSM_DATA does not name the public data")
        else:
            part()
