"""The MPC's feedback: a forecast of all that the model does not know (internal model control).

The model runs open loop, on the voltage really applied. What it leaves unexplained of a reading is jitter, offset,
drift and its own error. That is forecast over the window in two parts, and taken off the targets:

    unknown(k + j) = foreseen(k + j) + H [unexplained - foreseen](k)

`foreseen` is the part that goes with the reference: a wrong gain or lag (gain_tracking.py), and its harmonics
(harmonics.py). H is the forecast filter (laguerre.py), which works in channels: the directions in which the mirror's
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


class Forecast(NamedTuple):
    to_channels: Array  # these two are transposed
    from_channels: Array
    filter: Filter
    trackers: Array
    harmonics: Array
    foresees_harmonics: bool
    supervisor: Supervisor
    at_sensors: Array  # work space: H's input, and then its output
    in_channels: Array  # the same, in channels
    row: Array  # work space: one sensor's targets, with the first one twice; and then those less the forecast


def make_forecast(settings: MpcSettings, tables: Tables, rig: Rig, supervisor: Supervisor) -> Forecast:
    """For a plan with another observer, one that is never used."""
    sensors, window = rig.sensors, settings.horizon + settings.tail
    to_channels = tables.get("to_channels", np.eye(sensors))
    forecast_filter = Filter(
        pole=float(tables.get("forecast_pole", 0.0)),
        taps=tables.get("forecast_taps", np.zeros((sensors, TAPS))).copy(),
        level=np.zeros(sensors),
        change=np.zeros((sensors, TAPS)),
        last_input=np.zeros(sensors),
    )
    return Forecast(
        to_channels=to_channels.T.copy(),
        from_channels=np.linalg.inv(to_channels).T.copy(),
        filter=forecast_filter,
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
    pole, forecast = h.pole, h.level[channel]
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
        forecast += h.taps[channel, k] * first + h.taps[channel, k + 1] * newer
    return forecast


@kernel_part
def _filter_channel(h: Filter, channel: int, disturbance: float, missed: int) -> float:
    """Missed ticks are filled in along a straight line: H would take a jump for the start of a fast motion."""
    forecast = 0.0
    slope = (disturbance - h.last_input[channel]) / (1 + missed) if missed else 0.0
    for ticks_ago in range(missed, -1, -1):
        forecast = _step_filter(h, channel, disturbance - ticks_ago * slope)
    h.last_input[channel] = disturbance
    return forecast


@kernel_part
def start_forecast(forecast: Forecast, unexplained: Array, targets: Array) -> None:
    """Take what is now seen to have been there for long. What was learnt of the mirror is kept."""
    for sensor in range(len(unexplained)):
        start_tracker(forecast.trackers[sensor], targets[0, sensor], unexplained[sensor])
        for k in range(TAPS):
            forecast.filter.change[sensor, k] = 0.0
    multiply_to_few(forecast.to_channels, unexplained, forecast.filter.level)


@kernel_part
def _learn_from_reading(forecast: Forecast, sensor: int, target: float, unexplained: float, learns: bool) -> float:
    """Fit what goes with the reference, and return the surprise: the part that was not foreseen."""
    tracker, harmonics = forecast.trackers[sensor], forecast.harmonics[sensor]
    surprise = unexplained - foreseen(tracker, target, tracker.last_target)
    if forecast.foresees_harmonics:
        z = phasor(harmonics, target, tracker.last_target)
        surprise -= distortion(harmonics, z)
        if learns:
            learn_harmonics(harmonics, tracker, z, surprise)
        if not is_on(forecast.supervisor, HARMONICS):
            drop_fit(harmonics)
    if learns:
        learn_gain(tracker, target, surprise)
    else:
        tracker.last_target, tracker.mean_surprise = target, surprise
    return surprise


@kernel_part
def _lower_targets(forecast: Forecast, sensor: int, targets: Array) -> None:
    """They are copied out and back, since only a row of neighbours can be worked on with vector instructions."""
    tracker, harmonics = forecast.trackers[sensor], forecast.harmonics[sensor]
    filtered, row = forecast.at_sensors[sensor], forecast.row
    row[0] = targets[0, sensor]
    for ahead in range(len(targets)):
        row[ahead + 1] = targets[ahead, sensor]
    for ahead in range(len(targets)):
        target, last_target = row[ahead + 1], row[ahead]
        unknown = foreseen(tracker, target, last_target) + filtered
        if forecast.foresees_harmonics:
            unknown += distortion(harmonics, phasor(harmonics, target, last_target))
        row[ahead] = target - unknown
    for ahead in range(len(targets)):
        targets[ahead, sensor] = row[ahead]


@kernel_part
def take_reading(forecast: Forecast, unexplained: Array, targets: Array, learns: bool) -> None:
    for sensor in range(len(unexplained)):
        surprise = _learn_from_reading(forecast, sensor, targets[0, sensor], unexplained[sensor], learns)
        forecast.at_sensors[sensor] = surprise
    multiply_to_few(forecast.to_channels, forecast.at_sensors, forecast.in_channels)


@kernel_part
def miss_reading(forecast: Forecast, targets: Array) -> None:
    """The disturbance is taken to be as it was, and nothing is learnt."""
    for sensor in range(len(forecast.trackers)):
        forecast.trackers[sensor].last_target = targets[0, sensor]
        forecast.in_channels[sensor] = forecast.filter.last_input[sensor]


@kernel_part
def take_off_unknown(forecast: Forecast, targets: Array, missed: int) -> None:
    """After either of those: lower `targets`, shape (window + 1, sensors) and measured from rest, by the forecast."""
    for channel in range(len(forecast.in_channels)):
        forecast.in_channels[channel] = _filter_channel(forecast.filter, channel, forecast.in_channels[channel], missed)
    multiply_to_few(forecast.from_channels, forecast.in_channels, forecast.at_sensors)
    for sensor in range(len(forecast.at_sensors)):
        _lower_targets(forecast, sensor, targets)
