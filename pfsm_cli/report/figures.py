"""The one table of figures that gates, baselines, CSV, JUnit and the page all read: a row for each result.

A result is a mapping of plain values, perhaps nested, with at least `name`, `case`, `status` and `reason`. Nothing here
depends on what it is a result of.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

from pfsm_cli.runs import outcomes, states

Result: TypeAlias = dict[str, Any]

LEAST_SHARE = 0.95  # of the asked time that figures must cover to pass a gate, unless `share_scored` is given its own
_MOST_PLANTS = 3  # that a caption names
_AXIS = re.compile(r"([xyz]|axis\d+)_")
_ERROR = "see error_unit"
_TIMINGS = [f"timing_{part}_us_{rank}" for part in ("jitter", "compute", "io") for rank in ("median", "p99", "worst")]

# The unit of each figure that a result may have, as a whole or for each axis
UNITS = {
    **dict.fromkeys(["rmse", "beam_rmse", "share_scored", "share_on_target", "gain_estimate"], "1"),
    **dict.fromkeys(["mae", "rms_error", "beam_rms_error", "steady_state_error"], _ERROR),
    **dict.fromkeys(["rise_ms", "settling_ms"], "ms"),
    "overshoot_percent": "%",
    "mae_urad": "µrad",
    **dict.fromkeys(["skip_s", "lost_s"], "s"),
    **dict.fromkeys(["samples", "kept_samples", "event_count", "timing_missed"], "1"),
    **{f"outcomes_{name}": "1" for name in outcomes.NAMES.values()},
    **{f"states_{name}": "1" for name in states.NAMES.values()},
    **dict.fromkeys(_TIMINGS, "µs"),
    **dict.fromkeys(["loop_measured_sensitivity_peak", "loop_predicted_sensitivity_peak"], "1"),
    **dict.fromkeys(["loop_measured_disturbance_bandwidth_hz", "loop_predicted_disturbance_bandwidth_hz"], "Hz"),
    **dict.fromkeys(["loop_from_hz", "loop_to_hz"], "Hz"),
}


def _split(column: str) -> tuple[str, str]:
    """Its axis, if any, and its figure."""
    match = _AXIS.match(column)
    return (match[1], column[match.end() :]) if match else ("", column)


def is_figure(column: str) -> bool:
    return _split(column)[1] in UNITS


def unit_of(column: str) -> str:
    return UNITS[_split(column)[1]]


def shown_unit(row: Result, column: str) -> str:
    """An error's; any other figure has its unit in its name, or has none."""
    axis, figure = _split(column)
    return (row.get(f"{axis}_error_unit") or row.get("error_unit") or "") if UNITS.get(figure) == _ERROR else ""


def _joined(value: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _joined(item, f"{prefix}{key}_")
    else:
        yield prefix[:-1], value


def flattened(result: Result) -> Result:
    """Its row. Nested figures get joined names, as in x_rmse and timing_jitter_us_p99."""
    row = {key: value for key, value in result.items() if key not in ("axes", "step")}
    for index, axis in enumerate(result.get("axes", [])):
        step = result["step"][index] if "step" in result else None
        row[axis["axis"]] = {key: value for key, value in axis.items() if key != "axis"} | (step or {})
    return dict(_joined(row))


def columns_for(key: str, row: Result) -> list[str]:
    """The column of that name; or if there is none, that of each of the row's axes."""
    if key in row or _split(key)[0]:
        return [key]
    axes = dict.fromkeys(axis for column, value in row.items() if value is not None and (axis := _split(column)[0]))
    columns = [f"{axis}_{key}" for axis in axes]
    return columns if row.keys() & columns else [key]


def _plant(result: Mapping[str, Any]) -> str:
    return f"{result['plant']} (the plan's own model)" if result["plant_is_model"] else str(result["plant"])


def origin(results: Iterable[Mapping[str, Any]]) -> str:
    """For a caption: "measured", or on what they were simulated."""
    results = list(results)
    simulated = [result for result in results if result["simulated"]]
    plants = list(dict.fromkeys(_plant(result) for result in simulated if result["plant"]))
    if len(plants) > _MOST_PLANTS:
        plants[_MOST_PLANTS:] = ["others"]
    kinds = ["measured"] if len(simulated) < len(results) else []
    if simulated:
        kinds.append(f"simulated on {', '.join(plants)}" if plants else "simulated")
    return " and ".join(kinds)
