"""The table at the top of the header: what the controller assumes of its bench, and needs of its target."""

import hashlib
from pathlib import Path

import numpy as np

from pfsm_cli.control.plan import Plan
from pfsm_cli.export.c.budget import Operations
from pfsm_cli.export.c.controller import Exported
from pfsm_cli.export.c.template import comment_text
from pfsm_cli.files.artifact import file_hash, to_json
from pfsm_cli.rig import LATENCY_MARGIN, Rig

Facts = list[tuple[str, str]]  # a label, or none to go on from the line above, and a line


def _content_hash(plan: Plan) -> str:
    hysteresis = [vars(operator) for operator in plan.model.hysteresis]
    digest = hashlib.sha256(to_json([plan.described_settings(), plan.rig.describe(), hysteresis]).encode())
    for name in sorted(plan.tables):
        digest.update(np.asarray(plan.tables[name], dtype="<f8").tobytes())
    return digest.hexdigest()


def plan_facts(plan: Plan, path: Path | None, controller: Exported, period: float | None) -> Facts:
    facts = [("Plan", f"{plan.controller}, for the model {comment_text(plan.model.name)}")]
    if controller.learning:
        facts.append(("", f"it learns a reference whose period is {period:.9g} ticks, and no other"))
    if controller.adaptation:
        facts.append(("", "its feedback adapts to the disturbance"))
    if controller.extrapolator:
        facts.append(("", "it is given the present reference alone, and predicts the rest"))
    hashed = f"the file {comment_text(path.name)}" if path else "its settings, rig, hysteresis and tables"
    return [*facts, ("SHA-256", file_hash(path) if path else _content_hash(plan)), ("", f"of {hashed}")]


def rig_facts(rig: Rig) -> Facts:
    margin = 1e3 * LATENCY_MARGIN / rig.rate
    facts = [
        ("Rate", f"{rig.rate:g} Hz"),
        ("Latency", f"{1e3 * rig.latency:g} ms +- {margin:g}, from taking a reading until its command takes effect"),
    ]
    if rig.placeholder:
        facts.append(("Wiring", "MADE UP, as the plan was compiled without a rig"))
    for index, (unit, (first, last)) in enumerate(zip(rig.sensor_units, rig.sensor.angles, strict=True)):
        limits = "{:g} to {:g}".format(*rig.angle_limits[:, index])
        raw = "{:g} to {:g} ".format(*rig.raw_range[:, index]) + ("pixels" if rig.sensor.pixels else "V")
        scale = f"{raw} for {first:g} to {last:g} {comment_text(unit)}"
        facts.append((f"Sensor {index}", f"{scale}; its reference has that unit, and is held within {limits}"))
    if intensity := rig.sensor.intensity:
        facts.append(("Intensity", f"the last input; below {intensity.least:g} V the beam is blocked"))
        if intensity.normalise:
            facts.append(
                (
                    "",
                    f"give the sensors undivided: they are multiplied by {intensity.normalise:g} V over it",
                )
            )
    ranges = "{:g} to {:g} V, for {:g} to {:g} V on the piezo".format(*rig.command_range, *rig.voltage_range)
    return [*facts, ("Commands", f"{ranges}; neutral is {rig.command.neutral:g} V, and parked {rig.command.park:g} V")]


def target_facts(state_bytes: int, table_bytes: int, operations: Operations) -> Facts:
    return [
        ("Memory", f"{state_bytes} bytes of state, and {table_bytes} bytes of constant tables besides the code"),
        ("Operations", f"about {operations.free} in a tick while no limit acts; a multiply-add counts as one"),
        ("", f"at most {operations.worst} in the worst case, with every loop run to its bound"),
    ]


def as_comment(facts: Facts) -> str:
    return "\n".join(f" *   {label:12}{line}" for label, line in facts)
