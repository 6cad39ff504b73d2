"""The `identify` stage: from records to a model, with an account of how good it is."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from pfsm_cli import maxima
from pfsm_cli.files.fields import Fields
from pfsm_cli.identification import quality
from pfsm_cli.identification.dataset import Dataset, check_alike, prepare
from pfsm_cli.identification.diagnosis import diagnose
from pfsm_cli.identification.disturbance import examine
from pfsm_cli.identification.intensity import with_intensity_checked
from pfsm_cli.identification.jumps import with_jumps
from pfsm_cli.identification.records import Record
from pfsm_cli.identification.structure import Found, Request, find_model
from pfsm_cli.model.hysteresis import FAMILIES, KINDS, NoHysteresis
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.notes import Fit
from pfsm_cli.progress import progress_bar

log = logging.getLogger(__name__)

_MOST_CREEP_TERMS = 12


def _request(fields: Fields) -> Request:
    order = fields.integer("order", None, most=maxima.ORDER.most)
    creep = fields.integer("creep", None, most=_MOST_CREEP_TERMS)
    if order is not None and creep is None:
        creep = 0
    kind = fields.text("hysteresis", choices=["auto", *KINDS])
    return Request(
        families=FAMILIES if kind == "auto" else (KINDS[kind],),
        order=order,
        delay=fields.integer("delay", None, most=maxima.DELAY.most),
        creep=creep,
        paths=fields.text("structure", choices=["state-space", "paths"]) == "paths",
    )


def _about_the_usual_neutral(model: Model) -> Model:
    """A step is fitted about the rest before it, from where a controller could go one way only."""
    neutral = np.full(model.inputs, model.rig.neutral_voltage) if model.rig else model.input_range.mean(axis=1)
    return replace(model, neutral=neutral, rest=model.rest + model.static_gain() @ (neutral - model.neutral))


def _warn_of_jumps(data: Dataset) -> None:
    for stretch in data.stretches:
        if stretch.jump:
            log.warning(
                "%s: its level jumps at sample %d, which is taken as a disturbance; look for a knock or a loose mount.",
                *(stretch.name, stretch.jump + 1),
            )


def _assessed(data: Dataset, found: Found, name: str, validate: Sequence[Record], period: int | None) -> Model:
    """The best candidate as a model, with its noise, its disturbance and its errors."""
    model, residuals = quality.model_and_residuals(data, found.best, name)
    linear_model, linear_residuals = quality.model_and_residuals(data, found.linear, name)
    fit = Fit(held_out=quality.held_out(data, residuals), held_out_linear=quality.held_out(data, linear_residuals))
    if len(data.driven) > 1:
        fit["records"] = quality.record_fits(data, residuals)
    if validate:
        fit["validation"] = quality.validation_error(model, validate, period)
        fit["validation_linear"] = quality.validation_error(linear_model, validate, period)

    findings = examine(data, residuals, found.cost.weighting.drifts)
    diagnosis = diagnose(found, residuals, findings, fit)
    model = replace(model, noise=np.sqrt(findings.noise) * data.spread)
    return replace(
        model,
        uncertainty=quality.uncertainty(found.cost, found.best, residuals, findings, model),
        disturbance=quality.disturbance_record(data, residuals) if any(diagnosis["disturbance_rms"]) else None,
        notes={"fit": fit, "diagnosis": diagnosis},
    )


def identify(
    records: Record | Sequence[Record],
    *,
    order: int | None = None,
    hysteresis: str = "auto",
    structure: str = "state-space",
    delay: int | None = None,
    creep: int | None = None,
    period: int | None = None,
    validate: Sequence[Record] = (),
    name: str | None = None,
    progress: bool = False,
) -> Model:
    """Fit a stable, invertible, discrete Hammerstein model. What is left as None is found from the data.

    `order` is the states in all, `creep` the terms per input among them (none if only `order` is given), and
    `delay` and `period` are in samples. `notes["fit"]` of the result has the errors on unseen data, and
    `notes["diagnosis"]` what they are made of. A record of the bench at rest may be among `records`.
    """
    records = [records] if isinstance(records, Record) else list(records)
    given = {"order": order, "hysteresis": hysteresis, "structure": structure, "delay": delay, "creep": creep}
    fields = Fields({**given, "period": period, "records": records}, "identify", None)
    fields.items("records")
    period = fields.integer("period", None, least=2)
    request = _request(fields)
    check_alike([*records, *validate])
    data = prepare(records, period)
    if data.is_step and hysteresis == "auto":  # one step shows none
        request = replace(request, families=(NoHysteresis,))
    if request.order is not None and request.creep:
        creep_states = request.creep * data.inputs
        if request.order < creep_states:
            fields.reject("order", f"it counts the {creep_states} states of creep too: raise it")
        request = replace(request, order=request.order - creep_states)

    # One thread is as quick at these sizes, and gives the same model on every machine.
    with threadpool_limits(1), np.errstate(over="ignore", invalid="ignore"):
        with progress_bar("fitting", progress) as show:
            found = find_model(data, request, show)
            if marked := with_jumps(data, found.best.residuals(data)):
                data, found = marked, find_model(marked, request, show)
                _warn_of_jumps(data)
        model = _assessed(data, found, name or Path(data.driven[0].name).stem, validate, period)
    model = with_intensity_checked(model, [*records, *validate])
    if data.is_step:
        model = _about_the_usual_neutral(model)
    if model.poor_fit:
        log.warning("%s", model.poor_fit)
    return model
