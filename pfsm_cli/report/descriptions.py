"""Models, plans and bench checks, laid out as tables."""

from typing import TYPE_CHECKING, Any

from pfsm_cli import units
from pfsm_cli.arrays import axis_names
from pfsm_cli.report.tables import TextTable, figure

if TYPE_CHECKING:
    from pfsm_cli.control.plan import Plan
    from pfsm_cli.model.mirror import Model

_REVIEW = {
    "stable": "stable on the model",
    "stable_within_margin": "and with gain off by 15 % or latency by 0.2 samples",
    "pole_radius": "largest closed-loop pole radius",
    "disk_margin": "disk margin",
    "gain_margin_db": "  as gain, dB",
    "phase_margin_deg": "  as phase, degrees",
    "sensitivity_peak": "sensitivity peak",
    "model_error_gain": "loop gain through the model's error (below 1 is safe)",
    "disturbance_bandwidth_hz": "disturbance bandwidth, Hz",
    "steady_state_error": "steady-state error, as a share of a step",
    "predicted_rmse": "RMSE on the trajectory (simulated on the model)",
    "voltage_headroom_v": "voltage headroom, V",
    "amplifier_current_a": "mean amplifier current, A (estimated)",
    "amplitude_that_fits": "amplitude that would fit",
}
_FIT = {
    "held_out": "held out",
    "held_out_linear": "linear only",
    "validation": "validation",
    "validation_linear": "linear only",
}


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}={_shown(item)}" for key, item in value.items() if item is not None)
    if isinstance(value, list | tuple):
        return " ".join(
            f"[{_shown(item)}]" if isinstance(item, list | tuple | dict) else _shown(item) for item in value
        )
    if isinstance(value, bool):
        return "yes" if value else "no"
    return figure(value, 5) if isinstance(value, float) else str(value)


def facts_table(title: str, facts: dict[str, Any]) -> TextTable:
    rows = [[key, text] for key, value in facts.items() if value is not None and (text := _shown(value))]
    return TextTable(title, ["", ""], rows)


def model_facts(model: "Model") -> dict[str, Any]:
    return {
        "name": model.name,
        "inputs": model.inputs,
        "outputs": model.outputs,
        "units": list(model.output_units),
        "rate_hz": model.rate,
        "order": model.order,
        "creep_states": len(model.creep),
        "delay_s": model.delay,
        "hysteresis": [operator.kind for operator in model.hysteresis],
        "gain_per_v": model.static_gain().tolist(),
        "at_neutral": model.rest.tolist(),
        "noise_rms": model.noise.tolist(),
    }


def reduction_table(model: "Model") -> TextTable:
    reduction = model.notes["reduction"]
    rows = [[step["step"], str(step["order"]), f"{100 * step['error']:.2f} %"] for step in reduction["steps"]]
    note = "The worst error in the response from {:g} to {:g} Hz, and at resonances above.".format(
        *reduction["band_hz"]
    )
    return TextTable("Reduction", ["model", "states", "error"], rows, note)


def _fit_table(model: "Model") -> TextTable:
    columns = {key: errors for key, errors in model.notes["fit"].items() if key in _FIT}
    rows = [
        [name, *(f"{100 * errors[axis]:.2f} %" for errors in columns.values()), f"{noise * scale:.3g} {unit}"]
        for axis, (name, noise, (unit, scale)) in enumerate(
            zip(axis_names(model.outputs), model.noise, map(units.error_unit, model.output_units), strict=True)
        )
    ]
    note = "Rms error of a free run on samples that the fit did not see, over the output's standard deviation."
    return TextTable(
        "Fit (before reduction)" if "reduction" in model.notes else "Fit",
        ["output", *map(_FIT.__getitem__, columns), "noise"],
        rows,
        note,
    )


def model_tables(model: "Model") -> list[TextTable]:
    tables = [facts_table("Model", model_facts(model) | {"description": model.notes.get("description")})]
    for key, table in (("fit", _fit_table), ("reduction", reduction_table)):
        try:
            tables.append(table(model))
        except (KeyError, TypeError, ValueError, IndexError, AttributeError):  # notes are free-form, and may be absent
            tables += [facts_table(key, {key: model.notes[key]})] if key in model.notes else []
    return tables


def plan_tables(plan: "Plan") -> list[TextTable]:
    facts = {"controller": plan.controller, "model": plan.model.name, "rate_hz": plan.rig.rate}
    facts |= {"trajectory": plan.trajectory and plan.trajectory.name, "settings": plan.described_settings()}
    review = facts_table("Design review", {label: plan.review.get(key) for key, label in _REVIEW.items()})
    return [table for table in (facts_table("Plan", facts), review) if table.rows]


def checkup_tables(found: dict[str, Any]) -> list[TextTable]:
    unit, (fine, scale) = found["unit"], units.error_unit(found["unit"])
    header = ["command", "wiring", "sign", f"{unit}/V on each sensor", f"at neutral, {unit}", f"noise, {fine} rms"]
    rows = [
        [
            *(axis["axis"], axis["wiring"], "reversed" if axis["sign"] < 0 else "normal"),
            " ".join(f"{gain:+.4f}" for gain in axis["on_each_sensor"]),
            *(figure(axis["at_neutral"], 3), figure(scale * axis["noise_rms"], 3)),
        ]
        for axis in found["axes"]
    ]
    timing = {
        "read and write, µs (median, p99)": [round(found[key], 1) for key in ("io_median_us", "io_p99_us")],
        f"deadlines missed at {found['rate_hz']:g} Hz, %": round(100 * found["missed_share"], 2),
        "highest rate held, of those tried, Hz": found["highest_rate_held_hz"] or "none",
    }
    note = "A reversed sign is fine: identification finds it. Small moves show less than the full gain."
    return [
        TextTable("Bench (simulated)" if found["simulated"] else "Bench", header, rows, note),
        facts_table("Timing", timing),
    ]
