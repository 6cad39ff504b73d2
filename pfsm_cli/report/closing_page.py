"""The page with which `commission` ends: what was found, how far to trust it, and what limits the bench."""

from pfsm_cli import units
from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.notes import Commissioning, Diagnosis
from pfsm_cli.report.resonances import resonance_facts
from pfsm_cli.report.text_table import TextTable, facts_table, figure

_MOST_RESONANCES = 6


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _each_output(model: Model, values: Array, prefix: str = "") -> str:
    named = zip(axis_names(model.outputs), values, model.output_units, strict=True)
    return ", ".join(f"{name} {prefix}{figure(value, 2)} {unit}" for name, value, unit in named)


def _each_error(model: Model, values: Array) -> str:
    named = zip(axis_names(model.outputs), values, map(units.error_unit, model.output_units), strict=True)
    return ", ".join(f"{name} {figure(scale * value, 2)} {unit}" for name, value, (unit, scale) in named)


def _each_share(shares: list[float]) -> str:
    return ", ".join(f"{name} {100 * share:.1f} %" for name, share in zip(axis_names(len(shares)), shares, strict=True))


def _resonances(model: Model) -> str:
    lines = [
        f"{figure(each['frequency_hz'], 3)} Hz on {each['output']}, damping {figure(100 * each['damping'], 2)} %"
        for each in resonance_facts(model)["resonances"]
    ]
    if len(lines) > _MOST_RESONANCES:
        lines[_MOST_RESONANCES - 1 :] = [f"and {len(lines) - _MOST_RESONANCES + 1} more, which `pfsm show` lists"]
    return "\n".join(lines) or "none"


def _found(model: Model, notes: Commissioning, diagnosis: Diagnosis, half_range: Array) -> TextTable:
    wiring = f"{_count(model.inputs, 'actuator')}, {_count(model.outputs, 'sensor')}"
    if notes["rotation_deg"] is not None:
        wiring += f", {'mirrored and ' * bool(notes['mirrored'])}turned by {round(notes['rotation_deg'])}°"
    levels = zip(axis_names(model.outputs), notes["saturation"], half_range, model.output_units, strict=True)
    saturation = [f"{name} at ±{figure(level * half, 2)} {unit}" for name, level, half, unit in levels if level]
    disturbance = (
        _each_error(model, half_range * notes["disturbance_rms"])
        if any(notes["disturbance_rms"])
        else "below the noise"
    )
    if diagnosis["lines_hz"] and any(notes["disturbance_rms"]):
        disturbance += f"; lines at {', '.join(figure(line, 3) for line in diagnosis['lines_hz'])} Hz"
    facts = {
        "wiring": wiring,
        "sensor saturation": ", ".join(saturation) or "none seen",
        "hysteresis": ", ".join(dict.fromkeys(operator.kind for operator in model.hysteresis)),
        "resonances": _resonances(model),
        "noise, rms": _each_error(model, model.noise),
        "disturbance, rms": disturbance,
        "model": f"{model.order} states at {model.rate:g} Hz",
    }
    title = "What was found (simulated)" if notes["simulated"] else "What was found"
    return facts_table(title, facts)._replace(note="A resonance above half the rate appears at its alias.")


def _trust(model: Model, notes: Commissioning, diagnosis: Diagnosis, half_range: Array) -> TextTable:
    facts = {
        "error on a fresh record": _each_share(model.notes["fit"]["validation"]),
        "the model's own error": _each_share(diagnosis["model_error"]),
        "measured over": _each_output(model, half_range * notes["measured_range"], "±"),
        "verdict": diagnosis["warning"] or "good within that range",
    }
    note = "Rms errors of a free run, over the motion. The model's own leaves out the noise and the disturbance."
    return facts_table("How far to trust it", facts)._replace(note=note)


def bottleneck_table(model: Model) -> TextTable:
    notes: Commissioning = model.notes["commissioning"]
    rows = [[str(each["quality"]), str(each["cause"]), str(each["words"])] for each in notes["bottlenecks"]]
    note = f"Estimates from the model. Each step's files are in {notes['folder']}."
    return TextTable("What limits this bench", ["its", "is limited by", ""], rows, note)


def closing_tables(model: Model) -> list[TextTable]:
    """For a model that `commission` has just made."""
    assert model.rig
    found = model, model.notes["commissioning"], model.notes["diagnosis"], model.rig.half_range
    return [_found(*found), _trust(*found), bottleneck_table(model)]
