"""The smoothing filter of repetitive control: as near to one as model error allows, at each frequency."""

import numpy as np
from scipy import optimize

from pfsm_cli.arrays import Array
from pfsm_cli.control.mpc.learning import GAIN
from pfsm_cli.design.closed_loop import Plants, Responses
from pfsm_cli.model.linear import norms

_HALF_LENGTH = 16
_MOST = 0.995  # the rest leaks away, so that nothing can pile up
_CONTRACTION = 0.98  # per period, for the worst plant


def smoothing_filter(plants: Plants, responses: Responses) -> Array:
    """Zero-phase FIR taps Q with |Q| ‖I - GAIN T‖ < 1 for the tracking response T of every stressed plant."""
    identity = np.eye(responses.tracking.shape[-1])
    growth = norms(identity - GAIN * responses.tracking).max(axis=0)
    voltage = np.linalg.pinv(plants.gains[0]) @ responses.tracking[0]
    unknown = GAIN * norms(responses.sensitivity[0]) * plants.uncertainty * norms(voltage)
    growth = np.maximum(growth, norms(identity - GAIN * responses.tracking[0]) + unknown)
    known = plants.frequencies / plants.rate
    cycles = np.unique(np.r_[known, np.linspace(0, 0.5, 400)])
    bound = np.minimum(_MOST, _CONTRACTION / np.interp(cycles, known, growth))
    gains = np.cos(2 * np.pi * np.outer(cycles, np.arange(_HALF_LENGTH + 1)))
    worth = np.gradient(cycles) / (cycles + 0.02) ** 2  # a reference's harmonics fall with frequency
    half = optimize.linprog(-worth @ gains, np.vstack([gains, -gains]), np.r_[bound, bound], bounds=(None, None)).x
    return np.r_[half[:0:-1] / 2, half[0], half[1:] / 2]
