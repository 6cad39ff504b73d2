"""The paper's two figures, Eq. 38 and 39, from a run of any length."""

import math
from typing import NamedTuple

import numpy as np

from pfsm_cli.errors import check_kinds
from pfsm_cli.runs.history import History
from pfsm_cli.runs.outcomes import BLOCKED
from pfsm_cli.runs.run import Run

_STRAYS = 2.0  # the beam's RMSE, over the readings'


class Score(NamedTuple):
    """Errors are in the run's unit. A figure is None where it has no meaning, as `rmse` on a zero reference."""

    samples: int
    skip: float  # s left out at the start
    rmse: float | None  # Eq. 38: relative to the reference
    mae: float | None  # Eq. 39: the largest error, not the mean
    rms: float | None
    axis_rmse: list[float | None]
    axis_mae: list[float | None]


def usual_skip(run: Run) -> float:
    """The first period, as in the paper, if the run goes on past it."""
    return run.period / run.rig.rate if run.period and run.samples > math.ceil(run.period) else 0.0


def _ratio(error: float, reference: float) -> float | None:
    return math.sqrt(error / reference) if reference > 1e-200 else None


def score(run: Run, skip: float | None = None, signal: str = "angle") -> Score:
    """Score the readings from `skip` s on; or, for a simulated run, the `signal` "true_angle".

    Rows with no reading are left out. A run that is not whole is scored from its history, in whole seconds.
    """
    check_kinds(run=(run, Run))
    if skip is None:
        skip = usual_skip(run)
    errors, references, peaks = np.zeros((3, run.rig.sensors))  # squares: two sums, and the largest
    samples = 0
    worst = 0.0
    is_summarised = not run.is_whole and signal == "angle"
    if run.history and is_summarised and "reference" in run.data:
        skip = math.ceil(skip)
        history = History(*(values[skip:] for values in run.history))
        errors, references = history.readings @ history.error_rms**2, history.readings @ history.reference_rms**2
        *peaks_of_axes, worst = history.error_peak.max(axis=0, initial=0) ** 2
        peaks, samples = np.array(peaks_of_axes), int(history.readings.sum())
    for rows in run.blocks() if "reference" in run.data and not is_summarised else []:
        scored = run.read("time", rows) >= skip - 1e-3 / run.rig.rate
        if "outcome" in run.data:
            scored &= run.read("outcome", rows) != BLOCKED
        reference = run.read("reference", rows)[scored]
        squares = (reference - run.read(signal, rows)[scored]) ** 2
        errors += squares.sum(axis=0)
        references += (reference**2).sum(axis=0)
        peaks = np.maximum(peaks, squares.max(axis=0, initial=0))
        worst = max(worst, squares.sum(axis=1).max(initial=0))
        samples += len(squares)
    return Score(
        samples=samples,
        skip=skip,
        rmse=_ratio(errors.sum(), references.sum()),
        mae=math.sqrt(worst) if samples else None,
        rms=_ratio(errors.sum(), samples),
        axis_rmse=[_ratio(*pair) for pair in zip(errors, references, strict=True)],
        axis_mae=[math.sqrt(peak) if samples else None for peak in peaks],
    )


def stray_warning(rmse: float | None, beam_rmse: float | None) -> str | None:
    """If the readings flatter the beam."""
    if rmse is None or beam_rmse is None or beam_rmse <= _STRAYS * rmse:
        return None
    return (
        f"the beam strays between the readings: its RMSE is {beam_rmse:.2g}, and theirs {rmse:.2g}. No controller at "
        "this rate can remove that; `pfsm commission --rate auto` chooses a better one"
    )
