"""All the figures of one run, as plain values. The keys are those of `report --format json`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pfsm_cli import units
from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.model.sampling import serves_any_rate
from pfsm_cli.report.figures import Result
from pfsm_cli.report.step_response import step_figures
from pfsm_cli.runs import outcomes, states
from pfsm_cli.runs.metrics import Score, Totals, ripple_warning, totals
from pfsm_cli.runs.run import Run
from pfsm_cli.runs.verdict import assumption, deadline_warning, tracking_warning

_EDGES = np.r_[0, np.geomspace(1e-8, 1e3, 2600)]  # s; bins 1 % wide give percentiles in bounded memory
_GAIN_WINDOW = 0.25  # s over which the gain estimate is averaged
_MOST_EVENTS = 1000  # the latest, in a result
_FAR_GAIN = 0.15  # from the model's: the margin that `compile` designs for


class GainEstimate(NamedTuple):
    """The mirror's gain over its model's, for each sensor."""

    final: Array
    farthest: Array  # from 1


def is_run(result: Result) -> bool:
    """As against a study's case, or a row read back from a table: those have only the main figures."""
    return "axes" in result


def _shape(run: Run) -> object:
    description = run.setup.get("shape")
    return description.get("shape") if isinstance(description, dict) else None


def measures_loop(run: Run) -> bool:
    """Whether its reference has all frequencies of a band."""
    return "reference" in run.data and run.is_whole and _shape(run) in ("chirp", "multisine")


def lateness(run: Run, rows: slice) -> Array:
    """How long after its deadline each tick began, in s."""
    return run.read("timing/stamp", rows) - run.read("time", rows)


def _percentiles(run: Run, read: Callable[[slice], Array]) -> dict[str, float]:
    """In µs."""
    counts = np.zeros(len(_EDGES) - 1)
    worst = 0.0
    for seconds in map(read, run.blocks()):
        counts += np.histogram(seconds, _EDGES)[0]
        worst = max(worst, float(seconds.max()))
    bins = np.searchsorted(counts.cumsum(), np.array([0.5, 0.99]) * counts.sum())
    median, p99 = np.minimum(_EDGES[1:][bins], worst)
    return {"median": 1e6 * float(median), "p99": 1e6 * float(p99), "worst": 1e6 * worst}


def _timing(run: Run) -> dict[str, Any]:
    """A plug-in that keeps its own time has no deadlines, and so no jitter."""
    has_deadlines = not run.setup.get("self_paced")
    return {
        "missed": run.ticks_missed,
        "jitter_us": _percentiles(run, lambda rows: np.abs(lateness(run, rows))) if has_deadlines else None,
        "compute_us": _percentiles(run, lambda rows: run.read("timing/compute", rows)),
        "io_us": _percentiles(run, lambda rows: run.read("timing/io", rows)),
    }


def _counts(run: Run, dataset: str, names: dict[int, str]) -> dict[str, int]:
    """Ticks of each outcome, or of each state."""
    if run.history and not run.is_whole:
        totals = getattr(run.history, f"{dataset}s").sum(axis=0)
    else:
        codes = np.array(list(names))
        totals = sum(((run.read(dataset, rows)[:, None] == codes).sum(axis=0) for rows in run.blocks()), 0 * codes)
    return {name: int(total) for name, total in zip(names.values(), totals, strict=True)}


def _states(run: Run) -> Result:
    """Open-loop runs have no target, and those of older formats no states."""
    counts = _counts(run, "state", states.NAMES) if "state" in run.data else None
    has_target = counts and run.samples and "reference" in run.data
    return {
        "states": counts,
        "share_on_target": counts["tracking"] / run.ticks_made if counts and has_target else None,
        "event_count": len(run.changes),
        "events": [event._asdict() for event in run.latest_events(_MOST_EVENTS)],
    }


def _lost_time(run: Run, skip: float) -> float:
    """s in the state `lost`, from `skip` s on."""
    times, entered, *_ = np.asarray(run.changes[:]).T
    ends = np.append(times, run.read("time", slice(-1, None)).max(initial=0))
    return float(np.diff(np.maximum(ends, skip))[entered == states.LOST].sum())


