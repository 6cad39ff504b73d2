"""The smoothing filters of repetitive control: as near to one as model error allows, at each frequency."""

import numpy as np
from scipy import optimize

from pfsm_cli.arrays import Array
from pfsm_cli.control.linear_form import LinearForm
from pfsm_cli.control.mpc.learning import GAIN
from pfsm_cli.design.closed_loop import SAME_LATENCY, Plants
from pfsm_cli.model.linear import norms

_HALF_LENGTH = 16
_MOST = 0.995  # the rest leaks away, so that nothing can pile up
_CONTRACTION = 0.995  # per period, for the worst plant


def _largest_filter(known: Array, growth: Array) -> Array:
    """Zero-phase FIR taps whose gain times `growth`, given at `known` cycles per sample, is below one."""
    cycles = np.unique(np.r_[known, np.linspace(0, 0.5, 400)])
    bound = np.minimum(_MOST, _CONTRACTION / np.interp(cycles, known, growth))
    gains = np.cos(2 * np.pi * np.outer(cycles, np.arange(_HALF_LENGTH + 1)))
    worth = np.gradient(cycles) / (cycles + 0.02) ** 2  # a reference's harmonics fall with frequency
    half = optimize.linprog(-worth @ gains, np.vstack([gains, -gains]), np.r_[bound, bound], bounds=(None, None)).x
    return np.r_[half[:0:-1] / 2, half[0], half[1:] / 2]


def smoothing_filters(form: LinearForm, plants: Plants) -> dict[str, Array]:
    """Two filters Q with |Q| ‖I - GAIN T‖ < 1, where T is the tracking response.

    For `smoothing` that holds on every stressed plant; for `bold_smoothing`, only with the latency as modelled.
    """
    responses, cycles = plants.close(form), plants.frequencies / plants.rate
    growth = norms(np.eye(form.feedback.inputs) - GAIN * responses.tracking)
    voltage = np.linalg.pinv(plants.gains[0]) @ responses.tracking[0]
    growth[0] += GAIN * norms(responses.sensitivity[0]) * plants.uncertainty * norms(voltage)
    return {
        "smoothing": _largest_filter(cycles, growth.max(axis=0)),
        "bold_smoothing": _largest_filter(cycles, growth[SAME_LATENCY].max(axis=0)),
    }
