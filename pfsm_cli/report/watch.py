"""The `watch` stage: the figures of a run's last second, read from its file while that is still being written.

The file is all that a watcher touches, so any number of them can come and go.
"""

import contextlib
import logging
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypedDict, TypeVar

import numpy as np

from pfsm_cli import units
from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.errors import DeviceError, InputError
from pfsm_cli.files.paths import PathLike, find_input
from pfsm_cli.runs import states
from pfsm_cli.runs.events import Event
from pfsm_cli.runs.outcomes import BLOCKED, FREE
from pfsm_cli.runs.run import Run, open_run

log = logging.getLogger(__name__)

_REFRESH = 0.25  # s
_WINDOW = 1.0  # s that the figures cover
_LEAST_ROWS, _MOST_ROWS = 64, 1 << 16
_EVENTS = 3  # the latest
_BANDS = 24  # at most, in the spectrum
_LOWEST_BIN = 2  # the Hann window leaks the mean into those below
_READ_TRIES = 8  # a read can fall in the middle of a write
_APPEARING_TIME = 10.0  # s that a run started at the same time may take to create its file
_STALLED = 15.0  # s without a new sample
_STARTING_TIME = 600.0  # s without a first one: a ramp comes before that, and perhaps compiling

Found = TypeVar("Found")


class AxisFigures(TypedDict):
    """Errors are in `error_unit`, and None if no light reached the sensor. In open loop they are of the reading's
    motion about its mean."""

    axis: str
    unit: str
    reference: float | None  # the latest
    angle: float
    error_unit: str
    rms_error: float | None
    peak_error: float | None
    gain_estimate: float | None
    spectrum: list[float]  # rms error in each band


class ActuatorFigures(TypedDict):
    voltage: float  # the latest, piezo V
    headroom_v: float  # the least distance to either limit


class Snapshot(TypedDict):
    """The keys are those of `watch --format json`. `samples` and `missed` count from the start."""

    name: str
    status: str
    reason: str
    state: str
    events: list[dict[str, Any]]
    simulated: bool
    plant: str
    plant_is_model: bool | None
    time_s: float
    samples: int
    missed: int
    window_s: float
    share_at_limit: float
    share_blocked: float
    axes: list[AxisFigures]
    actuators: list[ActuatorFigures]
    band_edges_hz: list[float]


def band_spectrum(ticks: Array, errors: Array, rate: float) -> tuple[Array, Array]:
    """The edges in Hz of bands that widen with frequency, and the rms of `errors` in each: shape (bands, axes)."""
    if len(ticks) < _LEAST_ROWS // 2:
        return np.zeros(0), np.zeros((0, errors.shape[1]))
    even = np.arange(max(ticks[0], ticks[-1] - _MOST_ROWS), ticks[-1] + 1)
    filled = np.column_stack([np.interp(even, ticks, column) for column in errors.T])
    window = np.hanning(len(even))[:, None]
    transform = np.fft.rfft(window * (filled - filled.mean(axis=0)), axis=0)
    power = 2 * np.abs(transform) ** 2 / (len(even) * np.sum(window**2))
    edges = np.unique(np.geomspace(_LOWEST_BIN, len(power), _BANDS + 1).round().astype(int))
    edges_hz = np.minimum((edges - 0.5) * rate / len(even), rate / 2)
    return edges_hz, np.sqrt(np.add.reduceat(power, edges[:-1], axis=0))


