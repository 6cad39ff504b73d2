"""Fits a sweep despite two common flaws: ends that hold no signal, and a phase of the opposite sign."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from pfsm_cli.arrays import Array
from pfsm_cli.files.frequency_response import FrequencyResponse
from pfsm_cli.identification.response.fitting import POOR, Fitted, errors_of, has_enough
from pfsm_cli.model.linear import norms

log = logging.getLogger(__name__)

_RUN = 7  # points, most of which must be out of line for a stretch to be noise


def _at(response: FrequencyResponse, points: slice) -> FrequencyResponse:
    coherence = np.asarray(response.coherence)[points]
    return replace(
        response, frequencies=response.frequencies[points], gains=response.gains[points], coherence=coherence
    )


def conjugate(response: FrequencyResponse) -> FrequencyResponse:
    return replace(response, gains=response.gains.conj())


def _noisy_ends(gains: Array) -> tuple[int, int]:
    """How many points at the start, and at the end, may hold only noise: no path's gain follows from its neighbours'.

    The log of a response is nearly straight over three points, whatever its delay. Noise bends it by radians. So do
    sharp resonances that lie close together, which is why only the ends are doubted.
    """
    paths = gains[:, gains.any(axis=0)] + 1e-100
    bends = np.abs(np.log(paths[2:] / paths[1:-1] * paths[:-2] / paths[1:-1]))
    is_bent = np.pad(bends, [(1, 1), (0, 0)], mode="edge") > 1
    is_noise = ndimage.median_filter(is_bent, (_RUN, 1), mode="mirror").all(axis=1)
    is_noise = ndimage.binary_dilation(is_noise, iterations=_RUN // 2)
    return int(np.argmin(is_noise)), int(np.argmin(is_noise[::-1]))


def _turns_backwards(gains: Array) -> bool:
    """Whether the Nyquist plot runs anticlockwise. That of a stable, causal system runs clockwise."""
    centred = gains - gains.mean(axis=0)
    return bool(np.sum(centred[:-1].conj() * centred[1:]).imag > 0)


def _with_either_sign(response: FrequencyResponse, fit: Callable[[FrequencyResponse], Fitted]) -> tuple[Fitted, bool]:
    """The fit, and whether it is of the conjugate. That is taken only if it fits well, and far better."""
    as_given = fit(response)
    if max(as_given.held_out) < POOR and not _turns_backwards(response.gains):
        return as_given, False
    reversed_fit = fit(conjugate(response))
    is_reversed = max(reversed_fit.held_out) < min(POOR, max(as_given.held_out) / 2)
    return reversed_fit if is_reversed else as_given, is_reversed


def _through_last(is_so: Array) -> int:
    return int(np.flatnonzero(is_so).max(initial=-1)) + 1


def fit_despite_flaws(
    given: FrequencyResponse, order: int | None, fit: Callable[[FrequencyResponse], Fitted]
) -> tuple[Fitted, bool]:
    """The fit, and whether it is of the conjugate. Each flaw draws a warning."""
    hertz, points = given.frequencies, len(given.frequencies)
    first, last = _noisy_ends(given.gains)
    if not has_enough(_at(given, slice(first, points - last)), order):
        first = last = 0
    found, is_reversed = _with_either_sign(_at(given, slice(first, points - last)), fit)
    if is_reversed:
        given = conjugate(given)
        log.warning(
            "%s: the sign of its phase is reversed, as no stable system leads so, and the model is of the conjugate; "
            "save a lag as a negative phase.",
            given.name,
        )
    is_missed = norms(errors_of(found.model, given)) > norms(given.gains) / 2
    silent = _through_last(is_missed[:first]), _through_last(is_missed[::-1][:last])
    for start, stop in ((0, silent[0]), (points - silent[1], points)):
        if stop > start:
            log.warning(
                "%s: points %d to %d (%.4g to %.4g Hz) hold only noise, and are left out; drive it harder there.",
                *(given.name, start + 1, stop, hertz[start], hertz[stop - 1]),
            )
    if first + last - sum(silent) > _RUN:  # the fit foretells more of the doubted points than their margin
        found = fit(_at(given, slice(silent[0], points - silent[1])))
    return found, is_reversed
