"""The benches that labs own, through the command line with a shipped rig file and default flags. All simulated.

    python -m benchmarks.optical_benches [FIRST_SEED [BENCHES [KIND ...]]]

Every figure but the prediction and the readings' RMSE is of the beam, from the plug-in's own log.
"""

import collections
import contextlib
import functools
import json
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from click.testing import CliRunner
from scipy import signal

import pfsm_cli as pfsm
from benchmarks.common import each_seed, sized
from pfsm_cli.cli.main import pfsm as command_line
from testbed.notched_pid import NotchedPid
from testbed.optical_benches import JITTER_RATE, PLUGIN, RIGS, SUBSTEPS, Device, draw_optics, rig_text

SINE, DURATION, SETTLING = 20.0, sized(2.0, 0.6), 0.5  # Hz, s, s
TWINS = {"quad": "quad_divided", "camera": "camera_lossless"}  # the same bench without its flaw
JITTER = {"coil": 0.005, "mems": 0.005}  # rms, share of the half range; 0.03 on the others
COUNTED = sized(RuntimeError, ())  # a command's failure is a result, except at the smallest size


class Figures(NamedTuple):
    """The last three are the rms of the jitter that is left."""

    verdict: str | None = None
    hysteresis: bool = False  # whether it found any
    predicted: float = np.nan
    readings: float = np.inf
    beam: float = np.inf
    limited_by: str = ""
    default: float = np.inf
    for_jitter: float = np.inf
    rival: float = np.nan


def command(*arguments):
    """In this process, which saves loading the kernels each time."""
    result = CliRunner().invoke(command_line, list(map(str, arguments)), catch_exceptions=False, standalone_mode=False)
    if result.return_value:
        raise RuntimeError(f"{arguments[0]}: {result.stderr[-400:]}")
    return result.stdout


def beam_errors(kind, seed, plan, *arguments, **options):
    """Once the run has settled, and the ticks of its ramp. Of a sine on a camera, the mean over each exposure."""
    Path("rig.yaml").write_text(rig_text(kind, seed, log="log.npz", noise_seed=seed, **options))
    command("run", "--hw", PLUGIN, "--plan", plan, "--rig", "rig.yaml", "-o", "run.h5", "--force", *arguments)
    run, log = pfsm.load_run("run.h5"), np.load("log.npz")
    ramp = (len(log["beam"]) - run.samples + 1) // 2
    assert np.allclose(run.rig.piezo_volts(log["commands"][ramp : ramp + run.samples]), run.read("voltage"))
    ticks = np.arange(round(SETTLING * run.rig.rate), run.samples - 1)
    beam, reference = log["beam"][ramp + ticks], run.read("reference")
    if run.rig.sensor.pixels and reference.any():  # the steps between frames would drown what the lost ones cost
        return beam[:, 1:].mean(axis=1) - reference[ticks + 1], ramp
    shares = np.arange(1, SUBSTEPS + 1)[:, None] / SUBSTEPS
    return beam - reference[ticks, None] - shares * np.diff(reference, axis=0)[ticks, None], ramp


def _rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def _jitter(kind, seed, rig):
    """Two stretches of one disturbance, to design for and to score on.

    Its power is level to 5 Hz, and then falls as 1/f². On odd seeds, three lines from 30 to 250 Hz add as much again.
    """
    random, times = np.random.default_rng(seed), np.arange(8 * JITTER_RATE)[:, None] / JITTER_RATE
    white = random.standard_normal((len(times), rig.actuators))
    shaking = signal.lfilter(*signal.butter(1, 5, fs=JITTER_RATE), white, axis=0)
    shaking /= shaking.std(axis=0)
    for line in random.uniform(30, 250, 3 * (seed % 2)):
        shaking += np.sqrt(2 / 3) * np.sin(2 * np.pi * (line * times + random.random(rig.actuators)))
    record = shaking @ draw_optics(kind, seed).mixing.T  # as if the mirrors shook
    return np.split(record / _rms(record) * JITTER.get(kind, 0.03) * rig.half_range, 2)


