"""The Q-filters of repetitive control: as near to one as model error allows, at each frequency."""

import numpy as np
from scipy import optimize

from pfsm_cli.arrays import Array
from pfsm_cli.control.linear_form import LinearForm
from pfsm_cli.control.settings import Tables
from pfsm_cli.controllers.mpc.repetitive import GAIN
from pfsm_cli.design.closed_loop import GAIN_ALONE, NOMINAL, Plants
from pfsm_cli.model.linear import norms

_HALF_LENGTH = 16  # taps on each side of the middle one
_MOST = 0.995  # the rest leaks away, so that nothing can pile up
_CONTRACTION = 0.995  # per period, for the worst plant
_RESERVE = 1.5  # on what a perturbation does to T: a narrow resonance can land between two perturbed plants
_FLAT_BELOW = 0.02  # cycles per sample; above it, a reference's harmonics fall with frequency


def _largest_filter(known: Array, growth: Array) -> Array:
    """Zero-phase FIR taps whose gain times `growth`, given at `known` cycles per sample, is below one.

    A linear programme maximises the gain, weighted by how much of a reference lies at each frequency.
    """
    cycles = np.unique(np.r_[known, np.linspace(0, 0.5, 400)])
    bound = np.minimum(_MOST, _CONTRACTION / np.interp(cycles, known, growth))
    gains = np.cos(2 * np.pi * np.outer(cycles, np.arange(_HALF_LENGTH + 1)))
    worth = np.gradient(cycles) / (cycles + _FLAT_BELOW) ** 2
    half = optimize.linprog(-worth @ gains, np.vstack([gains, -gains]), np.r_[bound, bound], bounds=(None, None)).x
    return np.r_[half[:0:-1] / 2, half[0], half[1:] / 2]


def q_filters(form: LinearForm, plants: Plants) -> Tables:
    """Two filters Q with |Q| ‖I - GAIN T‖ < 1, where T is the tracking response.

    For the robust one, stored as `smoothing`, that holds on every perturbed plant, with a reserve. For the wide-band
    one, stored as `bold_smoothing`, it holds only with the latency and the resonances as modelled.
    """
    responses = plants.close(form)
    identity, nominal = np.eye(form.feedback.inputs), responses.tracking[NOMINAL]
    growth = norms(identity - GAIN * responses.tracking)
    with_reserve = norms(identity - GAIN * (nominal + _RESERVE * (responses.tracking - nominal)))
    voltage = np.linalg.pinv(plants.gains[NOMINAL]) @ nominal
    growth[NOMINAL] += GAIN * norms(responses.sensitivity[NOMINAL]) * plants.uncertainty * norms(voltage)
    cycles = plants.frequencies / plants.rate
    return {
        "smoothing": _largest_filter(cycles, np.maximum(growth, with_reserve).max(axis=0)),
        "bold_smoothing": _largest_filter(cycles, growth[GAIN_ALONE].max(axis=0)),
    }
