"""Where the beam is between the readings of a run.

A held voltage has images at each multiple of the rate, which a resonance may amplify, and which the readings take for
the signal itself. So the run's voltages are played through the mirror's continuous model. What that does beyond a
smooth curve through its own samples is the ripple, and it is added to a smooth curve through the run's. In a simulation
the model is the simulated mirror and the samples are its true angles, so nothing is estimated.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pfsm_cli.arrays import Array
from pfsm_cli.identification.free_run import respond
from pfsm_cli.model.hysteresis.series import apply_hysteresis
from pfsm_cli.model.linear import StateSpace
from pfsm_cli.model.mirror import Model, in_unit
from pfsm_cli.model.sampling import sample_between, unsampled
from pfsm_cli.runs.outcomes import BLOCKED
from pfsm_cli.runs.run import Run
from pfsm_cli.runs.ticks import ticks_of

_INSTANTS = 10  # in each tick; they show the ripple up to four times the rate
_NEIGHBOURS = np.arange(-2, 4)  # ticks that the smooth curve goes through, a polynomial
_LEAD_IN = 0.5  # s before a block, in which the model forgets that it started from rest
_LONGEST_GAP = 16  # missed ticks that are filled in
_MOST_NOISE = 0.75  # of the readings' squared error that is put down to the sensor, whose noise is not known exactly

# Lagrange's weights, shape (neighbours, instants)
_SMOOTH = (np.vander(np.arange(_INSTANTS) / _INSTANTS, len(_NEIGHBOURS)) @ np.linalg.inv(np.vander(_NEIGHBOURS))).T


class BeamScore(NamedTuple):
    """As `Score`, over all times."""

    rmse: float | None
    rms: float
    axis_mae: list[float]


class BeamErrors(NamedTuple):
    """For some rows of a run: those with a reading on each side."""

    time: Array  # (rows,), s
    reference: Array  # (rows, sensors)
    errors: Array  # (rows, sensors, instants): the reference less the beam, from the row's reading on


class _Mirror(NamedTuple):
    model: Model
    between: StateSpace


@functools.lru_cache(maxsize=8)
def _mirror(model: Model, units: tuple[str, ...], rate: float, latency: float) -> _Mirror | None:
    continuous = unsampled(in_unit(model, units), rate, latency)
    return _Mirror(continuous, sample_between(continuous, rate, _INSTANTS)) if continuous else None


def _mirror_of(run: Run) -> _Mirror | None:
    if run.mirror is None or "reference" not in run.data:
        return None
    return _mirror(run.mirror, run.rig.sensor_units, run.rig.rate, run.rig.latency)


def _errors(run: Run, rows: slice, mirror: _Mirror) -> BeamErrors:
    model, rate = mirror.model, run.rig.rate
    around = slice(max(rows.start - round(_LEAD_IN * rate), 0), rows.stop + _NEIGHBOURS[-1])
    ticks = ticks_of(run, around, _LONGEST_GAP)
    latest = ticks.latest_rows
    driving = apply_hysteresis(model.hysteresis, model.input_range, model.neutral, run.read("voltage", around)[latest])
    modelled = respond(mirror.between, driving - model.neutral).reshape(len(latest), _INSTANTS, -1).transpose(0, 2, 1)

    time, reference = run.read("time", around), run.read("reference", around)
    at_samples = ticks.interpolated(reference - run.read("true_angle" if run.simulated else "angle", around))
    is_seen = (run.read("outcome", around) != BLOCKED) & (np.diff(time, append=time[-1]) * rate < _LONGEST_GAP)
    padding = (-_NEIGHBOURS[0], _NEIGHBOURS[-1])

    def windows(values: Array) -> Array:
        return sliding_window_view(np.pad(values, [padding] + [(0, 0)] * (values.ndim - 1)), len(_NEIGHBOURS), axis=0)

    own = ticks.of_rows.astype(int)
    row = around.start + np.arange(len(own))
    wanted = windows(is_seen[latest])[own].all(axis=1) & (rows.start <= row) & (row < rows.stop)
    smooth = windows(at_samples + modelled[..., 0])[own[wanted]] @ _SMOOTH
    return BeamErrors(time[wanted], reference[wanted], smooth - modelled[own[wanted]])


def beam_errors(run: Run) -> Iterator[BeamErrors]:
    """Block by block. There are none if the run has no reference, or its model knows only its samples."""
    if mirror := _mirror_of(run):
        yield from (_errors(run, rows, mirror) for rows in run.blocks())


def score_beam(run: Run, skip: float) -> BeamScore | None:
    """From `skip` s on. None where that cannot be known."""
    over_all_times, at_samples, references, peaks = np.zeros((4, run.rig.sensors))  # of squares
    samples = 0
    for block in beam_errors(run):
        scored = block.time >= skip - 1e-3 / run.rig.rate
        squares = block.errors[scored] ** 2
        over_all_times += squares.mean(axis=2).sum(axis=0)
        at_samples += squares[..., 0].sum(axis=0)
        references += (block.reference[scored] ** 2).sum(axis=0)
        peaks = np.maximum(peaks, squares.max(axis=(0, 2), initial=0))
        samples += len(squares)
    mirror = _mirror_of(run)
    if not (samples and mirror):
        return None
    if not run.simulated:  # the sensor's noise is in the readings, and not in the beam
        noise = np.minimum(samples * mirror.model.noise**2, _MOST_NOISE * at_samples)
        over_all_times -= noise * np.mean(np.sum(_SMOOTH**2, axis=0))
    errors = max(over_all_times.sum(), 0)
    rmse = math.sqrt(errors / references.sum()) if references.sum() > 1e-200 else None
    return BeamScore(rmse, math.sqrt(errors / samples), np.sqrt(peaks).tolist())
