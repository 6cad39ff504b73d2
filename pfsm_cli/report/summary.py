"""All the figures of one run, as plain values. The keys are those of `report --format json`."""

from typing import Any, TypeAlias

import numpy as np

from pfsm_cli import units
from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.report.step_response import step_figures
from pfsm_cli.runs import outcomes
from pfsm_cli.runs.metrics import score
from pfsm_cli.runs.run import Run

Result: TypeAlias = dict[str, Any]  # of a run, or of one case of a study

_EDGES = np.r_[0, np.geomspace(1e-8, 1e3, 2600)]  # s; bins 1 % wide give percentiles in bounded memory


def lateness(run: Run, rows: slice) -> Array:
    """How long after its deadline each tick began, in s."""
    return run.read("timing/stamp", rows) - run.read("time", rows)


def _timing(run: Run) -> dict[str, Any]:
    readers = {
        "jitter_us": lambda rows: np.abs(lateness(run, rows)),
        "compute_us": lambda rows: run.read("timing/compute", rows),
        "io_us": lambda rows: run.read("timing/io", rows),
    }
    slots = round(float(run.read("time", slice(-1, None))[0]) * run.rig.rate) + 1
    timing: dict[str, Any] = {"missed": slots - run.samples}
    for name, read in readers.items():
        counts, worst = np.zeros(len(_EDGES) - 1), 0.0
        for values in map(read, run.blocks()):
            counts, worst = counts + np.histogram(values, _EDGES)[0], max(worst, float(values.max()))
        median, p99 = np.minimum(
            _EDGES[1:][np.searchsorted(counts.cumsum(), np.array([0.5, 0.99]) * counts.sum())], worst
        )
        timing[name] = {"median": 1e6 * float(median), "p99": 1e6 * float(p99), "worst": 1e6 * worst}
    return timing


def _outcomes(run: Run) -> dict[str, int]:
    counts = dict.fromkeys(outcomes.NAMES.values(), 0)
    for rows in run.blocks():
        codes = run.read("outcome", rows)
        for code, name in outcomes.NAMES.items():
            counts[name] += int((codes == code).sum())
    return counts


def summarise(run: Run, skip: float | None = None) -> Result:
    """`mae` is in `error_unit`; `mae_urad` is the same, or None for a stage that is not measured in angle."""
    figures, (unit, scale) = score(run, skip), units.error_unit(run.rig.sensor.unit)

    def errors(rmse: float | None, mae: float | None) -> Result:
        mae = None if mae is None else scale * mae
        return {"rmse": rmse, "mae_urad": mae if unit == "µrad" else None, "mae": mae}

    controller, trajectory = (str(run.setup.get(key, "")) for key in ("controller", "trajectory"))
    per_axis = zip(axis_names(run.rig.axes), figures.axis_rmse, figures.axis_mae, strict=True)
    result = {
        "name": run.name,
        "case": f"{controller} / {trajectory}",
        "controller": controller,
        "trajectory": trajectory,
        "simulated": run.simulated,
        "status": run.status,
        "reason": run.reason,
        "samples": run.samples,
        "skip_s": figures.skip,
        **errors(figures.rmse, figures.mae),
        "rms_error": None if figures.rms is None else scale * figures.rms,
        "error_unit": unit,
        "axes": [{"axis": name, **errors(rmse, mae)} for name, rmse, mae in per_axis],
        "outcomes": _outcomes(run),
    }
    if run.samples and not run.simulated:
        result["timing"] = _timing(run)
    shape = run.setup.get("shape")
    if figures.samples and isinstance(shape, dict) and shape.get("shape") == "step":
        result["step"] = step_figures(run, scale)
    return result
