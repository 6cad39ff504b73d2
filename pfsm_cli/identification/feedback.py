"""Records made in closed loop, where the inputs answer the disturbance.

A plain fit then leans towards the controller's inverse. The whitened one does not (the direct prediction-error
method), so such records are always fitted by that. What they can show is judged on the part of the inputs that the
reference caused, which owes nothing to the disturbance.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pfsm_cli.arrays import Array
from pfsm_cli.identification.scales import TRANSIENT

RICHER = "follow a broadband reference that differs between the axes, or record `pfsm gentraj excite` in open loop"


def caused_by(reference: Array, inputs: Array) -> Array:
    """The inputs' projection on the reference, shifted both ways since a controller may look ahead."""
    padded = np.pad(reference - reference.mean(axis=0), [(TRANSIENT, TRANSIENT), (0, 0)], mode="edge")
    shifts = sliding_window_view(padded, 2 * TRANSIENT + 1, axis=0).reshape(len(inputs), -1)
    mean = inputs.mean(axis=0)
    return mean + shifts @ np.linalg.lstsq(shifts.T @ shifts, shifts.T @ (inputs - mean), rcond=1e-10)[0]


def is_followed(reference: Array, inputs: Array) -> bool:
    """Whether it accounts for far more of the inputs than so many shifts of an unrelated signal would."""
    by_chance = (2 * TRANSIENT + 1) * reference.shape[1] / len(inputs)
    return bool(caused_by(reference, inputs).var(axis=0).sum() > 4 * by_chance * inputs.var(axis=0).sum())