def _gain_estimate(run: Run) -> GainEstimate | None:
    """None if the controller kept none."""
    means = [np.ones(run.rig.sensors)]  # the farthest so far, and then each window's
    for rows in run.blocks() if "gain" in run.data else []:
        gains = run.read("gain", rows)
        windows = np.array_split(gains, max(len(gains) // max(round(_GAIN_WINDOW * run.rig.rate), 1), 1))
        means = [_farthest(means), *(window.mean(axis=0) for window in windows)]
    farthest = _farthest(means)
    return None if (farthest == 1).all() else GainEstimate(means[-1], farthest)


def _farthest(gains: list[Array]) -> Array:
    table = np.array(gains)
    return np.take_along_axis(table, np.abs(table - 1).argmax(axis=0)[None], axis=0)[0]


def _errors(rmse: float | None, mae: float | None, rms: float | None, unit: str) -> Result:
    """`mae` and `rms` come in the sensor's `unit`."""
    shown, scale = units.error_unit(unit)
    mae, rms = (None if value is None else scale * value for value in (mae, rms))
    return {
        "rmse": rmse,
        "mae_urad": mae if shown == "µrad" else None,
        "mae": mae,
        "rms_error": rms,
        "error_unit": shown,
    }


def _axes(run: Run, found: Totals, gain: GainEstimate | None) -> list[Result]:
    figures, rms = found.score, found.axis_rms
    axes = []
    for index, name in enumerate(axis_names(run.rig.sensors)):
        errors = _errors(figures.axis_rmse[index], figures.axis_mae[index], rms[index], run.rig.sensor_units[index])
        axes.append({"axis": name, **errors, "gain_estimate": float(gain.final[index]) if gain else None})
    return axes


def _warnings(run: Run, result: Result, gain: GainEstimate | None, skip: float | None) -> list[str]:
    warnings = []
    if skip and result["skip_s"] < skip:
        warnings.append(
            f"it is scored from {result['skip_s']:g} s, not {skip:g}, as only that second's summary was kept; "
            "skip whole seconds, or less than one"
        )
    if gain and np.abs(gain.farthest - 1).max() > _FAR_GAIN:
        axis = int(np.abs(gain.farthest - 1).argmax())
        warnings.append(
            f"the mirror has moved far from its model: its gain on {axis_names(run.rig.sensors)[axis]} reached "
            f"{gain.farthest[axis]:.2f} times the model's; identify it again"
        )
    at_limit = result["outcomes"] and outcomes.limit_warning(result["outcomes"], run.rig.rate)
    ripple = ripple_warning(result["rmse"], result["beam_rmse"], bool(run.setup.get("at_best_rate")))
    of_the_rate = deadline_warning(run) or ripple  # missed ticks look like ripple, and call for the opposite remedy
    return [*warnings, *filter(None, [at_limit, tracking_warning(run), of_the_rate])]


def _beam(run: Run, figures: Score) -> Result:
    """Over all times: measured in a simulation, and estimated from the model on a device."""
    beam = None
    if figures.samples and run.is_whole and run.mirror and serves_any_rate(run.mirror):
        from pfsm_cli.identification.beam import score_beam  # loads numba, which other runs' reports do not need

        beam = score_beam(run, figures.skip)
    if beam is None:
        return {"beam_rmse": None, "beam_rms_error": None}
    return {"beam_rmse": beam.rmse, "beam_rms_error": units.error_unit(run.rig.sensor.unit)[1] * beam.rms}


def summarise(run: Run, skip: float | None = None) -> Result:
    """`mae` and `rms_error` are in `error_unit`; `mae_urad` is None for a stage that is not measured in angle."""
    found = totals(run, skip)
    figures = found.score
    gain = _gain_estimate(run)
    controller, trajectory, disturbance = (
        str(run.setup.get(key) or "") for key in ("controller", "trajectory", "disturbance")
    )
    result = {
        "name": run.name,
        "case": f"{controller} / {trajectory}" + (f" in {disturbance}" if disturbance else ""),
        "controller": controller,
        "trajectory": trajectory,
        "disturbance": disturbance,
        **run.origin,
        "status": run.status,
        "reason": run.reason,
        "samples": run.ticks_made,
        "kept_samples": run.samples,
        "skip_s": figures.skip,
        "share_scored": found.share_scored,
        "lost_s": _lost_time(run, figures.skip),
        **_errors(figures.rmse, figures.mae, figures.rms, run.rig.sensor.unit),
        **_beam(run, figures),
        "assumed": assumption(run),
        "axes": _axes(run, found, gain),
        "outcomes": None if run.is_log else _counts(run, "outcome", outcomes.NAMES),
        **_states(run),
    }
    if run.samples and "timing/stamp" in run.data:
        result["timing"] = _timing(run)
    if figures.samples and run.is_whole and _shape(run) == "step":
        result["step"] = step_figures(run)
    return result | {"warnings": _warnings(run, result, gain, skip)}
