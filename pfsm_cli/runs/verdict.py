"""Whether a run that no guard stopped did its job, and what that rests on, as `run` and `report` say it."""

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.rig import MOST_MISSED, RATE_ROOM
from pfsm_cli.runs.metrics import is_scored, usual_skip
from pfsm_cli.runs.run import Run

_MOST_ROWS = 1 << 18  # that are judged, at the end; a plan's prediction covers fewer
_LEAST_ROWS = 100  # a mirror may still be on its way in fewer
_LEAST_MOVE = 0.01  # rms, of the sensor's half range
_AS_STILL = 0.9  # rms error, over that of a mirror that stands still
_UNFOLLOWED = 0.5  # share of the move that is in the error; jitter, however large, adds nothing to it
_FAR_WORSE, _LEAST_RMSE = 5.0, 0.02  # times the prediction, and the least that is worth a warning


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _is_as_if_still(reference: Array, error: Array, start: Array, half_range: Array) -> bool:
    """The move is the reference's about its mean; if it has none, that from where the mirror started."""
    move, missed = (reference - reference.mean(axis=0)) / half_range, error / half_range
    if _rms(move) < _LEAST_MOVE:
        move = (reference - start) / half_range
    is_large = _rms(move) >= _LEAST_MOVE and _rms(missed) >= _AS_STILL * _rms(move)
    return is_large and bool(np.sum(missed * move) >= _UNFOLLOWED * np.sum(move**2))


def assumption(run: Run) -> str | None:
    """What no sensor can tell of itself. A simulation knows the truth, and an open loop or a log has no plan."""
    if run.simulated or run.is_log or "reference" not in run.data:
        return None
    assumed = "the sensor sees the beam that matters, with the gain, offset and alignment that the model was made with"
    settings = run.setup.get("settings")
    if isinstance(settings, dict) and settings.get("dither"):
        return assumed
    return f"{assumed}; with no dither, one that dies while holding may go unnoticed"


def deadline_warning(run: Run) -> str | None:
    """If the PC did not hold a closed loop's rate. The one advised leaves room beyond what it did keep up with."""
    if run.is_log or "reference" not in run.data or not run.samples:
        return None
    missed = run.ticks_missed / (run.ticks_missed + run.ticks_made)
    if missed <= MOST_MISSED:
        return None
    lower = float(f"{run.rig.rate * (1 - missed) / RATE_ROOM:.2g}")
    return (
        f"{100 * missed:.0f} % of the deadlines at {run.rig.rate:g} Hz were missed; close other programs, or use a "
        f"lower rate, as with `pfsm commission --rate {lower:g}`"
    )


def tracking_warning(run: Run) -> str | None:
    """If the run ended no better than standing still, or far worse than its plan predicted."""
    if "reference" not in run.data or run.status == "fault":
        return None
    start, run, rows = run.read("angle", slice(1)), run.latest_stretch(), slice(-_MOST_ROWS, None)
    judged = is_scored(run, rows, usual_skip(run))
    if judged.sum() < _LEAST_ROWS:
        return None
    reference = run.read("reference", rows)[judged]
    error = reference - run.read("angle", rows)[judged]
    remedy = "check the bench with `pfsm check`, and identify the mirror again"
    if _is_as_if_still(reference, error, start[0], run.rig.half_range):
        return f"the mirror followed the reference no better than if it had stood still; {remedy}"
    predicted = run.setup.get("predicted_rmse")
    if isinstance(predicted, float) and _rms(error) > max(_FAR_WORSE * predicted, _LEAST_RMSE) * _rms(reference) > 0:
        return (
            f"the RMSE of {_rms(error) / _rms(reference):.2g} is far worse than the {predicted:.2g} that the plan "
            f"predicted; look for jitter or missed deadlines, or {remedy}"
        )
    return None
