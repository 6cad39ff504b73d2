"""As an engineer would tune it: notch the resonances, feed the reference forward, and then search the gains."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from pfsm_cli import maxima
from pfsm_cli.arrays import Array
from pfsm_cli.control.plan import Plan
from pfsm_cli.control.settings import Brief, TuningRange, rounded
from pfsm_cli.controllers.pid.settings import PidSettings, notch_filters
from pfsm_cli.design.closed_loop import frequency_grid
from pfsm_cli.design.tuning import tuned
from pfsm_cli.model.linear import StateSpace
from pfsm_cli.model.sampling import sample_exactly

_MOST_NOTCHES = 3  # on an axis
_PEAK = 1.5  # over the static gain; a lower one is left alone
_WIDTH = 0.5  # the damping of a notch's poles. A lone mode's is a half over its peak, so the zeros then cancel it
_LAG_AT = 1 / 40  # of the rate: the frequency at which the lead makes up for the lag


def _quadratic(angle: float, damping: float) -> Array:
    """In z, with the roots of a mode at `angle` rad per tick."""
    root = np.exp(angle * (-damping + 1j * np.sqrt(1 - damping**2)))
    return np.array([1, -2 * root.real, abs(root) ** 2])


def _notches(decoupled: StateSpace, rate: float) -> Array:
    """On each axis, the highest peak is flattened, and then the highest that is left."""
    frequencies = frequency_grid(decoupled.poles(), rate)
    z = np.exp(2j * np.pi * frequencies / rate)
    sections = np.tile([1.0, 0, 0], (decoupled.inputs, _MOST_NOTCHES, 2, 1))
    for own, gains in zip(sections, np.linalg.norm(decoupled.response(frequencies), axis=1).T, strict=True):
        for section in own:
            if gains.max() > _PEAK:
                angle = np.angle(z[gains.argmax()])
                zeros, poles = _quadratic(angle, _WIDTH / gains.max()), _quadratic(angle, _WIDTH)
                section[:] = zeros * poles.sum() / zeros.sum(), poles
                gains = gains * np.abs(np.polyval(section[0], z) / np.polyval(section[1], z))
    return sections


def _lead(notched: StateSpace, rate: float) -> float:
    """Ticks from a demand to its reading, the mean over the axes."""
    frequencies = rate * np.linspace(0, _LAG_AT, 50)[1:]
    phase = np.unwrap(np.angle(np.einsum("fii->f", notched.response(frequencies))))[-1]
    return rounded(float(np.clip(1 - phase / (2 * np.pi * _LAG_AT), 0, maxima.HORIZON.most)))


def _with(plan: Plan, **settings: Any) -> Plan:
    return replace(plan, settings=replace(plan.settings, **settings))


def design(draft: Plan, brief: Brief) -> Plan:
    """Gains that are given were meant for a plain PID, so with any of those the rest must be asked for."""
    given, model, rig = cast(PidSettings, draft.settings), draft.model, draft.rig
    is_plain = any(gain is not None for gain in (given.kp, given.ki, given.kd))
    draft = _with(draft, notch=not is_plain) if given.notch is None else draft
    feedforward = 0.0 if is_plain and given.feedforward is None else given.feedforward

    scale = model.output_scale()
    to_volts = StateSpace.static(np.linalg.pinv(model.static_gain()) * scale, 1 / rig.rate)
    plant = to_volts.then(sample_exactly(model, rig.rate, rig.latency)).scaled(1 / scale)
    if cast(PidSettings, draft.settings).notch:
        draft = replace(draft, tables={"notches": _notches(plant, rig.rate)})
        plant = notch_filters(draft.tables["notches"], 1 / rig.rate).then(plant)
    if given.lead is None:
        draft = _with(draft, lead=0.0 if feedforward == 0 else _lead(plant, rig.rate))

    plan = tuned(_with(draft, feedforward=1.0 if feedforward is None else feedforward), keeps_margin=given.margin)
    ranges: dict[str, TuningRange] = {}  # hysteresis changes both of these
    if feedforward is None:
        ranges["feedforward"] = TuningRange(1.0, 0.5, 2.0)
    if given.lead is None and (lead := cast(PidSettings, plan.settings).lead):
        ranges["lead"] = TuningRange(lead, lead / 2, min(2 * lead, maxima.HORIZON.most))
    return tuned(plan, replace, False, **ranges)
