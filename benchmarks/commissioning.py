"""`pfsm commission` on hard benches with options drawn at random. All of it is simulated.

python -m benchmarks.commissioning [FIRST_SEED [COUNT]]
"""

import logging
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pfsm_cli as pfsm
from benchmarks.hard_bench import Bench, linear_model, measured_jitter, read_log, synthetic_jitter
from benchmarks.hard_bench.harness import rig_of, run_on, true_model
from benchmarks.hard_bench.jitter import record_path
from pfsm_cli.commissioning.procedure import commission_in
from pfsm_cli.commissioning.session import Session

PLUGIN = "benchmarks.hard_bench:open_bench"
AMPLITUDE = 0.25  # mrad: a quarter of the sensor's range
FALSE_PEAK = 1.5  # times the true gain near a resonance of the model's


def draw_options(seed):
    """Fields of `Bench`, with the jitter by name."""
    random = np.random.default_rng([seed, 16])
    return {
        "seed": seed,
        "actuators": int(random.choice([2, 3])),
        "rotation": float(random.uniform(-180, 180)),
        "hum": float(random.choice([0, random.uniform(0.002, 0.02)])),
        "jitter": random.choice([None, None, None, "synthetic", "keck", "drone"]),
        "saturation": random.choice([None, None, float(random.uniform(0.4, 0.9))]),
        "damping": random.choice([None, 0.005, float(0.005 * 4 ** random.random())]),
        "rate": float(random.choice([2000, 10_000])),
    }


def make_bench(options):
    """Without the public records, all jitter is synthetic."""
    name, rate = options["jitter"], options["rate"]
    if name and record_path(name).exists():
        return Bench(**options | {"jitter": measured_jitter(name, rate)})
    return Bench(**options | {"jitter": name and synthetic_jitter(options["seed"], rate=rate)})


def later(bench, seconds):
    """The same bench, with other noise and another part of its jitter."""
    ticks = round(seconds * bench.rate)
    jitter = None if bench.jitter is None else np.roll(bench.jitter, -ticks, axis=0)
    return bench.but(jitter=jitter, noise_seed=ticks + 1)


class CompiledSession(Session):
    """The check goes through the plug-in; the runs use pfsm's own tick in compiled code, and write no files."""

    def __init__(self, bench, folder):
        options = {name: getattr(bench, name) for name in ("seed", "rate", "actuators", "sensors", "rotation", "hum")}
        options |= {name: getattr(bench, name) for name in ("saturation", "damping", "resonance", "bipolar", "noise")}
        options["log"] = str(folder / "log")
        if bench.jitter is not None:
            options["jitter"] = str(folder / "jitter.npy")
            np.save(options["jitter"], bench.jitter)
        super().__init__(PLUGIN, rig_of(bench, options=options), folder)
        self.bench = bench
        self.furthest = 0.0  # mrad, of the mirror alone

    def check(self):
        found = super().check()
        log = read_log(self.rig.options["log"])
        self.furthest = np.abs(log.mirror_angle).max()
        self.seconds = len(log.clock) / self.rig.rate
        return found

    def play(self, trajectory):
        trial = run_on(later(self.bench, self.seconds), None, trajectory)
        self.furthest = max(self.furthest, np.abs(trial.log.mirror_angle).max())
        if trial.status != "complete":
            raise pfsm.DeviceError(f"{trajectory.name}: {trial.reason}")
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


class Result(NamedTuple):
    driven: float = 0.0  # the furthest angle, over the sensor's range
    false_resonances: tuple = ()
    rmse: float = np.inf
    predicted: float = np.nan
    ideal: float = np.inf  # the RMSE of a plan made from the true linear model
    warnings: tuple = ()
    excitation: float = 0.0  # s
    own_error: float = np.nan

    @property
    def tracks(self):
        return np.isfinite(self.rmse) and self.rmse <= 2 * self.ideal

    @property
    def is_predicted(self):
        return 0.5 <= self.predicted / self.rmse <= 2


