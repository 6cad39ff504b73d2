"""Chooses the MPC's open settings.

With the default observer, the disturbance predictor, tracking and feedback are tuned apart. This file then chooses only
how a known reference is followed: the horizon, the tail and rho. Rho is as small as the mirror's zeros allow, since the
margin is the prediction filter's business (predictor_design.py). With any other observer rho shapes the feedback
too, and observer_tuning.py searches it together with the observer's bandwidth.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pfsm_cli import maxima
from pfsm_cli.control.linear_form import LinearForm
from pfsm_cli.control.settings import Tables, rounded
from pfsm_cli.controllers.mpc.condense import Weights, condense
from pfsm_cli.controllers.mpc.observer import make_observer
from pfsm_cli.controllers.mpc.settings import MpcSettings
from pfsm_cli.controllers.mpc.unconstrained import planner_form
from pfsm_cli.design.closed_loop import (
    STABLE_RADIUS,
    controller_response,
    frequency_grid,
    pole_radius,
    steady_frequency,
)
from pfsm_cli.errors import InputError
from pfsm_cli.model.linear import StateSpace, norms
from pfsm_cli.rig import Rig

_RHOS = np.geomspace(3e-4, 3, 9)  # over the static gain squared; the least costs 0.01 % at a tenth of the rate
_COSTLY_RHO = 0.02  # likewise; it costs nearly 1 % there
_FAST_RHO = 3e-3  # likewise, at 2 kHz; it costs 0.1 % at 200 Hz, and spreads a step over a third of a millisecond
_FREE_MOVES = 4  # steps of horizon past the delay
_RESPONDS = 0.02  # of the impulse response's peak; the delay ends where it first passes this
_TAILS = (6, 12, 20, 32, 48, 64)
_MOST_BOOST = 20.0  # the voltage for a sine, over that for a steady angle; more would be spent on inverting a zero
_OUT_OF_VIEW = 0.003  # weight of the last targets in the first move, over the largest, at which they no longer matter


class Planner(NamedTuple):
    """All that turns settings into an MPC."""

    system: StateSpace  # the model as the controller sees it
    weights: Weights
    gain: float  # its static gain's norm

    def tables(self, settings: MpcSettings) -> Tables:
        return condense(make_observer(self.system, settings), settings, self.weights, limit_slew=False).tables

    def form(self, settings: MpcSettings) -> LinearForm:
        return planner_form(self.tables(settings), self.system.period)


class Tail(NamedTuple):
    steps: int
    suffices: bool


def with_observer(settings: MpcSettings, has_jitter: bool) -> MpcSettings:
    """The observer is the predictor, unless a setting is given that only another one has."""
    needs_another = settings.bandwidth is not None or settings.drift is not None or settings.ki > 0
    observer = settings.observer or ("disturbance" if needs_another or settings.state == "nmss" else "forecast")
    if observer == "forecast" and (settings.ki or settings.state == "nmss"):
        raise InputError(
            "the predictor works with neither --ki nor --state nmss; leave them out, or the observer open."
        )
    if observer != "forecast" and (settings.adapt or has_jitter):
        raise InputError(
            f"--adapt and --jitter need the disturbance predictor, but these settings give the '{observer}' observer; "
            "use --controller mpc, and leave out observer, bandwidth, drift, --ki and --state nmss."
        )
    settings = replace(settings, observer=observer)
    if observer == "disturbance" and settings.state != "nmss":
        return settings
    return replace(settings, bandwidth=settings.bandwidth or 1.0, drift=settings.drift or 0.0)  # unused, but stored


def with_horizon(settings: MpcSettings, system: StateSpace) -> MpcSettings:
    if settings.horizon is not None:
        return settings
    sizes = norms(system.impulse_response(maxima.DELAY.most + 2))
    delay = int(np.argmax(sizes > _RESPONDS * sizes.max()))
    return replace(settings, horizon=min(delay + _FREE_MOVES, maxima.HORIZON.most))


def rho_choices(settings: MpcSettings, planner: Planner) -> list[float]:
    """Rising. A fast loop gets more: to follow a step within its tick, it would ask for what no amplifier gives, and
    leave the mirror ringing. The same smoothing in seconds takes a rho that grows with the square of the rate."""
    if settings.rho is not None:
        return [settings.rho]
    speed = 1 / (Rig.rate * (planner.system.period or 1))
    least = _RHOS[0] + _FAST_RHO * max(speed**2 - 1, 0)
    return [rounded(rho) for rho in planner.gain**2 * _RHOS * least / _RHOS[0]]


def choose_tail(settings: MpcSettings, planner: Planner) -> Tail:
    """The shortest with which the last targets in view no longer matter to the present move.

    That also seems so when a short view lets the controller cancel a zero outside the unit circle, so the loop must be
    stable as well. A tail that the settings give is only checked for that.
    """
    for steps in _TAILS if settings.tail is None else [settings.tail]:
        form = planner.form(replace(settings, tail=steps, preview=True, bandwidth=1.0, drift=0.0))
        weights = np.abs(form.from_targets[:, -planner.system.inputs :]).max(axis=(1, 2))
        sees_enough = settings.tail is not None or weights[-3:].max() < _OUT_OF_VIEW * weights.max()
        if sees_enough and pole_radius(planner.system, form) < STABLE_RADIUS:
            return Tail(steps, suffices=True)
    return Tail(steps, suffices=False)


def _boost(form: LinearForm) -> float:
    """The largest gain from a held target to the voltage, over that at low frequency."""
    rate = 1 / (form.feedback.period or 1)
    frequencies = frequency_grid(form.feedback.poles(), rate)
    gains = norms(controller_response(form, frequencies).from_held_targets)
    return float(gains.max() / np.interp(steady_frequency(rate), frequencies, gains))


def tune_tracking(settings: MpcSettings, planner: Planner) -> MpcSettings:
    """The least rho with a moderate boost and a tail that suffices. Where there is none, the largest.

    No tail outlasts a zero that lies almost on the unit circle, unless rho is so large that it spoils the tracking.
    So from some rho on, a terminal cost stands in for the rest of the tail.
    """
    for rho in rho_choices(settings, planner):
        tail = choose_tail(replace(settings, rho=rho), planner)
        is_costly = settings.rho is not None or rho > _COSTLY_RHO * planner.gain**2
        terminal = settings.terminal or (is_costly and not tail.suffices)
        tuned = replace(settings, rho=rho, tail=tail.steps, terminal=terminal)
        if (tail.suffices or terminal) and _boost(planner.form(tuned)) <= _MOST_BOOST:
            break
    return tuned
