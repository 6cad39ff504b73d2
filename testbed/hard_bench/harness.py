"""pfsm on a hard bench, in one process and far faster than real time."""

import dataclasses
import hashlib
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import interpolate

import pfsm_cli as pfsm
from pfsm_cli.identification.beam import score_beam
from pfsm_cli.model.hysteresis import NoHysteresis
from pfsm_cli.model.linear import StateSpace
from pfsm_cli.rig_file import parse_rig
from pfsm_cli.runtime.job import make_job
from testbed.hard_bench.closed_loop import close_loop
from testbed.hard_bench.linear import linear_model
from testbed.hard_bench.physics import Log


def beam_errors(beam, reference, first=0):
    """Of a log's `beam` from row `first` to the last but one. A quintic spline gives the reference between its rows."""
    ticks, substeps = np.arange(len(reference)), beam.shape[1]
    if not np.ptp(reference, axis=0).any() or len(reference) < 6:
        return beam[first:-1] - reference[first:-1, None]
    times = ticks[first:-1, None] + np.arange(substeps) / substeps
    return beam[first:-1] - interpolate.make_interp_spline(ticks, reference, k=5)(times)


def beam_rmse(beam, reference, first=0):
    return np.sqrt(np.mean(beam_errors(beam, reference, first) ** 2) / np.mean(reference[first:] ** 2))


class Trial(NamedTuple):
    """What pfsm recorded, and what the bench did. Arrays have a row per tick."""

    run: pfsm.Run
    log: Log

    @property
    def status(self):
        return self.run.status

    @property
    def reason(self):
        return self.run.reason

    @property
    def reference(self):
        return self.run.data["reference"]

    @property
    def readings(self):
        return self.run.data["angle"]

    @property
    def true_angle(self):
        return self.log.true_angle

    @property
    def volts(self):
        """Piezo V, as commanded."""
        return self.run.data["voltage"]

    def rmse(self, skip=None, signal="angle"):
        """Eq. 38 from `skip` s on; infinite if a guard stopped the run."""
        return pfsm.score(self.run, skip, signal).rmse if self.status == "complete" else np.inf

    def beam_rmse(self, skip=0.0):
        """Eq. 38 over all times from `skip` s on; infinite if a guard stopped the run."""
        first = round(skip * self.run.rig.rate)
        return beam_rmse(self.log.beam, self.reference, first) if self.status == "complete" else np.inf

    def reported_beam_rmse(self, plan, skip=0.0):
        """What `report` estimates of a run on a device, where it has the readings and the model but no true angle."""
        data = {name: values for name, values in self.run.data.items() if name != "true_angle"}
        beam = score_beam(dataclasses.replace(self.run, data=data, mirror=plan.model), skip)
        return beam.rmse if beam else np.nan

    def beam_residual(self, skip=0.0):
        """As `residual`, over all times."""
        errors = beam_errors(self.log.beam, self.reference, round(skip * self.run.rig.rate))
        return np.sqrt(np.mean(errors**2)) if self.status == "complete" else np.inf

    def residual(self, skip=0.0):
        """mrad rms of the true error, per axis, from `skip` s on; infinite if a guard stopped the run."""
        error = (self.true_angle - self.reference)[round(skip * self.run.rig.rate) :]
        return np.sqrt(np.mean(error**2)) if self.status == "complete" else np.inf


def rig_of(bench, **sections):
    """The bench's rig, with `sections` laid over it, as in `rig_of(bench, limits={"slew": 2e4})`."""
    settings = bench.rig_settings()
    for key, value in sections.items():
        settings[key] = settings.get(key, {}) | value if isinstance(value, dict) else value
    return parse_rig(settings, f"hard bench {bench.seed}")


def run_on(bench, plan=None, trajectory=None, duration=None, rig=None):
    """With no trajectory, hold zero for `duration` s. With no plan, play a voltage trajectory."""
    return Trial(*close_loop(bench, make_job(plan, trajectory, rig or rig_of(bench), duration)))


def excitation_record(bench, **settings):
    """What `gentraj excite | run | identify` reads. It is shorter if a guard stopped the run."""
    rig = rig_of(bench)
    trial = run_on(bench, None, pfsm.make_trajectory("excite", rig=rig, **settings))
    lowest, highest = rig.angles(np.array(rig.rails)[:, None])
    usable = ((lowest < trial.readings) & (trial.readings < highest)).all(axis=1)
    units = (rig.sensor.unit,) * bench.sensors
    return pfsm.Record(trial.volts, trial.readings, rig.rate, f"hard bench {bench.seed}", units, usable, rig)


def _fingerprint(bench):
    digest = hashlib.sha256()
    for field in dataclasses.fields(bench):
        value = getattr(bench, field.name)
        if isinstance(value, np.ndarray):
            digest.update(value.tobytes())
        elif value != field.default:
            digest.update(f"{field.name}={value}".encode())
    return digest.hexdigest()[:12]


def kept(bench, route, make):
    """The model that `make()` gives. If PFSM_BENCH_CACHE names a folder, it is kept there for the next benchmark.

    That folder knows nothing of changes to pfsm, so start with an empty one for figures that are to be quoted.
    """
    folder = os.environ.get("PFSM_BENCH_CACHE")
    if not folder:
        return make()
    path = Path(folder) / f"{route}-{bench.seed}-{_fingerprint(bench)}.h5"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        pfsm.save_model(make(), path, force=True)
    return pfsm.load_model(path)


def commissioned(bench):
    """The model from excite, identify and reduce, with default flags."""
    return kept(bench, "bench", lambda: pfsm.reduce_model(pfsm.identify(excitation_record(bench))))


def true_model(bench, amplitude=0.0):
    """`linear_model` as a model that pfsm can compile for. It has no hysteresis."""
    a, b, c, rate = linear_model(bench, amplitude)
    return pfsm.Model(
        name=f"hard bench {bench.seed}, linear",
        hysteresis=(NoHysteresis(),) * bench.actuators,
        creep=np.zeros((0, 3)),
        dynamics=StateSpace(a, b, c, np.zeros((bench.sensors, bench.actuators)), 1 / rate),
        delay=0.0,
        input_range=np.tile(bench.voltage_range, (bench.actuators, 1)),
        neutral=np.full(bench.actuators, np.mean(bench.voltage_range)),
        rest=bench.mirror.sensor_zero[: bench.sensors],
        output_units=("mrad",) * bench.sensors,
        noise=np.full(bench.sensors, bench.noise),
        sensor_offset=np.zeros(bench.sensors),
        rig=rig_of(bench),
    )
