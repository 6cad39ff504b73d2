"""The MPC's feedback: a disturbance predictor, for all that the model does not know (internal model control).

The model runs open loop, on the voltage really applied. The residual, a reading less the model's, is jitter, offset,
drift and the model's own error. That is predicted over the window in two parts, and taken off the targets:

    unknown(k + j) = foreseen(k + j) + H [residual - foreseen](k)

`foreseen` is the part that goes with the reference: a wrong gain or lag (gain_tracking.py), and its harmonics
(harmonics.py). H is the prediction filter (laguerre.py), which works in channels: the directions in which the mirror's
axes disturb each other least. H is the Youla parameter of the loop, so it sets the feedback and leaves the response to
a known reference alone. Nothing here can wind up.
"""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.settings import Tables
from pfsm_cli.controllers.mpc.gain_tracking import foreseen, learn_gain, make_trackers, start_tracker
from pfsm_cli.controllers.mpc.harmonics import distortion, drop_fit, learn_harmonics, make_harmonics, phasor
from pfsm_cli.controllers.mpc.laguerre import TAPS
from pfsm_cli.controllers.mpc.settings import MpcSettings
from pfsm_cli.controllers.mpc.supervisor import HARMONICS, Supervisor, is_on
from pfsm_cli.jit import TINY, kernel_part, multiply_to_few
from pfsm_cli.rig import Rig


class Filter(NamedTuple):
    """H for every channel, as in laguerre.py."""

    pole: float
    taps: Array  # (channels, TAPS)
    level: Array  # (channels,)
    change: Array  # (channels, TAPS)
    last_input: Array  # (channels,)


class Predictor(NamedTuple):
    to_channels: Array  # these two are transposed
    from_channels: Array
    filter: Filter
    trackers: Array
    harmonics: Array
    foresees_harmonics: bool
    supervisor: Supervisor
    at_sensors: Array  # work space: H's input, and then its output
    in_channels: Array  # the same, in channels
    row: Array  # work space: one sensor's targets, with the first one twice; and then those less the prediction


def make_predictor(settings: MpcSettings, tables: Tables, rig: Rig, supervisor: Supervisor) -> Predictor:
    """For a plan with another observer, one that is never used."""
    sensors, window = rig.sensors, settings.horizon + settings.tail
    to_channels = tables.get("to_channels", np.eye(sensors))
    prediction_filter = Filter(
        pole=float(tables.get("forecast_pole", 0.0)),
        taps=tables.get("forecast_taps", np.zeros((sensors, TAPS))).copy(),
        level=np.zeros(sensors),
        change=np.zeros((sensors, TAPS)),
        last_input=np.zeros(sensors),
    )
    return Predictor(
        to_channels=to_channels.T.copy(),
        from_channels=np.linalg.inv(to_channels).T.copy(),
        filter=prediction_filter,
        trackers=make_trackers(rig, settings.gain_range),
        harmonics=make_harmonics(rig),
        foresees_harmonics=settings.harmonics,
        supervisor=supervisor,
        at_sensors=np.zeros(sensors),
        in_channels=np.zeros(sensors),
        row=np.zeros(window + 2),
    )


@kernel_part
def _step_filter(h: Filter, channel: int, disturbance: float) -> float:
    rise = (1 - h.pole) * (disturbance - h.level[channel])
    h.level[channel] += rise
    pole, predicted = h.pole, h.level[channel]
    older, newer = rise + TINY, 0.0  # a stage's input, on the last tick and on this one
    # change[k] = older + pole (change[k] - newer). Two stages at a time halve the wait for `newer`.
    for k in range(0, TAPS, 2):
        first, second = h.change[channel, k], h.change[channel, k + 1]
        first_known = older + pole * first
        second_known = first + pole * (second - first_known)
        older = second
        first = first_known - pole * newer
        newer = second_known + pole * pole * newer
        h.change[channel, k], h.change[channel, k + 1] = first, newer
        predicted += h.taps[channel, k] * first + h.taps[channel, k + 1] * newer
    return predicted


