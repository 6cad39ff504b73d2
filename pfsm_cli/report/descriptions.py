"""Models, plans and bench checks, laid out as tables."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pfsm_cli import units
from pfsm_cli.arrays import axis_names
from pfsm_cli.report.text_table import TextTable, facts_table, figure

if TYPE_CHECKING:
    from pfsm_cli.control.plan import Plan
    from pfsm_cli.identification.prediction import PredictionError
    from pfsm_cli.model.mirror import Model

_FEEDBACK_BOUNDS = {
    "margin": "the robustness margin",
    "noise": "the sensor's noise",
    "headroom": "the voltage headroom",
    "amplifier": "the amplifier (limits.current, limits.slew)",
}
_REVIEW = {
    "stable": "stable on the model",
    "stable_within_margin": "and with gain, latency or resonances off",
    "assumed_highest_resonance_hz": "  as any alias up to, Hz (assumed; limits.resonance)",
    "pole_radius": "largest closed-loop pole radius",
    "disk_margin": "disk margin",
    "gain_margin_db": "  as gain, dB",
    "phase_margin_deg": "  as phase, degrees",
    "classical_gain_margin_db": "gain margin of one loop at a time, dB",
    "classical_phase_margin_deg": "  and its phase margin, degrees",
    "sensitivity_peak": "sensitivity peak",
    "model_error_gain": "loop gain through the model's error (below 1 is safe)",
    "disturbance_bandwidth_hz": "disturbance bandwidth, Hz",
    "steady_state_error": "steady-state error, as a share of a step",
    "feedback_limited_by": "the feedback is limited by",
    "jitter_rms": "rms of the disturbance",
    "predicted_residual": "  and what is left of it at the readings (predicted)",
    "predicted_rmse": "RMSE of the readings (simulated, with the model's known error)",
    "predicted_beam_rmse": "  and of the beam, between them too",
    "voltage_headroom_v": "voltage headroom, V",
    "amplifier_current_a": "mean amplifier current, A (estimated)",
    "amplitude_that_fits": "amplitude that would fit",
}
_SETTINGS_ACROSS = 3
_FIT = {
    "held_out": "held out",
    "held_out_linear": "linear only",
    "validation": "validation",
    "validation_linear": "linear only",
}


def model_facts(model: "Model") -> dict[str, Any]:
    return {
        "name": model.name,
        "inputs": model.inputs,
        "outputs": model.outputs,
        "units": list(model.output_units),
        "rate_hz": model.rate,
        "latency_s": model.continuous and model.continuous.latency_at(model.rate or 1),
        "order": model.order,
        "creep_states": len(model.creep),
        "delay_s": model.delay,
        "hysteresis": [operator.kind for operator in model.hysteresis],
        "gain_per_v": model.static_gain().tolist(),
        "at_neutral": model.rest.tolist(),
        "noise_rms": model.noise.tolist(),
    }


def _percent(share: float) -> str:
    return f"{100 * share:.2f} %"


def reduction_table(model: "Model") -> TextTable:
    reduction = model.notes["reduction"]
    rows = [[step["step"], str(step["order"]), _percent(step["error"])] for step in reduction["steps"]]
    low, high = reduction["band_hz"]
    note = f"The worst error in the response from {low:g} to {high:g} Hz, and at resonances above."
    return TextTable("Reduction", ["model", "states", "error"], rows, note)


def _fit_table(model: "Model") -> TextTable:
    columns = {key: errors for key, errors in model.notes["fit"].items() if key in _FIT}
    diagnosis = model.notes.get("diagnosis")
    header = ["output", *(_FIT[key] for key in columns), *["own error"] * bool(diagnosis), "noise"]
    disturbed = diagnosis and any(diagnosis["disturbance_rms"])
    rows = []
    for output, name in enumerate(axis_names(model.outputs)):
        unit, scale = units.error_unit(model.output_units[output])
        row = [name, *(_percent(errors[output]) for errors in columns.values())]
        if diagnosis:
            row.append(_percent(diagnosis["model_error"][output]))
        row.append(f"{scale * model.noise[output]:.3g} {unit}")
        if diagnosis and disturbed:
            row.append(f"{scale * diagnosis['disturbance_rms'][output]:.3g} {unit}")
        rows.append(row)
    title = "Fit (before reduction)" if "reduction" in model.notes else "Fit"
    note = "Rms error of a free run on samples that the fit did not see, over the output's standard deviation."
    if diagnosis:
        note += "\nThe model's own error leaves out the noise, and what the input did not cause."
        if diagnosis["lines_hz"]:
            note += f" The disturbance has lines at {', '.join(figure(line) for line in diagnosis['lines_hz'])} Hz."
        if diagnosis["warning"]:
            note += f"\nWarning: {diagnosis['warning']}"
    return TextTable(title, header + ["disturbance"] * bool(disturbed), rows, note)


def prediction_table(model: "Model", error: "PredictionError") -> TextTable:
    rows = []
    for output, name in enumerate(axis_names(model.outputs)):
        unit, scale = units.error_unit(model.output_units[output])
        sizes = [f"{scale * values[output]:.3g} {unit}" for values in (error.rms, error.offset)]
        rows.append([name, _percent(error.share[output]), *sizes])
    note = "Of the free run against the measured outputs, less the offset and the ringing from the record's start."
    return TextTable("Prediction", ["output", "error", "rms", "offset"], rows, note)


def _records_table(model: "Model") -> TextTable:
    records = model.notes["fit"].get("records", [])
    rows = [[str(each["name"]), figure(each["level_v"], 3), *map(_percent, each["held_out"])] for each in records]
    return TextTable("Each record, held out", ["record", "level, V rms", *axis_names(model.outputs)], rows)


def _response_fit_table(model: "Model") -> TextTable:
    fit = model.notes["response_fit"]
    columns = {key: errors for key, errors in fit.items() if key in _FIT}
    names = axis_names(model.outputs)
    rows = [[name, *(_percent(errors[output]) for errors in columns.values())] for output, name in enumerate(names)]
    low, high = fit["band_hz"]
    note = f"Rms error over the gain, at frequencies from {low:.4g} to {high:.4g} Hz that the fit did not see."
    return TextTable("Fit to the frequency response", ["output", *(_FIT[key] for key in columns)], rows, note)


def model_tables(model: "Model") -> list[TextTable]:
    from pfsm_cli.report.closing_page import bottleneck_table
    from pfsm_cli.report.resonances import resonance_tables

    facts = model_facts(model) | {"description": model.notes.get("description")}
    if levels := model.level_dependence:
        facts["moves_with_level"] = f"from {levels.low:.3g} to {levels.high:.3g} V rms; shown in the middle"
    tables = [facts_table("Model", facts), *resonance_tables(model)]
    from_notes = [("fit", _fit_table), ("fit", _records_table), ("response_fit", _response_fit_table)]
    for key, table in [*from_notes, ("reduction", reduction_table), ("commissioning", bottleneck_table)]:
        try:
            tables.append(table(model))
        except (KeyError, TypeError, ValueError, IndexError, AttributeError):  # notes are free-form, and may be absent
            as_they_are = facts_table(key, {key: model.notes.get(key)})
            if as_they_are not in tables:
                tables.append(as_they_are)
    return [table for table in tables if table.rows]


def settings_table(settings: Mapping[str, object]) -> TextTable:
    """In columns, since a controller may have twenty."""
    pairs = facts_table("", settings).rows
    height = math.ceil(len(pairs) / _SETTINGS_ACROSS)
    pairs += [["", ""]] * (height * _SETTINGS_ACROSS - len(pairs))
    rows = [[cell for pair in pairs[row::height] for cell in pair] for row in range(height)]
    return TextTable("Settings", ["setting", "value"] * _SETTINGS_ACROSS, rows)


def plan_tables(plan: "Plan") -> list[TextTable]:
    facts = {
        "controller": plan.settings.label or plan.controller,
        "model": plan.model.name,
        "rate_hz": plan.rig.rate,
        "trajectory": plan.trajectory and plan.trajectory.name,
    }
    figures: dict[str, object] = dict(plan.review)
    if figures.get("predicted_rmse") is not None and figures.get("predicted_beam_rmse") is None:
        figures["predicted_beam_rmse"] = "unknown"
    if "feedback_limited_by" in plan.review:
        figures["feedback_limited_by"] = _FEEDBACK_BOUNDS.get(plan.review["feedback_limited_by"])
    unit, scale = units.error_unit(plan.rig.sensor.unit)
    for key in ("jitter_rms", "predicted_residual"):
        if isinstance(rms := figures.get(key), float):
            figures[key] = f"{figure(scale * rms, 3)} {unit}"
    review = facts_table("Design review", {label: figures.get(key) for key, label in _REVIEW.items()})
    if "predicted_rmse" in figures:
        review = review._replace(note=f"The plant is the plan's own model, {plan.model.name}; a mirror may do worse.")
    tables = facts_table("Plan", facts), settings_table(plan.described_settings()), review
    return [table for table in tables if table.rows]


def _sensor_table(found: dict[str, Any]) -> TextTable:
    rows = []
    for sensor in found["sensors"]:
        fine, scale = units.error_unit(sensor["unit"])
        at_neutral = f"{figure(sensor['at_neutral'], 3)} {sensor['unit']}"
        rows.append([sensor["sensor"], at_neutral, f"{figure(scale * sensor['noise_rms'], 3)} {fine}"])
    note = ""
    if found["rotation_deg"] is not None:
        mirrored = "mirrored in y, and " if found["mirrored"] else ""
        note = f"The sensors see the motion {mirrored}turned by {round(found['rotation_deg'])}°."
    return TextTable("Sensors", ["sensor", "at neutral", "noise, rms"], rows, note)


def checkup_tables(found: dict[str, Any]) -> list[TextTable]:
    per_volt = ", ".join(dict.fromkeys(f"{sensor['unit']}/V" for sensor in found["sensors"]))
    header = ["command", "wiring", "sign", f"{per_volt} on each sensor"]
    rows = [
        [
            axis["axis"],
            axis["wiring"],
            f"{'reversed' if axis['sign'] < 0 else 'normal'} on {axis['sensor']}",
            " ".join(f"{gain:+.4f}" for gain in axis["on_each_sensor"]),
        ]
        for axis in found["axes"]
    ]
    timing = {
        "read and write, µs (median, p99)": [round(found[key], 1) for key in ("io_median_us", "io_p99_us")],
        f"deadlines missed at {found['rate_hz']:g} Hz, %": round(100 * found["missed_share"], 2),
        "highest rate held, of those tried, Hz": found["highest_rate_held_hz"] or "none",
    }
    note = "Signs and rotation are fine: identification finds them. Small moves show less than the full gain."
    return [
        TextTable("Bench (simulated)" if found["simulated"] else "Bench", header, rows, note),
        _sensor_table(found),
        facts_table("Timing", timing),
    ]
