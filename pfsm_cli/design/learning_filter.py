"""The smoothing filter of repetitive control: as near to one as model error allows, at each frequency."""

import numpy as np
from scipy import optimize

from pfsm_cli.arrays import Array
from pfsm_cli.control.mpc.learning import GAIN
from pfsm_cli.control.mpc.linear_form import LinearForm
from pfsm_cli.design.closed_loop import Plants
from pfsm_cli.model.linear import norms
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig

_HALF_LENGTH = 16
_MOST = 0.995  # the rest leaks away, so that nothing can pile up
_LATENCY_MARGIN = 0.08  # samples. More would cost accuracy on every mirror; past it, the learner holds itself back
_CATCHABLE = 1.3  # growth per period, at the full latency margin, that the learner stops in time
_CONTRACTION = 0.995  # per period, for the worst plant


def smoothing_filter(form: LinearForm, model: Model, rig: Rig) -> Array:
    """Zero-phase FIR taps Q with |Q| ‖I - GAIN T‖ < 1 for the tracking response T of every stressed plant."""
    plants = Plants(model, rig, _LATENCY_MARGIN)
    responses, identity = plants.close(form), np.eye(rig.axes)
    growth = norms(identity - GAIN * responses.tracking).max(axis=0)
    voltage = np.linalg.pinv(plants.gains[0]) @ responses.tracking[0]
    unknown = GAIN * norms(responses.sensitivity[0]) * plants.uncertainty * norms(voltage)
    growth = np.maximum(growth, norms(identity - GAIN * responses.tracking[0]) + unknown)
    extremes = Plants(model, rig).close(form).tracking
    growth = np.maximum(growth, norms(identity - GAIN * extremes).max(axis=0) / _CATCHABLE)
    known = plants.frequencies / plants.rate
    cycles = np.unique(np.r_[known, np.linspace(0, 0.5, 400)])
    bound = np.minimum(_MOST, _CONTRACTION / np.interp(cycles, known, growth))
    gains = np.cos(2 * np.pi * np.outer(cycles, np.arange(_HALF_LENGTH + 1)))
    worth = np.gradient(cycles) / (cycles + 0.02) ** 2  # a reference's harmonics fall with frequency
    half = optimize.linprog(-worth @ gains, np.vstack([gains, -gains]), np.r_[bound, bound], bounds=(None, None)).x
    return np.r_[half[:0:-1] / 2, half[0], half[1:] / 2]
