"""The first two experiments: the bench at rest, and faint white noise that finds its resonances."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pfsm_cli.arrays import Array
from pfsm_cli.commissioning.experiments import Experiments
from pfsm_cli.commissioning.spectra import angles_of, bands, noise_with, spectrum_of, ticks
from pfsm_cli.errors import CheckError
from pfsm_cli.identification.records import Record
from pfsm_cli.rig import Rig
from pfsm_cli.trajectories.excitation import USUAL_SHARE

_REST, _PROBE = 2.0, 0.5  # s; the probe is played twice
_FIRST_LEVEL = 0.008  # rms angle, were there no resonance; one with 0.1 % damping makes it some 25 times that
_GROWTH, _MOST_PROBES = 3.0, 3  # while the noise could still hide a resonance
_LOUDEST = 0.1  # rms angle that a probe may be expected to cause
_REST_ALLOWANCE = 2.0  # times its spectrum at rest, which a steady tone may reach during the probe
_CHANCE = 6.0  # times the spectrum of what did not repeat, which what did may reach by chance
_HIDDEN = 2.0  # a resonance that multiplies the gain by more than this should show
_MOST_HIDDEN = 0.1  # share of the bands in which it may not
_LEAST_SEEN = 0.5  # share of the readings at rest


class Rest(NamedTuple):
    record: Record
    angle: Array  # (sensors,), the mean
    spectrum: Array  # (bands, sensors), of the noise and the disturbance

    @property
    def rms(self) -> Array:
        one_sided = np.r_[0.5, np.ones(len(self.spectrum) - 2), 0.5]
        return np.sqrt(np.average(self.spectrum, axis=0, weights=one_sided))

    def rms_above(self, noise: Array) -> Array:
        """Of the disturbance alone; zero where that is less than the noise."""
        power = self.rms**2 - noise**2
        return np.sqrt(np.where(power > noise**2, power, 0))


def voltage_room(rig: Rig) -> float:
    """The largest move that commissioning makes."""
    low, high = rig.voltage_range
    return USUAL_SHARE * min(rig.neutral_voltage - low, high - rig.neutral_voltage)


def record_rest(experiments: Experiments) -> Rest:
    rig = experiments.rig
    record = experiments.record("rest", np.zeros((ticks(rig, _REST), rig.actuators)))
    assert record.usable is not None
    if record.usable.mean() < _LEAST_SEEN:
        raise CheckError("at rest, most readings are clipped or have no light; centre the beam on the sensor.")
    angles = angles_of(record, rig)
    return Rest(record, angles.mean(axis=0), spectrum_of(angles, rig))


def _caused(angles: Array, rest: Rest, rig: Rig) -> Array:
    """The spectrum of what both halves of a probe have in common, and the bench at rest has not.

    Neither test would do alone: hum repeats, and jitter comes in gusts.
    """
    first, second = np.split(angles, 2)
    common, differing = (spectrum_of(each / 2, rig, slow=False) for each in (first + second, first - second))
    is_caused = (common > _CHANCE * differing) & (common > _REST_ALLOWANCE * rest.spectrum)
    return np.where(is_caused, common, 0)


def probe_resonances(experiments: Experiments, rest: Rest, gains: Array) -> Array:
    """The square of each sensor's angle per volt, summed over the actuators; shape (bands, sensors).

    `gains` is the static angle per volt, shape (sensors, actuators). Each band has the largest value near it, so that
    a sharp peak cannot fall between two. Where the disturbance hides the response, it is zero.
    """
    rig = experiments.rig
    static = np.sum(gains**2, axis=1)
    volts = min(_FIRST_LEVEL / np.sqrt(static.max()), _LOUDEST * voltage_room(rig))
    for attempt in range(1, _MOST_PROBES + 1):
        white = np.full(len(bands(rig)), volts**2)
        moves = noise_with(white, ticks(rig, _PROBE), rig.actuators, np.random.default_rng(attempt))
        record = experiments.record(f"probe-{attempt}", np.vstack([moves, moves]))
        driving = spectrum_of(record.inputs, rig).mean()  # as written: a limit on the slew may have cut it
        response = _caused(angles_of(record, rig), rest, rig)
        could_hide = (rest.spectrum > _HIDDEN**2 * static.max() * driving).any(axis=1)
        volts *= _GROWTH
        next_is_loud = _GROWTH**2 * response.mean(axis=0).max() > _LOUDEST**2 or volts > _LOUDEST * voltage_room(rig)
        if could_hide.mean() <= _MOST_HIDDEN or next_is_loud:
            break
    return ndimage.maximum_filter1d(response / driving, 3, axis=0)