def _reject_jitter(kind, seed, model):
    rig = model.rig
    known, unseen = _jitter(kind, seed, rig)
    np.save("unseen.npy", unseen)
    known = signal.resample_poly(known, rig.rate, JITTER_RATE)
    pfsm.save_trajectory(pfsm.Trajectory("jitter", known, len(known), rig.rate, rig.sensor.unit), "known.h5")
    command("compile", "model.h5", "--jitter", "known.h5", "-o", "for_jitter.h5")
    left = {}
    for name, plan in (("default", "plan.h5"), ("for_jitter", "for_jitter.h5")):
        errors, ramp = beam_errors(kind, seed, plan, "--traj", "hold.h5", jitter="unseen.npy")
        left[name] = _rms(errors)
    device = Device({"kind": kind, "seed": seed, "noise_seed": seed, "jitter": "unseen.npy"})
    NotchedPid(model, known).hold(device, ramp + round(DURATION * rig.rate))
    return left | {"rival": _rms(device.logged_beam()[ramp + round(SETTLING * rig.rate) :])}


def measure(kind, seed):
    """In the present folder."""
    Path("rig.yaml").write_text(rig_text(kind, seed))
    command("commission", "--hw", PLUGIN, "--rig", "rig.yaml", "-o", "model.h5")
    model = pfsm.load_model("model.h5")
    rig = model.rig
    amplitudes = rig.half_range / 4
    if kind == "two_mirrors":  # a tilt from the first mirror; a pure shift of that size is out of their reach
        amplitudes = np.abs(model.static_gain()[:, :2]).sum(axis=1)
        amplitudes *= rig.half_range.max() / 4 / amplitudes.max()
    shape = ["--duration", DURATION, "--rig", "rig.yaml"]
    command("gentraj", "sine", "--freq", SINE, "--amp", ",".join(map(str, amplitudes)), *shape, "-o", "sine.h5")
    command("gentraj", "hold", *shape, "-o", "hold.h5")
    command("compile", "model.h5", "--traj", "sine.h5", "-o", "plan.h5")
    review = pfsm.load_plan("plan.h5").review
    errors, _ = beam_errors(kind, seed, "plan.h5")
    (reported,) = json.loads(command("report", "run.h5", "--format", "json"))
    figures = Figures(
        verdict=model.notes["diagnosis"]["cause"],
        hysteresis=any(operator.kind != "none" for operator in model.hysteresis),
        predicted=review["predicted_rmse"],
        readings=reported["rmse"],
        beam=_rms(errors) / _rms(amplitudes / np.sqrt(2)),
        limited_by=review.get("feedback_limited_by", "another observer"),
    )
    return figures if kind in TWINS.values() else figures._replace(**_reject_jitter(kind, seed, model))


def trial(kind, seed):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        try:
            figures = measure(kind, seed)
        except COUNTED as error:
            figures = Figures(verdict=str(error))
    print("   ", kind, seed, *(f"{each:.3g}" if isinstance(each, float) else each for each in figures), flush=True)
    return figures


def _spread(ratios):
    halves = " and ".join(f"{np.nanmedian(ratios[first::2]):.2f}" for first in (0, 1))
    return f"{np.nanmedian(ratios):.2f} at the median ({halves} on alternate seeds), {np.nanmax(ratios):.2f} at worst"


def _summarise(kind, found):
    print(f"{kind}: {sum(map(bool, found.verdict))} failed or were warned of; {sum(found.hysteresis)} show hysteresis")
    print(f"  RMSE at the median: {np.median(found.readings):.4f} as read, {np.median(found.beam):.4f} on the beam")
    print(f"  within twice the prediction: {np.sum(found.readings <= 2 * found.predicted)} of {len(found.beam)}")
    print(f"  the feedback is limited by {dict(collections.Counter(found.limited_by.tolist()))}")
    if kind not in TWINS.values():
        print(f"  jitter left over the rival's, by default: {_spread(found.default / found.rival)}")
        print(f"  and with --jitter: {_spread(found.for_jitter / found.rival)}", flush=True)


def main(first=43_000, count=20, *kinds):
    beams = {}
    for kind in kinds or sized(RIGS, ["camera"]):
        _, benches = each_seed(functools.partial(trial, kind), int(first), int(count))
        found = Figures(*map(np.array, zip(*benches, strict=True)))
        beams[kind] = found.beam
        _summarise(kind, found)
    for kind, twin in TWINS.items():
        if kind in beams and twin in beams:
            print(f"the beam's error, {kind} over {twin}: {_spread(beams[kind] / beams[twin])}")


if __name__ == "__main__":
    main(*sys.argv[1:])
