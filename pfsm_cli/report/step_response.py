"""Rise, overshoot, settling and steady-state error of a step."""

from typing import TypeAlias

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.report.signals import error_units
from pfsm_cli.runs.metrics import is_scored
from pfsm_cli.runs.run import Run

_WATCHED = 200_000  # ticks after the step
_EARLY = 64  # ticks before it, since a controller with preview starts early
_AFTER = 16  # ticks within the band that must be seen, for no overshoot to hide there
_SETTLED = 0.02  # of the step

StepFigures: TypeAlias = dict[str, float | None]


def _crossing(time: Array, share: Array, level: float) -> float | None:
    after = int(np.argmax(share >= level))
    if share[after] < level:
        return None
    return float(np.interp(level, share[after - 1 : after + 1], time[after - 1 : after + 1]) if after else time[0])


def _moment(run: Run) -> int:
    """The row at which the reference steps; 0 if it starts there."""
    first = run.read("reference", slice(1))
    for rows in run.blocks():
        if (changed := (run.read("reference", rows) != first).any(axis=1)).any():
            return int(rows.start + np.argmax(changed))
    return 0


def _settling(time: Array, share: Array, seen: Array) -> float | None:
    """In s, from the step; or from when the mirror set off, if a preview let it do so earlier.

    None unless every reading from then to the end is there, and within the band.
    """
    outside = np.flatnonzero(seen & (np.abs(share - 1) > _SETTLED))
    later = np.flatnonzero(seen & (np.arange(len(time)) > outside.max(initial=-1)))
    if not len(later) or not seen[later[0] :].all():
        return None
    at_rest = time[seen & (time <= 0) & (np.abs(share) <= _SETTLED)]
    return max(float(time[later[0]] - (at_rest[-1] if len(at_rest) else 0)), 0)


def _one_axis(time: Array, angle: Array, seen: Array, start: float, end: float, scale: float) -> StepFigures:
    """`time` is from the step. `seen` marks the rows that are scored, and `scale` converts to the error's unit."""
    share = (angle - start) / (end - start)
    low, high = _crossing(time, share, 0.1), _crossing(time, share, 0.9)
    settling = _settling(time, share, seen)
    last_outside = np.flatnonzero(np.abs(share - 1) > _SETTLED).max(initial=0)
    is_rise_seen = seen[np.argmax(time >= 0) : last_outside + _AFTER].all()
    last_fifth = slice(-(len(angle) // 5 + 1), None)
    at_end = angle[last_fifth][seen[last_fifth]]
    return {
        "rise_ms": 1e3 * (high - low) if is_rise_seen and low is not None and high is not None else None,
        "overshoot_percent": 100 * max(float(share.max()) - 1, 0) if is_rise_seen else None,
        "settling_ms": None if settling is None else 1e3 * settling,
        "steady_state_error": float(scale * (end - at_end.mean())) if len(at_end) else None,
    }


def step_figures(run: Run) -> list[StepFigures | None]:
    """Per axis, or None for one that does not step. Rise is 10 to 90 %; settling is into 2 %."""
    moment = _moment(run)
    rows = slice(max(moment - _EARLY, 0), moment + _WATCHED)
    time = run.read("time", rows) - run.read("time", slice(moment, moment + 1))
    starts = run.read("reference" if moment else "angle", slice(1))[0]
    ends = run.read("reference", rows)[-1]
    axes = zip(run.read("angle", rows).T, starts, ends, error_units(run.rig).scales, strict=True)
    seen = is_scored(run, rows, skip=0)
    return [
        None if start == end else _one_axis(time, angle, seen, start, end, scale) for angle, start, end, scale in axes
    ]
