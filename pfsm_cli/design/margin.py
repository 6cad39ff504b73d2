"""The robustness margin, which every tuned feedback loop keeps. perturbed_plants.py has the plants to keep it on."""

import numpy as np

from pfsm_cli.control.linear_form import LinearForm
from pfsm_cli.design.closed_loop import NOMINAL, STABLE_RADIUS, Plants, Responses
from pfsm_cli.model.linear import norms

NOMINAL_PEAK = 1.7  # of the sensitivity, on the model
PERTURBED_PEAK = 3.0  # the same with gain, latency or resonances off
ERROR_GAIN = 0.6  # loop gain through the model's measured error

NOT_KEPT = "no tuning keeps the robustness margin; this is the nearest. A better model would help."


def violation(plants: Plants, form: LinearForm, responses: Responses) -> float:
    """The worst of the three figures over its bound: at most one if the margin is kept.

    Infinite for a loop that looks fine by frequency, but is unstable on one of the plants.
    """
    peaks = norms(responses.sensitivity).max(axis=1)
    worst = max(peaks[NOMINAL] / NOMINAL_PEAK, peaks.max() / PERTURBED_PEAK, plants.error_gain(responses) / ERROR_GAIN)
    if worst <= 1 and max(plants.pole_radii(form)) >= STABLE_RADIUS:
        return np.inf
    return float(worst)
