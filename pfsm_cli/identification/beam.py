"""Where the beam is between the readings of a run.

A held voltage has images at each multiple of the rate, which a resonance may amplify, and which the readings take for
the signal itself. So the run's voltages are played through the mirror's continuous model. What that does beyond a
smooth curve through its own samples is the ripple, and it is added to a smooth curve through the run's. In a simulation
the model is the simulated mirror and the samples are its true angles, so nothing is estimated.

On a device, nothing tells where the beam went in the dark. A few lost readings are bridged; with more, it is unknown.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.identification.free_run import respond
from pfsm_cli.model.hysteresis.series import apply_hysteresis
from pfsm_cli.model.linear import StateSpace
from pfsm_cli.model.mirror import Model, in_unit
from pfsm_cli.model.sampling import sample_between, unsampled
from pfsm_cli.runs.metrics import is_asked
from pfsm_cli.runs.outcomes import BLOCKED
from pfsm_cli.runs.run import Run
from pfsm_cli.runs.ticks import ticks_of

_INSTANTS = 10  # in each tick; they show the ripple up to four times the rate
_POINTS, _BEFORE = 6, 2  # ticks that the smooth curve, a polynomial, goes through; and how many of them come before
_LEAD_IN = 0.5  # s before a block, in which the model forgets that it started from rest
_LONGEST_GAP = 16  # missed ticks that are filled in
_MOST_NOISE = 0.75  # of the readings' squared error that is put down to the sensor, whose noise is not known exactly
_MOST_DARK = 0.01  # share of a device's rows that is bridged


def _lagrange(place: int) -> Array:
    """Weights, shape (points, instants), for the tick at this place among the points. The run ends at the last."""
    instants = np.minimum(place + np.arange(_INSTANTS) / _INSTANTS, _POINTS - 1)
    return (np.vander(instants, _POINTS) @ np.linalg.inv(np.vander(np.arange(_POINTS)))).T


_SMOOTH = np.array([_lagrange(place) for place in range(_POINTS)])


class BeamScore(NamedTuple):
    """As `Score`, over all times."""

    rmse: float | None
    rms: float
    axis_mae: list[float]


class BeamErrors(NamedTuple):
    """For some rows of a run."""

    time: Array  # (rows,), s
    reference: Array  # (rows, sensors)
    errors: Array  # (rows, sensors, instants): the reference less the beam, from the row's reading on
    is_bridged: Array  # (rows,): whether there was no reading to go by


class _Mirror(NamedTuple):
    model: Model
    between: StateSpace


@functools.lru_cache(maxsize=8)
def _mirror(model: Model, units: tuple[str, ...], rate: float, latency: float) -> _Mirror | None:
    continuous = unsampled(in_unit(model, units), rate, latency)
    return _Mirror(continuous, sample_between(continuous, rate, _INSTANTS)) if continuous else None


def _mirror_of(run: Run) -> _Mirror | None:
    if run.mirror is None or "reference" not in run.data or run.samples < _POINTS:
        return None
    return _mirror(run.mirror, run.rig.sensor_units, run.rig.rate, run.rig.latency)


def _errors(run: Run, rows: slice, mirror: _Mirror) -> BeamErrors:
    model, rate = mirror.model, run.rig.rate
    around = slice(max(rows.start - round(_LEAD_IN * rate) - _POINTS, 0), rows.stop + _POINTS)
    ticks = ticks_of(run, around, _LONGEST_GAP)
    latest = ticks.latest_rows
    driving = apply_hysteresis(model.hysteresis, model.input_range, model.neutral, run.read("voltage", around)[latest])
    modelled = respond(mirror.between, driving - model.neutral).reshape(len(latest), _INSTANTS, -1).transpose(0, 2, 1)

    time, reference = run.read("time", around), run.read("reference", around)
    is_known = (run.read("outcome", around) != BLOCKED) | run.simulated
    angle = run.read("true_angle" if run.simulated else "angle", around)
    at_samples = ticks.interpolated(reference - angle, is_known if is_known.any() else slice(None))

    wanted = slice(rows.start - around.start, rows.stop - around.start)
    own = ticks.of_rows.astype(int)[wanted]
    first = np.clip(own - _BEFORE, 0, len(latest) - _POINTS)  # at either end of the run, the points are to one side
    points = (at_samples + modelled[..., 0])[first[:, None] + np.arange(_POINTS)]
    modelled[-1] = modelled[-1, :, :1]  # the run ends at its last reading
    errors = points.transpose(0, 2, 1) @ _SMOOTH[own - first] - modelled[own]
    return BeamErrors(time[wanted], reference[wanted], errors, ~is_known[wanted])


def beam_errors(run: Run) -> Iterator[BeamErrors]:
    """Block by block. There are none if the run has no reference, or its model knows only its samples."""
    if mirror := _mirror_of(run):
        yield from (_errors(run, rows, mirror) for rows in run.blocks())


def _without_quiet_end(scored: Array, errors: Array, rows_left: int, peaks: Array) -> Array:
    """The curve through a run's last readings is one-sided, and rougher. They count if they are the worst so far.

    `rows_left` is from the block's start to the run's end, and `peaks` are the largest squared errors before it.
    """
    is_end = np.arange(len(scored)) >= rows_left - (_POINTS - 1 - _BEFORE)
    squares = errors[..., 0] ** 2
    worst = np.maximum(peaks, squares[scored & ~is_end].max(axis=0, initial=0))
    return scored if (squares[scored & is_end] > worst).any() else scored & ~is_end


def score_beam(run: Run, skip: float) -> BeamScore | None:
    """From `skip` s on, but for rows that the operator held. None where that cannot be known."""
    over_all_times, at_samples, references, peaks = np.zeros((4, run.rig.sensors))  # of squares
    samples = bridged = 0
    for rows, block in zip(run.blocks(), beam_errors(run), strict=False):
        scored = _without_quiet_end(is_asked(run, rows, skip), block.errors, run.samples - rows.start, peaks)
        bridged += block.is_bridged[scored].sum()
        squares = block.errors[scored] ** 2
        over_all_times += squares.mean(axis=2).sum(axis=0)
        at_samples += squares[..., 0].sum(axis=0)
        references += (block.reference[scored] ** 2).sum(axis=0)
        peaks = np.maximum(peaks, squares.max(axis=(0, 2), initial=0))
        samples += len(squares)
    mirror = _mirror_of(run)
    if not (samples and mirror) or bridged > _MOST_DARK * samples:
        return None
    if not run.simulated:  # the sensor's noise is in the readings, and not in the beam
        noise = np.minimum(samples * mirror.model.noise**2, _MOST_NOISE * at_samples)
        over_all_times -= noise * np.mean(np.sum(_SMOOTH[_BEFORE] ** 2, axis=0))
    errors = max(over_all_times.sum(), 0)
    rmse = math.sqrt(errors / references.sum()) if references.sum() > 1e-200 else None
    return BeamScore(rmse, math.sqrt(errors / samples), np.sqrt(peaks).tolist())