def snapshot(run: Run) -> Snapshot | None:
    """None while the run has no samples."""
    made, run = run.ticks_made, run.latest_stretch()
    rig, samples = run.rig, run.samples
    if not samples:
        return None
    rows = slice(max(samples - int(np.clip(_WINDOW * rig.rate, _LEAST_ROWS, _MOST_ROWS)), 0), samples)
    ticks = np.round(run.read("time", rows) * rig.rate)
    angle, voltage, outcome = (run.read(name, rows) for name in ("angle", "voltage", "outcome"))
    reference = run.read("reference", rows) if "reference" in run.data else None
    gain = run.read("gain", rows)[-1] if "gain" in run.data else None
    lit = outcome != BLOCKED
    error_units, scales = zip(*map(units.error_unit, rig.sensor_units), strict=True)
    errors = ((angle.mean(axis=0) if reference is None else reference) - angle)[lit] * scales
    edges, spectra = band_spectrum(ticks[lit], errors, rig.rate)
    axes = [
        AxisFigures(
            axis=name,
            unit=rig.sensor_units[axis],
            reference=None if reference is None else float(reference[-1, axis]),
            angle=float(angle[-1, axis]),
            error_unit=error_units[axis],
            rms_error=float(np.sqrt(np.mean(errors[:, axis] ** 2))) if lit.any() else None,
            peak_error=float(np.abs(errors[:, axis]).max()) if lit.any() else None,
            gain_estimate=None if gain is None else float(gain[axis]),
            spectrum=spectra[:, axis].tolist(),
        )
        for axis, name in enumerate(axis_names(rig.sensors))
    ]
    low, high = rig.voltage_range
    actuators = [
        ActuatorFigures(voltage=float(volts[-1]), headroom_v=float(min(volts.min() - low, high - volts.max())))
        for volts in voltage.T
    ]
    return Snapshot(
        name=run.name,
        status=run.status,
        reason=run.reason,
        state=states.NAMES.get(int(run.read("state", rows)[-1]), "?") if "state" in run.data else "",
        events=[event._asdict() for event in run.latest_events(_EVENTS)],
        simulated=run.simulated,
        plant=run.origin["plant"],
        plant_is_model=run.origin["plant_is_model"],
        time_s=float(ticks[-1] + 1) / rig.rate,
        samples=made,
        missed=max(int(ticks[-1]) + 1 - made, 0),
        window_s=float(ticks[-1] + 1 - ticks[0]) / rig.rate,
        share_at_limit=float(np.mean(lit & (outcome != FREE))),
        share_blocked=float(np.mean(~lit)),
        axes=axes,
        actuators=actuators,
        band_edges_hz=edges.tolist(),
    )


def _await_file(path: Path) -> None:
    deadline = time.monotonic() + _APPEARING_TIME
    if not path.exists() and path.parent.is_dir():
        log.info("waiting for %s to appear.", path)
        while not path.exists() and time.monotonic() < deadline:
            time.sleep(_REFRESH)


def _present_name(path: Path, identity: os.stat_result) -> Path:
    """A run that replaces an older one takes its name as it ends."""
    for candidate in [] if path.exists() else path.parent.iterdir():
        with contextlib.suppress(OSError):
            if os.path.samestat(candidate.stat(), identity):
                return candidate
    return path


def _look(locate: Callable[[], Path], take: Callable[[Run], Found], tries: int = _READ_TRIES) -> Found:
    try:
        with open_run(locate(), latest=_MOST_ROWS) as run:
            return take(run)
    except InputError:
        if tries == 1:
            raise
    time.sleep(_REFRESH / _READ_TRIES)
    return _look(locate, take, tries - 1)


def saved_events(path: Path) -> list[Event]:
    """Of a run that may still be recording."""
    return _look(lambda: path, lambda run: run.events)


def watch(name: PathLike) -> Iterator[Snapshot]:
    """A snapshot a few times a second while the run records, and one when it has ended."""
    path = Path(name)
    _await_file(path)
    identity = find_input(path).stat()
    samples = idle_looks = 0  # counted in looks, as a sleeping PC stops the run too
    while True:
        run, figures = _look(lambda: _present_name(path, identity), lambda run: (run, snapshot(run)))
        if figures:
            yield figures
        if run.status != "recording":
            if not figures:
                log.warning("%s: the run has no samples (%s).", path, run.reason or run.status)
            return
        idle_looks = 0 if figures and figures["samples"] > samples else idle_looks + 1
        samples = figures["samples"] if figures else 0
        if idle_looks * _REFRESH > (_STALLED if samples else _STARTING_TIME):
            raise DeviceError(f"{path}: nothing is recording into it any more; check that the mirror is parked.")
        time.sleep(_REFRESH)
