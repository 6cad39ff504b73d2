"""Tunes an MPC whose observer corrects the model's state: the most accurate rho and bandwidth that keep the margin.

For each rho, from the least upwards, bisection finds the widest bandwidth within the margin. The search ends when two
larger rhos in a row have brought nothing. If no trial keeps the margin, it takes the one that comes nearest.
"""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pfsm_cli.control.settings import rounded
from pfsm_cli.controllers.mpc.settings import MpcSettings
from pfsm_cli.controllers.mpc.tracking_design import Planner, choose_tail, rho_choices
from pfsm_cli.design import margin
from pfsm_cli.design.closed_loop import NOMINAL, Plants, Responses
from pfsm_cli.model.linear import norms

log = logging.getLogger(__name__)

_BANDWIDTHS = np.geomspace(5e-4, 0.15, 16)  # over the rate
_DRIFT = 0.1  # of the bandwidth
_TRACKED_FROM, _TRACKED_TO = 0.004, 0.11  # the band in which accuracy is judged, over the rate
_LEAST_MODEL_ERROR = 0.015  # what hysteresis leaves, however good the fit
_LEFT_BY_LEARNING = 0.2  # of the model's error
_PATIENCE = 2  # rhos that may bring nothing


class _Trial(NamedTuple):
    violation: float  # 1 if the margin is kept
    error: float
    settings: MpcSettings

    @property
    def keeps_margin(self) -> bool:
        return self.violation <= 1


def _best(trials: list[_Trial]) -> _Trial:
    return min(trials, key=lambda trial: (trial.violation, trial.error))


def _expected_error(plants: Plants, responses: Responses, noise: float, learning: bool) -> float:
    """The geometric mean over the band of the relative error on a sine.

    It has three parts: what the controller does not pass, the model's error, and the sensor's noise. Learning removes
    most of the second, but only at frequencies that the controller passes, which includes a triangle's harmonics.
    """
    cycles = plants.frequencies / plants.rate
    widths = 2 * np.gradient(cycles)
    sensitivity = responses.sensitivity[NOMINAL]
    identity = np.eye(sensitivity.shape[-1])
    not_passed = norms(identity - responses.tracking[NOMINAL]) ** 2
    relative_uncertainty = plants.uncertainty / (norms(plants.gains[NOMINAL]) + 1e-300)
    from_model = (norms(sensitivity) * np.hypot(relative_uncertainty, _LEAST_MODEL_ERROR)) ** 2
    from_noise = noise**2 * (1 + widths @ norms(identity - sensitivity) ** 2)
    if learning:
        harmonics = np.minimum(_TRACKED_TO / cycles, 1) ** 2
        not_passed = widths @ (not_passed * harmonics**2)
        from_model = from_model * _LEFT_BY_LEARNING**2
    tracked = (cycles >= _TRACKED_FROM) & (cycles <= _TRACKED_TO)
    errors = np.sqrt(not_passed + from_model + from_noise)[tracked]
    return float(np.exp(np.average(np.log(errors), weights=np.gradient(np.log(cycles[tracked])))))


def _candidates(settings: MpcSettings, rate: float) -> list[MpcSettings]:
    """By rising bandwidth."""
    bandwidths = [rounded(hz) for hz in rate * _BANDWIDTHS] if settings.bandwidth is None else [settings.bandwidth]
    return [
        replace(settings, bandwidth=hz, drift=rounded(_DRIFT * hz) if settings.drift is None else settings.drift)
        for hz in bandwidths
    ]


def _widest(candidates: list[MpcSettings], planner: Planner, plants: Plants, noise: float) -> _Trial:
    """The best of those that bisection meets on its way to the widest bandwidth within the margin."""
    trials = []
    low, high = 0, len(candidates) - 1
    while low <= high:
        middle = (low + high) // 2
        settings = candidates[middle]
        form = planner.form(settings)
        responses = plants.close(form)
        violation = max(margin.violation(plants, form, responses), 1.0)
        trial = _Trial(violation, _expected_error(plants, responses, noise, settings.learn), settings)
        trials.append(trial)
        if trial.keeps_margin:
            low = middle + 1
        else:
            high = middle - 1
    return _best(trials)


def tune_observer(settings: MpcSettings, planner: Planner, plants: Plants, noise: float) -> MpcSettings:
    """`noise` is the sensor's rms over that of a usual sine."""
    trials: list[_Trial] = []
    for rho in rho_choices(settings, planner):
        with_rho = replace(settings, rho=rho)
        if settings.tail is None:
            with_rho = replace(with_rho, tail=choose_tail(with_rho, planner).steps)
        candidates = _candidates(with_rho, plants.rate)
        if settings.rho is not None and settings.bandwidth is not None:
            return candidates[0]
        trials.append(_widest(candidates, planner, plants, noise))
        leader = _best(trials)
        if leader.keeps_margin and all(trial is not leader for trial in trials[-_PATIENCE:]):
            break
    best = _best(trials)
    if not best.keeps_margin:
        log.warning(margin.NOT_KEPT)
    return best.settings
