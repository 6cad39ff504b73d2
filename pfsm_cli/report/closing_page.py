"""The page with which `commission` ends: what was found, how far to trust it, and what limits the bench."""

from pfsm_cli import units
from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.notes import Commissioning, Diagnosis
from pfsm_cli.report.resonances import aliasing_note, resonance_facts
from pfsm_cli.report.text_table import TextTable, facts_table, figure

_MOST_RESONANCES = 6
_DROWNED = 0.2  # error on a fresh record
_VISIBLE_RIPPLE = 0.01  # relative rms; more than the readings of a good loop show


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
        f"{figure(each['frequency_hz'], 4)} Hz on {each['output']}, damping {figure(100 * each['damping'], 2)} %"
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
    note = aliasing_note(model).replace("One", "A resonance")
    seen_to = max(notes["measured_at_hz"]) / 2
    if not note and any(each["frequency_hz"] > seen_to for each in resonance_facts(model)["resonances"]):
        note = f"Resonances above {seen_to:g} Hz are told from their aliases; a weak one may be misplaced."
    return facts_table(title, facts)._replace(note=note)


def _verdict(notes: Commissioning) -> str:
    if "this_rate" not in notes:
        return "good at the readings, within that range; the motion between them is unknown"
    if notes["this_rate"]["ripple"] > _VISIBLE_RIPPLE:
        return "good within that range, but at this rate the beam has intersample ripple"
    return "good within that range"


def _rates(model: Model, notes: Commissioning) -> TextTable:
    measured = f"Measured at {' and '.join(f'{rate:g}' for rate in notes['measured_at_hz'])} Hz."
    if "this_rate" not in notes:
        why = "The true resonances are unknown, so `compile` must allow for every alias"
        facts = {"this one": f"{model.rate:g} Hz"}
        return facts_table("The rate", facts)._replace(note=f"{measured} {why} (limits.resonance).")
    this, best = notes["this_rate"], notes["best_rate"]
    rates = {"this one": this} if best["rate_hz"] == this["rate_hz"] else {"this one": this, "--rate auto": best}
    rows = [
        [name, f"{each['rate_hz']:g}", figure(each["ripple"], 2), figure(1e3 * each["lag_s"], 2)]
        for name, each in rates.items()
    ]
    ripple = f"RMSE between the readings, {this['sine_hz']:g} Hz sine"
    note = f"{measured} Estimates from the model, with each resonance at its worst within the margin."
    return TextTable("The rate", ["", "Hz", ripple, "lag, ms"], rows, note)


def _trust(model: Model, notes: Commissioning, diagnosis: Diagnosis, half_range: Array) -> TextTable:
    facts = {
        "error on a fresh record": _each_share(model.notes["fit"]["validation"]),
        "the model's own error": _each_share(diagnosis["model_error"]),
        "measured over": _each_output(model, half_range * notes["measured_range"], "±"),
        "verdict": diagnosis["warning"] or _verdict(notes),
    }
    note = "Rms errors of a free run, over the motion. The model's own leaves out the noise and the disturbance."
    if max(model.notes["fit"]["validation"]) > _DROWNED:
        note += " Under this much of those, its own error can be some percent more than shows."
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
    return [_found(*found), _trust(*found), _rates(*found[:2]), bottleneck_table(model)]
