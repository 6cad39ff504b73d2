"""The paper's two figures, Eq. 38 and 39, from a run of any length, and the share of its time that they cover."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.errors import check_kinds
from pfsm_cli.model.mirror import Model
from pfsm_cli.runs.history import History
from pfsm_cli.runs.outcomes import BLOCKED
from pfsm_cli.runs.run import Run
from pfsm_cli.runs.states import HELD

_MOST_RIPPLE = 2.0  # the beam's RMSE, over the readings'
_ROUNDING = 1e-3  # of a tick


class Score(NamedTuple):
    """Errors are in the run's unit. A figure is None where it has no meaning, as `rmse` on a zero reference."""

    samples: int
    skip: float  # s left out at the start
    rmse: float | None  # Eq. 38: relative to the reference
    mae: float | None  # Eq. 39: the largest error, not the mean
    rms: float | None
    axis_rmse: list[float | None]
    axis_mae: list[float | None]


class _Part(NamedTuple):
    """Some rows, or some seconds of a history. Arrays are by sensor."""

    scored: int  # rows
    held: int
    errors: Array  # sums of squares
    references: Array
    peaks: Array  # the largest errors, and then that of the error's length


class Totals(NamedTuple):
    """A `Score`, with what else a report says of it."""

    score: Score
    axis_rms: list[float | None]
    share_scored: float | None  # of the asked time; None if none was asked for, as in open loop


def usual_skip(run: Run) -> float:
    """The first period, as in the paper, if the run goes on past it. Older `--keep` runs have only whole seconds."""
    skip = run.period / run.rig.rate if run.period and run.ticks_made > math.ceil(run.period) else 0.0
    return skip if run.is_whole or run.start is not None else math.ceil(skip)


def _is_past(run: Run, rows: slice, skip: float) -> Array:
    return run.read("time", rows) >= skip - _ROUNDING / run.rig.rate


def is_asked(run: Run, rows: slice, skip: float) -> Array:
    """Which of these rows the loop answers for: those from `skip` s on that the operator did not hold."""
    is_past = _is_past(run, rows, skip)
    return is_past & (run.read("state", rows) != HELD) if "state" in run.data else is_past


def is_scored(run: Run, rows: slice, skip: float) -> Array:
    """Those that are asked for and have a reading."""
    asked = is_asked(run, rows, skip)
    return asked & (run.read("outcome", rows) != BLOCKED) if "outcome" in run.data else asked


def _of_rows(run: Run, skip: float, signal: str) -> Iterator[_Part]:
    for rows in run.blocks():
        scored = is_scored(run, rows, skip)
        held = _is_past(run, rows, skip) & ~is_asked(run, rows, skip)
        reference = run.read("reference", rows)[scored]
        squares = (reference - run.read(signal, rows)[scored]) ** 2
        peaks = np.sqrt(np.append(squares.max(axis=0, initial=0), squares.sum(axis=1).max(initial=0)))
        yield _Part(len(squares), int(held.sum()), squares.sum(axis=0), (reference**2).sum(axis=0), peaks)


def _of_seconds(history: History, first: int) -> _Part:
    history = History(*(values[first:] for values in history))
    return _Part(
        scored=int(history.readings.sum()),
        held=int(history.states[:, HELD].sum()),
        errors=history.readings @ history.error_rms**2,
        references=history.readings @ history.reference_rms**2,
        peaks=history.error_peak.max(axis=0, initial=0),
    )


def _of_history(run: Run, history: History, skip: float) -> tuple[float, list[_Part]]:
    """The skip that could be had, and what follows it. If its second was not kept row by row, all of that is scored."""
    second = int(skip)
    start = run.second_of_start(second) if skip > second else None
    if start is None:
        return second, [_of_seconds(history, second)]
    return skip, [*_of_rows(replace(run, data=start), skip, "angle"), _of_seconds(history, second + 1)]


def _ticks_from(run: Run, skip: float) -> int:
    """That the run was to last, missed ones included."""
    last = float(run.read("time", slice(-1, None)).max(initial=0))
    ticks = max(round(last * run.rig.rate) + 1, run.ticks_made)
    if isinstance(duration := run.setup.get("duration_s"), float):  # a run may have been stopped early
        ticks = max(ticks, round(duration * run.rig.rate))
    return ticks - math.ceil(skip * run.rig.rate - _ROUNDING)


def _ratio(error: float, reference: float) -> float | None:
    return math.sqrt(error / reference) if reference > 1e-200 else None


def totals(run: Run, skip: float | None = None, signal: str = "angle") -> Totals:
    skip = usual_skip(run) if skip is None else skip
    sensors, is_closed = run.rig.sensors, "reference" in run.data
    parts: list[_Part] = []
    if is_closed and run.history and not run.is_whole and signal == "angle":
        skip, parts = _of_history(run, run.history, skip)
    elif is_closed:
        parts = list(_of_rows(run, skip, signal))
    samples = sum(part.scored for part in parts)
    asked = _ticks_from(run, skip) - sum(part.held for part in parts) if is_closed else 0
    errors = sum((part.errors for part in parts), np.zeros(sensors))
    references = sum((part.references for part in parts), np.zeros(sensors))
    *peaks, worst = np.max([part.peaks for part in parts], axis=0).tolist() if samples else [None] * (sensors + 1)
    figures = Score(
        samples=samples,
        skip=skip,
        rmse=_ratio(errors.sum(), references.sum()),
        mae=worst,
        rms=_ratio(errors.sum(), samples),
        axis_rmse=[_ratio(*pair) for pair in zip(errors, references, strict=True)],
        axis_mae=peaks,
    )
    share = min(samples / asked, 1.0) if asked > 0 else None
    return Totals(figures, [_ratio(error, samples) for error in errors], share)


def score(run: Run, skip: float | None = None, signal: str = "angle") -> Score:
    """Score the readings from `skip` s on; or, for a simulated run, the `signal` "true_angle".

    Rows with no reading, and those that the operator held, are left out. A run that is not whole is scored from its
    history, for which `skip` may be rounded down to a second.
    """
    check_kinds(run=(run, Run))
    return totals(run, skip, signal).score


def is_best_rate(model: Model, rate: float) -> bool:
    """Whether it is the one that `commission --rate auto` chose, or would have."""
    return bool(model.notes.get("commissioning", {}).get("best_rate", {}).get("rate_hz") == rate)


def ripple_warning(rmse: float | None, beam_rmse: float | None, at_best_rate: bool = False) -> str | None:
    """If the readings flatter the beam."""
    if rmse is None or beam_rmse is None or beam_rmse <= _MOST_RIPPLE * rmse:
        return None
    remedy = "`pfsm commission --rate auto` chooses a better one"
    if at_best_rate:
        remedy = "it is the best that this bench holds, so use a slower or smoother trajectory"
    return (
        f"the beam has intersample ripple: its RMSE is {beam_rmse:.2g}, and the readings' {rmse:.2g}. No controller "
        f"at this rate can remove that; {remedy}"
    )
