"""Turns a run back into a trajectory."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from pfsm_cli import maxima
from pfsm_cli.errors import InputError
from pfsm_cli.files.fields import Fields
from pfsm_cli.files.paths import PathLike
from pfsm_cli.rig import Rig
from pfsm_cli.runs.run import open_run
from pfsm_cli.trajectories.generate import sample_count, sample_rate_of
from pfsm_cli.trajectories.trajectory import Trajectory

log = logging.getLogger(__name__)


def replay(name: PathLike, rig: Rig | None = None, **settings: Any) -> Trajectory:
    """The reference that was in force in a run, or an open-loop run's voltages. Missed ticks are interpolated.

    It has the run's rate, unless `rig` or `settings` give another.
    """
    path = Path(name)
    fields = Fields(settings, path, ["name", "offset", "duration", "rate"])
    with open_run(path) as run:
        run.check_whole()
        maxima.SAMPLES.check(run.samples, path)
        if not run.samples:
            raise InputError(f"{path}: the run has no samples ({run.reason or run.status}); record it again.")
        is_voltage = "reference" not in run.data
        ticks = np.round(run.read("time") * run.rig.rate)
        points = run.read("voltage" if is_voltage else "reference")
    if (np.diff(ticks) <= 0).any():
        raise InputError(f"{path}: '/time' does not advance; the file is damaged or was edited.")
    if run.status != "complete":
        log.info("%s: this run is not complete (%s); using what it has.", path, run.reason or run.status)
    rate = sample_rate_of(fields, rig or run.rig)
    length = (ticks[-1] + 1) * rate / run.rig.rate
    maxima.SAMPLES.check(length, path)
    wanted = np.arange(max(round(length), 1)) * (run.rig.rate / rate)
    table = np.column_stack([np.interp(wanted, ticks, column) for column in points.T])
    samples = sample_count(fields, rate, len(table) / rate)
    return Trajectory(
        name=fields.text("name", path.stem),
        table=table[:samples] + fields.per_axis("offset", table.shape[1], 0.0),
        samples=samples,
        rate=rate,
        unit="V" if is_voltage else run.rig.sensor.unit,
        is_voltage=is_voltage,
        description={"run": path.name, **fields.values},
    )