class _Warnings(logging.Handler):
    def __init__(self):
        super().__init__(logging.WARNING)
        self.messages = []

    def emit(self, record):
        self.messages.append(record.getMessage())


class Commissioned(NamedTuple):
    model: pfsm.Model  # reduced
    driven: float  # the furthest angle, over the sensor's range


def commissioned(bench):
    with tempfile.TemporaryDirectory() as folder:
        session = CompiledSession(bench, Path(folder))
        model = commission_in(session, f"hard bench {bench.seed}").reduced
    return Commissioned(replace(model, rig=rig_of(bench)), session.furthest / sensor_range(bench))


def sine_for(bench):
    return pfsm.make_trajectory("sine", rig=rig_of(bench), freq=50, amp=AMPLITUDE, duration=2)


def tracking_error(bench, plan):
    """As `pfsm report` gives it: of the readings, from the second period on."""
    return run_on(later(bench, 31.0), plan, sine_for(bench)).rmse()


def ideal_error(bench):
    """With the true linear model, at the slope that the hysteresis has over the sine's amplitude."""
    volts = AMPLITUDE / bench.mirror.stroke * np.ptp(bench.voltage_range) / 2
    return tracking_error(bench, pfsm.compile_plan(true_model(bench, volts), allow_unstable=True))


def trial(bench):
    """A refusal counts as a warning, and as a failure to track."""
    logger, warnings = logging.getLogger("pfsm_cli"), _Warnings()
    logger.addHandler(warnings)
    result = Result()
    try:
        model, driven = commissioned(bench)
        result = Result(
            driven=driven,
            false_resonances=tuple(false_resonances(model, bench)),
            excitation=model.notes["commissioning"]["excitation_s"],
            own_error=model.own_error,
        )
        plan = pfsm.compile_plan(model, trajectory=sine_for(bench))
    except pfsm.PfsmError as error:
        return result._replace(warnings=(*warnings.messages, str(error)))
    finally:
        logger.removeHandler(warnings)
    result = result._replace(warnings=tuple(warnings.messages), predicted=plan.review["predicted_rmse"])
    return result._replace(rmse=tracking_error(bench, plan), ideal=ideal_error(bench))


def _line(options, result, seconds):
    drawn = " ".join(
        f"{key} {value:.3g}" if isinstance(value, float) else f"{key} {value}"
        for key, value in options.items()
        if value
    )
    figures = (
        f"driven {result.driven:.2f}, {result.excitation:.0f} s, own error {result.own_error:.3f}, "
        f"RMSE {result.rmse:.4f}, "
        f"predicted {result.predicted:.4f}, true linear {result.ideal:.4f}, took {seconds:.0f} s"
    )
    false = [f"false resonance at {frequency} Hz" for frequency in result.false_resonances]
    return "\n    ".join([drawn, figures, *false, *result.warnings])


def main(first=17_000, count=100):
    results = []
    for seed in range(first, first + count):
        options, started = draw_options(seed), time.process_time()
        results.append(trial(make_bench(options)))
        print(_line(options, results[-1], time.process_time() - started), flush=True)
    finished = [result for result in results if np.isfinite(result.rmse)]
    if not finished:
        sys.exit("no bench was commissioned")
    ratios = [result.rmse / result.ideal for result in finished]
    predictions = [result.predicted / result.rmse for result in finished]
    print(f"\nof {count} benches, {len(finished)} were commissioned and ran")
    print(f"furthest angle over the sensor's range: {max(result.driven for result in results):.2f}")
    print(f"with a false resonance: {sum(bool(result.false_resonances) for result in results)}")
    print(f"within twice the true linear model's error: {sum(result.tracks for result in results)}")
    print(f"  median and worst ratio: {np.median(ratios):.2f}, {max(ratios):.2f}")
    print(f"  others with no warning: {sum(not (result.tracks or result.warnings) for result in results)}")
    print(f"  warned of, in all: {sum(bool(result.warnings) for result in results)}")
    print(f"predicted within a factor of two: {sum(result.is_predicted for result in results)}")
    print(f"  least, median and most predicted over measured: {np.percentile(predictions, [0, 50, 100]).round(2)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
