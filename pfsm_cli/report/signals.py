"""A run's signals as the figures and plots need them, in pieces that keep memory bounded."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pfsm_cli import units
from pfsm_cli.arrays import Array
from pfsm_cli.files.artifact import read_artifact
from pfsm_cli.rig import Rig
from pfsm_cli.runs.metrics import is_scored
from pfsm_cli.runs.outcomes import BLOCKED
from pfsm_cli.runs.run import Run
from pfsm_cli.runs.ticks import ticks_of

if TYPE_CHECKING:
    from pfsm_cli.control.plan import Plan

_LEAD_IN = 4096  # rows before a stretch, in which the model's state forgets that it started from rest
_LONGEST_GAP = 16  # missed ticks that are filled in; a longer stall is cut out


class ErrorUnits(NamedTuple):
    """For each sensor: the unit in which its errors are shown, and the factor that converts to it."""

    names: tuple[str, ...]
    scales: Array


class Stretch(NamedTuple):
    """Evenly sampled, each of shape (ticks, sensors). `reference` is zero in open loop."""

    reference: Array
    angle: Array
    modelled: Array | None  # what the plan's model makes of the recorded voltage


def error_units(rig: Rig) -> ErrorUnits:
    names, scales = zip(*map(units.error_unit, rig.sensor_units), strict=True)
    return ErrorUnits(names, np.array(scales))


def stored_plan(run: Run) -> "Plan | None":
    """The plan in a run's file. Open-loop runs have none, and nor have those of format 1, or logs."""
    from pfsm_cli.control.plan import get_plan

    if run.is_log:
        return None
    with read_artifact(run.name, "run") as node:
        return get_plan(node.node("plan")) if node.has("plan") else None


def errors(run: Run, rows: slice) -> Array:
    """Reference less reading, in the `error_units`; NaN while the beam was blocked."""
    values = error_units(run.rig).scales * (run.read("reference", rows) - run.read("angle", rows))
    values[run.read("outcome", rows) == BLOCKED] = np.nan
    return values


def scored_errors(run: Run, skip: float) -> Iterator[Array]:
    for rows in run.blocks():
        if (scored := is_scored(run, rows, skip)).any():
            yield errors(run, rows)[scored]


def _modelled(plan: "Plan", rig: Rig, voltage: Array) -> Array:
    from pfsm_cli.identification.free_run import predict
    from pfsm_cli.model.mirror import in_unit

    model = in_unit(plan.model, rig.sensor_units)
    if not model.rate:  # `predict` adds half a sample; the plan was made for its rig's latency
        model = replace(model, delay=model.delay + plan.rig.latency - 0.5 / rig.rate)
    return predict(model, voltage, rig.rate)


def stretch(run: Run, rows: slice, skip: float, plan: "Plan | None") -> Stretch:
    """The scored ones of these rows. Through a missed tick the voltage was held, and the reading is interpolated."""
    led_in = slice(max(rows.start - _LEAD_IN, 0), rows.stop)
    ticks = ticks_of(run, led_in, _LONGEST_GAP)
    latest = ticks.latest_rows
    wanted = (latest >= rows.start - led_in.start) & is_scored(run, led_in, skip)[latest]

    def filled(name: str) -> Array:
        return ticks.interpolated(run.read(name, led_in))[wanted]

    angle = filled("angle")
    return Stretch(
        reference=filled("reference") if "reference" in run.data else np.zeros_like(angle),
        angle=angle,
        modelled=_modelled(plan, run.rig, run.read("voltage", led_in)[latest])[wanted] if plan else None,
    )
