"""Rise, overshoot, settling and steady-state error of a step."""

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.report.signals import error_units
from pfsm_cli.runs.run import Run

_WATCHED = 200_000  # ticks after the step
_EARLY = 64  # ticks before it, since a controller with preview starts early
_SETTLED = 0.02  # of the step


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


def _one_axis(time: Array, angle: Array, start: float, end: float, error_scale: float) -> dict[str, float | None]:
    """`time` is from the step."""
    share = (angle - start) / (end - start)
    low, high = _crossing(time, share, 0.1), _crossing(time, share, 0.9)
    outside = np.flatnonzero(np.abs(share - 1) > _SETTLED)
    settled = outside[-1] + 1 if len(outside) else 0
    last_fifth = angle[-(len(angle) // 5 + 1) :]
    return {
        "rise_ms": None if low is None or high is None else 1e3 * (high - low),
        "overshoot_percent": 100 * max(float(share.max()) - 1, 0),
        "settling_ms": 1e3 * max(float(time[settled]), 0) if settled < len(time) else None,
        "steady_state_error": float(error_scale * (end - last_fifth.mean())),
    }


def step_figures(run: Run) -> list[dict[str, float | None] | None]:
    """Per axis, or None for one that does not step. Rise is 10 to 90 %; settling is into 2 %, from the step."""
    moment = _moment(run)
    rows = slice(max(moment - _EARLY, 0), moment + _WATCHED)
    time = run.read("time", rows) - run.read("time", slice(moment, moment + 1))
    starts = run.read("reference" if moment else "angle", slice(1))[0]
    ends = run.read("reference", rows)[-1]
    axes = zip(run.read("angle", rows).T, starts, ends, error_units(run.rig).scales, strict=True)
    return [None if start == end else _one_axis(time, angle, start, end, scale) for angle, start, end, scale in axes]