@kernel_part
def _filter_channel(h: Filter, channel: int, disturbance: float, missed: int) -> float:
    """Missed ticks are filled in along a straight line: H would take a jump for the start of a fast motion."""
    predicted = 0.0
    slope = (disturbance - h.last_input[channel]) / (1 + missed) if missed else 0.0
    for ticks_ago in range(missed, -1, -1):
        predicted = _step_filter(h, channel, disturbance - ticks_ago * slope)
    h.last_input[channel] = disturbance
    return predicted


@kernel_part
def start_predictor(predictor: Predictor, residual: Array, targets: Array) -> None:
    """Take what is now seen to have been there for long. What was learnt of the mirror is kept."""
    for sensor in range(len(residual)):
        start_tracker(predictor.trackers[sensor], targets[0, sensor], residual[sensor])
        for k in range(TAPS):
            predictor.filter.change[sensor, k] = 0.0
    multiply_to_few(predictor.to_channels, residual, predictor.filter.level)


@kernel_part
def _learn_from_reading(predictor: Predictor, sensor: int, target: float, residual: float, learns: bool) -> float:
    """Fit what goes with the reference, and return the innovation: the part that was not foreseen."""
    tracker, harmonics = predictor.trackers[sensor], predictor.harmonics[sensor]
    innovation = residual - foreseen(tracker, target, tracker.last_target)
    if predictor.foresees_harmonics:
        z = phasor(harmonics, target, tracker.last_target)
        innovation -= distortion(harmonics, z)
        if learns:
            learn_harmonics(harmonics, tracker, z, innovation)
        if not is_on(predictor.supervisor, HARMONICS):
            drop_fit(harmonics)
    if learns:
        learn_gain(tracker, target, innovation)
    else:
        tracker.last_target, tracker.mean_innovation = target, innovation
    return innovation


@kernel_part
def _lower_targets(predictor: Predictor, sensor: int, targets: Array) -> None:
    """They are copied out and back, since only a row of neighbours can be worked on with vector instructions."""
    tracker, harmonics = predictor.trackers[sensor], predictor.harmonics[sensor]
    filtered, row = predictor.at_sensors[sensor], predictor.row
    row[0] = targets[0, sensor]
    for ahead in range(len(targets)):
        row[ahead + 1] = targets[ahead, sensor]
    for ahead in range(len(targets)):
        target, last_target = row[ahead + 1], row[ahead]
        unknown = foreseen(tracker, target, last_target) + filtered
        if predictor.foresees_harmonics:
            unknown += distortion(harmonics, phasor(harmonics, target, last_target))
        row[ahead] = target - unknown
    for ahead in range(len(targets)):
        targets[ahead, sensor] = row[ahead]


@kernel_part
def take_reading(predictor: Predictor, residual: Array, targets: Array, learns: bool) -> None:
    for sensor in range(len(residual)):
        innovation = _learn_from_reading(predictor, sensor, targets[0, sensor], residual[sensor], learns)
        predictor.at_sensors[sensor] = innovation
    multiply_to_few(predictor.to_channels, predictor.at_sensors, predictor.in_channels)


@kernel_part
def miss_reading(predictor: Predictor, targets: Array) -> None:
    """The disturbance is taken to be as it was, and nothing is learnt."""
    for sensor in range(len(predictor.trackers)):
        predictor.trackers[sensor].last_target = targets[0, sensor]
        predictor.in_channels[sensor] = predictor.filter.last_input[sensor]


@kernel_part
def take_off_unknown(predictor: Predictor, targets: Array, missed: int) -> None:
    """After either of those: take the prediction off `targets`, shape (window + 1, sensors), measured from rest."""
    for channel in range(len(predictor.in_channels)):
        predictor.in_channels[channel] = _filter_channel(
            predictor.filter, channel, predictor.in_channels[channel], missed
        )
    multiply_to_few(predictor.from_channels, predictor.in_channels, predictor.at_sensors)
    for sensor in range(len(predictor.at_sensors)):
        _lower_targets(predictor, sensor, targets)
