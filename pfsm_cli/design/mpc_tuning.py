"""Chooses the MPC's open settings: the most accurate that keep the robustness margin."""

import logging
from dataclasses import replace

import numpy as np

from pfsm_cli import limits
from pfsm_cli.control.linear_form import LinearForm
from pfsm_cli.control.mpc.condense import centring_weight, condense
from pfsm_cli.control.mpc.observer import make_observer
from pfsm_cli.control.mpc.settings import MpcSettings
from pfsm_cli.control.mpc.unconstrained import planner_form
from pfsm_cli.design.closed_loop import STABLE_RADIUS, Plants, Responses, pole_radius
from pfsm_cli.model.linear import StateSpace, norms
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig

log = logging.getLogger(__name__)

# The margin
NOMINAL_PEAK = 1.7  # of the sensitivity
STRESSED_PEAK = 3.0  # the same with gain or latency at the end of its margin
ERROR_GAIN = 0.6

_RHOS = np.geomspace(3e-4, 3, 9)  # over the static gain squared
_BANDWIDTHS = np.geomspace(5e-4, 0.15, 16)  # over the rate
_DRIFT = 0.1  # of the bandwidth
_FREE_MOVES = 4  # steps of horizon past the delay
_TAILS = (6, 12, 20, 32, 48, 64)
_TRACKED = (0.004, 0.11)  # the band in which accuracy is judged, over the rate
_LEAST_MODEL_ERROR = 0.015  # what hysteresis leaves, however good the fit


def _form(system: StateSpace, settings: MpcSettings) -> LinearForm:
    gain = system.response(np.array([1e-3 / (system.period or 1)]))[0].real
    condensed = condense(make_observer(system, settings), settings, centring_weight(gain), limit_slew=False)
    return planner_form(condensed.tables, system.period)


def _horizon(system: StateSpace) -> int:
    sizes = norms(system.impulse_response(limits.DELAY.most + 2))
    return min(int(np.argmax(sizes > 0.02 * sizes.max())) + _FREE_MOVES, limits.HORIZON.most)


def _tail(system: StateSpace, settings: MpcSettings) -> int:
    """Long enough that the last targets in view no longer matter to the present move.

    That also seems so when a short view lets the controller cancel a zero outside the unit circle, which is unstable.
    """
    for tail in _TAILS:
        form = _form(system, replace(settings, tail=tail, preview=True, bandwidth=1.0, drift=0.0))
        weights = np.abs(form.from_targets[:, -system.inputs :]).max(axis=(1, 2))
        if weights[-3:].max() < 0.003 * weights.max() and pole_radius(system, form) < STABLE_RADIUS:
            break
    return tail


class _Tuner:
    def __init__(self, system: StateSpace, plants: Plants, model: Model, rig: Rig) -> None:
        self.system, self.plants = system, plants
        cycles = plants.frequencies / rig.rate
        self.tracked = (cycles >= _TRACKED[0]) & (cycles <= _TRACKED[1])
        self.weights = np.gradient(np.log(cycles[self.tracked]))
        self.widths = 2 * np.gradient(cycles)
        self.harmonics = np.minimum(_TRACKED[1] / cycles, 1) ** 2  # the most that a triangle in the band has
        self.model_error = np.hypot(plants.uncertainty / (norms(plants.gains[0]) + 1e-300), _LEAST_MODEL_ERROR)
        self.noise = float(np.mean(model.noise / rig.half_range)) * 2  # over the rms of a usual sine

    def _overreach(self, form: LinearForm, responses: Responses) -> float:
        """At most one if the margin is kept."""
        peaks = norms(responses.sensitivity).max(axis=1)
        worst = max(
            peaks[0] / NOMINAL_PEAK, peaks.max() / STRESSED_PEAK, self.plants.error_gain(responses) / ERROR_GAIN
        )
        return float(worst if worst > 1 or max(self.plants.pole_radii(form)) < STABLE_RADIUS else np.inf)

    def _expected_error(self, responses: Responses, learning: bool) -> float:
        """The geometric mean over the band of the relative error on a sine.

        Learning removes most of the model's error, but only at frequencies that the controller passes.
        """
        identity, sensitivity = np.eye(self.system.outputs), responses.sensitivity[0]
        noise = self.noise**2 * (1 + self.widths @ norms(identity - sensitivity) ** 2)
        passing, model_error = norms(identity - responses.tracking[0]) ** 2, norms(sensitivity) * self.model_error
        if learning:
            passing, model_error = self.widths @ (passing * self.harmonics**2), 0.2 * model_error
        squares = passing + model_error**2 + noise
        return float(np.exp(np.average(np.log(squares[self.tracked]) / 2, weights=self.weights)))

    def judge(self, settings: MpcSettings) -> tuple[float, float]:
        form = _form(self.system, settings)
        responses = self.plants.close(form)
        return max(self._overreach(form, responses), 1.0), self._expected_error(responses, settings.learn)

    def widest(self, candidates: list[MpcSettings]) -> tuple[tuple[float, float], MpcSettings]:
        """The best of those that bisection meets on its way to the widest bandwidth within the margin."""
        low, high, met = 0, len(candidates) - 1, []
        while low <= high:
            middle = (low + high) // 2
            met.append((self.judge(candidates[middle]), candidates[middle]))
            low, high = (middle + 1, high) if met[-1][0][0] <= 1 else (low, middle - 1)
        return min(met, key=lambda entry: entry[0])


def _or(value: float | None, choices: list[float]) -> list[float]:
    return [float(f"{choice:.3g}") for choice in choices] if value is None else [value]


def tune_mpc(settings: MpcSettings, system: StateSpace, plants: Plants, model: Model, rig: Rig) -> MpcSettings:
    """`settings` with every open one chosen. `system` is the model as the controller sees it."""
    if settings.horizon is None:
        settings = replace(settings, horizon=_horizon(system))
    if settings.observer == "kalman" or settings.state == "nmss":
        settings = replace(settings, bandwidth=settings.bandwidth or 1.0, drift=settings.drift or 0.0)  # unused
    tuner, scale = _Tuner(system, plants, model, rig), np.linalg.norm(model.static_gain(), 2) ** 2
    choosing, results = None in (settings.rho, settings.bandwidth), []
    for rho in _or(settings.rho, list(scale * _RHOS)):
        base = replace(settings, rho=rho)
        if base.tail is None:
            base = replace(base, tail=_tail(system, base))
        candidates = [
            replace(base, bandwidth=bandwidth, drift=_or(settings.drift, [_DRIFT * bandwidth])[0])
            for bandwidth in _or(settings.bandwidth, list(rig.rate * _BANDWIDTHS))
        ]
        if not choosing:
            return candidates[0]
        results.append(tuner.widest(candidates))
        if len(results) > 2 and min(result[0] for result in results[:-2]) < min(
            results[-1][0], results[-2][0], (1.0, np.inf)
        ):
            break
    (overreach, _), best = min(results, key=lambda result: result[0])
    if overreach > 1:
        log.warning("no tuning keeps the robustness margin; this is the nearest. A better model would help.")
    return best
