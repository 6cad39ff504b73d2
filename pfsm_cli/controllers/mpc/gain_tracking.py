"""Follows slow changes of the mirror's gain and lag, from what they do to a moving reference.

A mirror that differs from its model leaves a residual in each reading. Some of that goes with the target r:

    foreseen(k) = gain_error r(k) + lag_error (r(k) - r(k - 1))

The two coefficients are fitted for each sensor by normalised LMS. Since r is known ahead, so is this part, and the MPC
cancels it with no delay. The fit is on the reference and never on the voltage, which feedback ties to the jitter; so
jitter does not bias it, and it stands still while the reference does. It is no part of the feedback loop.
"""

from pfsm_cli.arrays import Array
from pfsm_cli.control.durations import ticks_in
from pfsm_cli.jit import TINY, clamp, kernel_part, records
from pfsm_cli.rig import Rig

_TIME_CONSTANT = 0.1  # s, for a reference that is far larger than the jitter
_HIGH_PASS = 3.0  # over the learning rate; it keeps offsets and creep out of the fit
_LEAST_MOTION = 0.02  # rms, of the sensor's half range; a smaller reference teaches slowly
_CAUTION = 30.0  # the rate is halved when the target's power is this many times the innovation's
_SUDDEN = 4.0  # one tick may teach this many times the usual, so that a step cannot throw the estimate
_SLOWEST = 140.0  # rad/s; below it hysteresis passes for a long lag, which would spoil fast moves
_LARGEST_LAG = 2e-4  # s


class GainTracker:
    """One sensor's. Targets and readings are measured from rest."""

    gain_error: float
    lag_error: float
    last_target: float
    # Slow means, for the high-pass
    mean_target: float
    mean_innovation: float
    # Mean squares after it
    target_power: float
    change_power: float
    innovation_power: float
    # Constants
    rate: float  # per tick
    least_power: float
    least_gain_error: float
    most_gain_error: float
    largest_lag: float  # ticks
    slowest: float  # rad per tick


def make_trackers(rig: Rig, gain_range: float) -> Array:
    """The estimate of the gain stays within 1 ± `gain_range`; at 0 nothing is followed."""
    return records(
        GainTracker,
        rig.sensors,
        rate=1 / ticks_in(_TIME_CONSTANT, rig),
        least_power=(_LEAST_MOTION * rig.half_range) ** 2,
        least_gain_error=1 - 1 / (1 - gain_range),
        most_gain_error=1 - 1 / (1 + gain_range),
        largest_lag=ticks_in(_LARGEST_LAG, rig) if gain_range else 0.0,
        slowest=1 / ticks_in(1 / _SLOWEST, rig),
    )


@kernel_part
def estimated_gain(tracker: GainTracker) -> float:
    """The mirror's gain over the model's. The model is asked for (1 - gain_error) r, and the mirror gives r."""
    return 1 / (1 - tracker.gain_error)


@kernel_part
def start_tracker(tracker: GainTracker, target: float, residual: float) -> None:
    """After a lost beam the target starts where the beam is, which says nothing of the reference's mean."""
    if tracker.target_power == 0:
        tracker.mean_target = target
    tracker.last_target = target
    tracker.mean_innovation = residual


@kernel_part
def foreseen(tracker: GainTracker, target: float, last_target: float) -> float:
    return tracker.gain_error * target + tracker.lag_error * (target - last_target)


@kernel_part
def learn_gain(tracker: GainTracker, target: float, innovation: float) -> None:
    """`innovation` is what neither the model nor `foreseen` explains of this tick's reading."""
    rate = tracker.rate
    change = target - tracker.last_target
    motion = target - tracker.mean_target
    error = innovation - tracker.mean_innovation
    tracker.last_target = target
    tracker.mean_target += _HIGH_PASS * rate * motion + TINY
    tracker.mean_innovation += _HIGH_PASS * rate * error + TINY
    tracker.target_power += rate * (motion**2 + TINY - tracker.target_power)
    tracker.change_power += rate * (change**2 + TINY - tracker.change_power)
    tracker.innovation_power += rate * (error**2 + TINY - tracker.innovation_power)

    power = max(tracker.target_power, motion**2 / _SUDDEN)
    innovation_power = max(tracker.innovation_power, error**2 / _SUDDEN)
    step = rate / (power + _CAUTION * innovation_power + tracker.least_power)
    gain_error = tracker.gain_error + step * motion * error
    tracker.gain_error = clamp(gain_error, tracker.least_gain_error, tracker.most_gain_error)

    leak = tracker.slowest**2 * power
    change_power = max(tracker.change_power, change**2 / _SUDDEN) + leak
    lag_error = tracker.lag_error + step * power / change_power * (change * error - leak * tracker.lag_error)
    tracker.lag_error = clamp(lag_error, -tracker.largest_lag, tracker.largest_lag)
