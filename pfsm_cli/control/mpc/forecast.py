"""The MPC's feedback: a forecast of all that the model does not know (internal model control).

The model runs open loop, on the voltage really applied. What it leaves unexplained of a reading is jitter, offset,
drift and its own error. That is forecast over the window in two parts, and taken off the targets:

    unknown(k + j) = foreseen(k + j) + H [unexplained - foreseen](k)

`foreseen` is the part that goes with the reference (gain_tracking.py). H is the forecast filter (laguerre.py), which
works in channels: the directions in which the mirror's axes disturb each other least. H is the Youla parameter of the
loop, so it sets the feedback and leaves the response to a known reference alone. Nothing here can wind up.
"""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.mpc.gain_tracking import foreseen, learn_gain, make_trackers, start_tracker
from pfsm_cli.control.mpc.laguerre import TAPS
from pfsm_cli.control.options import Tables
from pfsm_cli.jit import TINY, kernel_part, multiply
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
    at_sensors: Array  # work space: H's input, and then its output
    in_channels: Array  # the same, in channels


def make_forecast(tables: Tables, rig: Rig, gain_range: float) -> Forecast:
    """For a plan with another observer, one that is never used."""
    sensors = rig.sensors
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
        trackers=make_trackers(rig, gain_range),
        at_sensors=np.zeros(sensors),
        in_channels=np.zeros(sensors),
    )


@kernel_part
def _step_filter(h: Filter, channel: int, disturbance: float) -> float:
    rise = (1 - h.pole) * (disturbance - h.level[channel])
    h.level[channel] += rise
    old = h.change[channel, 0]
    new = h.pole * old + rise + TINY
    h.change[channel, 0] = new
    forecast = h.level[channel] + h.taps[channel, 0] * new
    for k in range(1, TAPS):
        known = old + h.pole * h.change[channel, k]
        old = h.change[channel, k]
        new = known - h.pole * new
        h.change[channel, k] = new
        forecast += h.taps[channel, k] * new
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
    """Take what is first seen to have been there for long."""
    for sensor in range(len(unexplained)):
        start_tracker(forecast.trackers[sensor], targets[0, sensor], unexplained[sensor])
    multiply(forecast.to_channels, unexplained, forecast.filter.level)


@kernel_part
def take_off_unknown(forecast: Forecast, unexplained: Array, targets: Array, missed: int) -> None:
    """Lower `targets`, shape (window + 1, sensors), by the forecast. All is measured from rest."""
    for sensor in range(len(unexplained)):
        tracker = forecast.trackers[sensor]
        forecast.at_sensors[sensor] = unexplained[sensor] - foreseen(tracker, targets[0, sensor], tracker.last_target)
    for sensor in range(len(unexplained)):
        learn_gain(forecast.trackers[sensor], targets[0, sensor], forecast.at_sensors[sensor])

    multiply(forecast.to_channels, forecast.at_sensors, forecast.in_channels)
    for channel in range(len(unexplained)):
        forecast.in_channels[channel] = _filter_channel(forecast.filter, channel, forecast.in_channels[channel], missed)
    multiply(forecast.from_channels, forecast.in_channels, forecast.at_sensors)

    for sensor in range(len(unexplained)):
        tracker, filtered = forecast.trackers[sensor], forecast.at_sensors[sensor]
        last_target = targets[0, sensor]
        for ahead in range(len(targets)):
            target = targets[ahead, sensor]
            targets[ahead, sensor] = target - foreseen(tracker, target, last_target) - filtered
            last_target = target
