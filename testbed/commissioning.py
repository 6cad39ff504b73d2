"""`commission` on a hard bench, and how its model is judged."""

import dataclasses
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pfsm_cli as pfsm
from pfsm_cli.commissioning.experiments import Experiments, StepStopped
from pfsm_cli.commissioning.procedure import commission_in
from testbed.hard_bench import linear_model, read_log
from testbed.hard_bench.harness import rig_of, run_on, true_model

PLUGIN = "testbed.hard_bench:open_bench"
AMPLITUDE = 0.25  # mrad: a quarter of the sensor's range
FALSE_PEAK = 1.5  # times the true gain near a resonance of the model's


def later(bench, seconds):
    """The same bench, with other noise and another part of its jitter."""
    ticks = round(seconds * bench.rate)
    jitter = None if bench.jitter is None else np.roll(bench.jitter, -ticks, axis=0)
    return bench.but(jitter=jitter, noise_seed=ticks + 1)


def plugin_options(bench):
    """Those of its fields that a rig file can hold."""
    values = {field.name: getattr(bench, field.name) for field in dataclasses.fields(bench)}
    return {name: value for name, value in values.items() if isinstance(value, int | float)}


class CompiledExperiments(Experiments):
    """The check goes through the plug-in; the runs use pfsm's own tick in compiled code, and write no files."""

    def __init__(self, bench, folder):
        options = plugin_options(bench)
        options["log"] = str(folder / "log")
        if bench.jitter is not None:
            options["jitter"] = str(folder / "jitter.npy")
            np.save(options["jitter"], bench.jitter)
        super().__init__(PLUGIN, rig_of(bench, options=options), folder)
        self.bench = bench
        self.furthest = 0.0  # mrad, of the mirror alone

    def set_rate(self, rate, suffix=""):
        """What a run at another rate meets does not depend on the order of the rates."""
        if rate != self.rig.rate:
            self.seconds = 100 + rate / 100
        super().set_rate(rate, suffix)

    def check(self, timing=False):
        found = super().check(timing)
        log = read_log(self.rig.options["log"])
        self.furthest = np.abs(log.mirror_angle).max()
        self.seconds = len(log.clock) / self.rig.rate
        return found

    def play(self, trajectory):
        trial = run_on(later(self.bench.at_rate(self.rig.rate), self.seconds), None, trajectory)
        self.furthest = max(self.furthest, np.abs(trial.log.mirror_angle).max())
        if trial.status != "complete":
            raise StepStopped(f"{trajectory.name}: {trial.reason}")
        lowest, highest = self.rig.angles(np.array(self.rig.rails)[:, None])
        usable = ((lowest < trial.readings) & (trial.readings < highest)).all(axis=1)
        rig = self.rig
        return pfsm.Record(trial.volts, trial.readings, rig.rate, trajectory.name, rig.sensor_units, usable, rig)


def sensor_range(bench):
    """mrad: the card's range, or the level at which a saturating sensor flattens."""
    return min(1.0, (bench.saturation or np.inf) * bench.mirror.stroke)


def false_resonances(model, bench):
    """Hz of each lightly damped pole at which the model's gain is far above any true gain within 2 % of it."""
    poles = model.dynamics.in_s_plane(model.dynamics.poles())
    truth = linear_model(bench, 50)
    # The hysteresis has a share of the gain, so both are taken over their own static gain.
    static = [np.linalg.norm(each.response(np.array([10.0]))[0], 2) for each in (model, truth)]
    found = []
    for pole in poles[(poles.imag > 0) & (-poles.real < 0.2 * np.abs(poles))]:
        frequency = pole.imag / (2 * np.pi)
        modelled = np.linalg.norm(model.response(np.array([frequency]))[0], 2) / static[0]
        true = np.linalg.norm(truth.response(frequency * np.linspace(0.98, 1.02, 81)), 2, axis=(1, 2)).max() / static[1]
        if modelled > FALSE_PEAK * max(true, 0.5):
            found.append(round(frequency))
    return found


class Commissioned(NamedTuple):
    model: pfsm.Model  # reduced
    driven: float  # the furthest angle, over the sensor's range


def commissioned(bench, chooses_rate=False):
    with tempfile.TemporaryDirectory() as folder:
        experiments = CompiledExperiments(bench, Path(folder))
        model = commission_in(experiments, f"hard bench {bench.seed}", chooses_rate).reduced
    return Commissioned(
        replace(model, rig=rig_of(bench.at_rate(model.rate))), experiments.furthest / sensor_range(bench)
    )


def sine_for(bench):
    return pfsm.make_trajectory("sine", rig=rig_of(bench), freq=50, amp=AMPLITUDE, duration=2)


def tracking_error(bench, plan):
    """As `pfsm report` gives it: of the readings, from the second period on."""
    return run_on(later(bench, 31.0), plan, sine_for(bench)).rmse()


def ideal_error(bench):
    """With the true linear model, at the slope that the hysteresis has over the sine's amplitude."""
    volts = AMPLITUDE / bench.mirror.stroke * np.ptp(bench.voltage_range) / 2
    return tracking_error(bench, pfsm.compile_plan(true_model(bench, volts), allow_unstable=True))
