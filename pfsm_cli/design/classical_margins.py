"""Gain and phase margins as Bode has them: of one loop at a time, broken at its sensor with the others closed."""

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.review import Review


def _where_zero(crossing: Array, values: Array) -> Array:
    """The `values` at each change of sign of `crossing`, by linear interpolation."""
    before = np.flatnonzero(crossing[:-1] * crossing[1:] < 0)
    share = crossing[before] / (crossing[before] - crossing[before + 1])
    return values[before] + share * (values[before + 1] - values[before])


def classical_margins(sensitivity: Array) -> Review:
    """The least of any loop. `sensitivity` has shape (frequencies, sensors, sensors), finely and up to Nyquist."""
    gains: list[float] = []
    phases: list[float] = []
    for loop in 1 / np.einsum("fii->if", sensitivity) - 1:
        on_axis = np.r_[_where_zero(loop.imag, loop.real), loop[-1].real]
        gains += list(-20 * np.log10(-on_axis[on_axis < -1e-9]))
        phases += list(np.degrees(np.angle(-_where_zero(np.abs(loop) - 1, loop))))
    return Review(
        classical_gain_margin_db=float(min(gains, key=abs)) if gains else None,
        classical_phase_margin_deg=float(min(phases, key=abs)) if phases else None,
    )
