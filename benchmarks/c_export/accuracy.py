"""The exported C on hard benches: double against the Python loop, and float32 against double.

python -m benchmarks.c_export.accuracy [FIRST_SEED [LAST_SEED]] [--kinds default adapt ...] [--hour]
"""

import argparse
import logging
import subprocess
import tempfile
from typing import NamedTuple

import numba
import numpy as np

import pfsm_cli as pfsm
from benchmarks.c_export.sequences import references, sequence_of
from benchmarks.common import Unavailable, sized
from pfsm_cli.runs.outcomes import BLOCKED
from testbed import standins
from testbed.c_library import Library
from testbed.hard_bench import Bench, physics, synthetic_jitter
from testbed.hard_bench.assembly import assemble, noise_source
from testbed.hard_bench.harness import commissioned, run_on

AGREEMENT = 1e-6  # piezo V
PERIOD = 40  # samples of the sine that is tracked in closed loop: 50 Hz
SCORED = sized(10, 1)  # blocks of ticks, about 20 s, after as many again to settle
KINDS = ("default", "jitter", "adapt", "learn", "spare", "paper")


def bench_and_plan(seed, kind):
    bench = Bench(seed, actuators=3) if kind == "spare" else Bench(seed)
    model, settings = commissioned(bench), {}
    if kind in ("jitter", "adapt"):
        bench = bench.but(jitter=synthetic_jitter(seed, 10.0))
    if kind == "jitter":
        settings["jitter"] = pfsm.Trajectory("jitter", bench.jitter, len(bench.jitter), bench.rate, "mrad")
    if kind in ("adapt", "learn"):
        settings[kind] = True
    if kind == "paper":
        settings = {"controller": "paper", "rho": 1e-3}  # its own rho is unstable on most mirrors
    return bench, pfsm.compile_plan(model, **settings)


class Figures(NamedTuple):
    """Gaps are from the Python loop, in piezo V. Errors are float32's rms over double's."""

    whole_gap: float
    determined_gap: float  # until a last bit of the readings changes the C's own voltages by AGREEMENT
    early_error: float
    last_error: float

    def __str__(self):
        return "replay {:.1e} V, while determined {:.1e} V; float32 {:.4f}, at the end {:.4f}".format(*self)


def built(plan, float32):
    """Raises if its self-test fails."""
    with tempfile.TemporaryDirectory() as folder:
        pfsm.export_c(plan, folder, float32=float32, period=PERIOD if plan.settings.learn else None)
        library = Library(folder, ["-O2", "-march=native"])
        subprocess.run(["cc", "selftest.c", "./controller.so", "-o", "selftest"], cwd=folder, check=True)
        subprocess.run(["./selftest"], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        return library


def replay_gaps(bench, plan, library):
    """Over a second of each reference. Replayed readings give no feedback, so a controller may amplify rounding."""

    def replayed(inputs, reference):
        library.reset()
        return plan.rig.piezo_volts(library.replay(inputs, reference)[0])

    whole = determined = 0.0
    for name, trajectory in references(plan.rig).items():
        if name == "free" or not plan.settings.learn:  # the others have not the period that was exported
            run = run_on(bench, plan, trajectory).run
            inputs, reference, voltage = sequence_of(run, trajectory)
            is_known = np.logical_and.accumulate(run.read("outcome") != BLOCKED)  # a refused reading is not recorded
            inputs, voltage = inputs[is_known], voltage[is_known]
            ours, nudged = replayed(inputs, reference), replayed(np.nextafter(inputs, np.inf), reference)
            is_determined = np.logical_and.accumulate(np.abs(ours - nudged).max(axis=1) < AGREEMENT)
            whole = max(whole, np.abs(ours - voltage).max())
            determined = max(determined, np.abs(ours - voltage)[is_determined].max())
    return whole, determined


@numba.njit
def run_block(step, state, plant, reference, inputs, command):
    """The sum of squared true errors over a block of ticks; infinite after a fault."""
    read, written, total = np.zeros(len(inputs)), np.zeros(len(command)), 0.0
    for row in range(physics.BLOCK):
        ahead = reference[plant.ticks[0] % PERIOD :]
        physics.read(plant, read)
        for sensor in range(len(inputs)):
            inputs[sensor] = read[sensor]
        if step(state.ctypes.data, inputs.ctypes.data, ahead.ctypes.data, command.ctypes.data):
            return np.inf
        for actuator in range(len(command)):
            written[actuator] = command[actuator]
        physics.write(plant, written)
        for sensor in range(len(inputs)):
            total += (plant.log.true_angle[row, sensor] - ahead[0, sensor]) ** 2
    return total


def closed_loop_errors(bench, plan, library, blocks):
    """The C drives the bench along a sine. Returns the mean squared error of each block."""
    sine = pfsm.make_trajectory("sine", rig=plan.rig, freq=bench.rate / PERIOD, amp=0.6)
    reference = sine.rows(0, PERIOD + library.preview).astype(library.real)
    inputs, command = np.zeros(bench.sensors, library.real), np.zeros(bench.actuators, library.real)
    plant, random, errors = assemble(bench), noise_source(bench), []
    library.reset()
    for _ in range(blocks):
        random.standard_normal(out=plant.noise)
        errors.append(run_block(library.c.pfsm_step, library.state, plant, reference, inputs, command))
    return np.array(errors) / (physics.BLOCK * bench.sensors)


def trial(seed, kind, hour):
    bench, plan = bench_and_plan(seed, kind)
    double, single = built(plan, False), built(plan, True)
    blocks = round(3600 * bench.rate / physics.BLOCK) if hour else 2 * SCORED
    exact = closed_loop_errors(bench, plan, double, 2 * SCORED)[SCORED:].mean()
    errors = closed_loop_errors(bench, plan, single, blocks)
    with np.errstate(invalid="ignore"):
        ratios = np.sqrt([errors[SCORED : 2 * SCORED].mean() / exact, errors[-SCORED:].mean() / exact])
    return Figures(*replay_gaps(bench, plan, double), *ratios)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, nargs="?", default=5000)
    parser.add_argument("last", type=int, nargs="?")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=sized(KINDS, KINDS[:1]))
    parser.add_argument("--hour", action="store_true")
    arguments = parser.parse_args()
    if not standins.COMPILER:
        raise Unavailable("there is no C compiler; install one.")
    logging.disable(logging.INFO)
    for name in ("pfsm_cli.runtime", "pfsm_cli.design"):  # export's own warnings are wanted
        logging.getLogger(name).setLevel(logging.ERROR)
    for kind in arguments.kinds:
        results = []
        for seed in range(arguments.first, (arguments.last or arguments.first) + 1):
            try:
                results.append(trial(seed, kind, arguments.hour))
                print(f"{kind} {seed}: {results[-1]}", flush=True)
            except (pfsm.CheckError, subprocess.CalledProcessError) as error:
                print(f"{kind} {seed}: FAILED: {error}", flush=True)
        print(f"{kind}, median: {Figures(*np.nanmedian(results, axis=0))}")
        print(f"{kind}, worst: {Figures(*np.nanmax(results, axis=0))}")
        print(f"{kind}: {sum(each.whole_gap < AGREEMENT for each in results)} of {len(results)} agree throughout")


if __name__ == "__main__":
    main()
