"""Sends a Python caller's moves and trajectories to a steered run, and waits for them."""

import logging
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pfsm_cli import maxima
from pfsm_cli.arrays import Array
from pfsm_cli.errors import CheckError, DeviceError, InputError, check_kinds
from pfsm_cli.files.fields import Fields
from pfsm_cli.runs.outcomes import BLOCKED
from pfsm_cli.runs.states import HELD
from pfsm_cli.runtime.references.mailbox import send_hold, send_set_point, send_table
from pfsm_cli.runtime.stopping import Ending
from pfsm_cli.steering.remote_run import RemoteRun
from pfsm_cli.trajectories.trajectory import Trajectory

log = logging.getLogger(__name__)

_POLL = 0.5e-3  # s
_LONG_POLL = 0.01  # s, while a trajectory plays
_STEADY_READINGS = 5  # in a row within the tolerance; a mirror that swings through its target is not on it


class OffTargetError(CheckError, TimeoutError):
    """The mirror did not reach its set-point. The run goes on."""


class Move(NamedTuple):
    """One that is waited for. The arrays have an entry for each of `axes`."""

    order: int
    axes: list[int]
    angles: Array
    tolerance: Array
    timeout: float  # s


def stop_error(ending: Ending) -> DeviceError:
    if ending.status == "complete":
        return DeviceError("the run has ended; connect again.")
    mirror = {True: " The mirror is parked.", False: " THE MIRROR IS NOT PARKED.", None: ""}[ending.parked]
    kept = f" The samples so far are in {ending.path}." if ending.path else ""
    return DeviceError(f"{ending.reason}.{mirror}{kept}")


def as_angles(given: object, count: int) -> Array:
    try:
        angles = np.array(given, dtype=float).ravel()
    except (TypeError, ValueError):
        angles = np.zeros(0)
    if len(angles) != count or not np.isfinite(angles).all():
        raise InputError(f"{given!r:.60} is no set-point; give one finite angle for each of the {count} axes.")
    return angles


class Mover:
    """For a run that has begun. Any thread may use it. `has_raised` says whether a caller was told of the run's end."""

    def __init__(self, remote: RemoteRun) -> None:
        self._remote, self._rig = remote, remote.rig
        self._limits = self._rig.angle_limits
        self._set_point = self.reference
        self._sending = threading.Lock()
        self._playing = False
        self._has_warned = False
        self.has_raised = False

    @property
    def reference(self) -> Array:
        return self._remote.recent(1)["reference"][0]

    @property
    def set_point(self) -> Array:
        return self.reference if self._playing else self._set_point.copy()

    def check_running(self) -> None:
        if self._remote.has_ended():
            self.has_raised = True
            raise stop_error(self._remote.ending())

    def _wait_until(self, condition: Callable[[], bool], interval: float = _POLL) -> None:
        while not condition():
            if self._remote.has_ended(interval):
                self.check_running()

    def within_limits(self, angles: Array) -> Array:
        """Of all axes."""
        low, high = self._limits
        within = np.minimum(np.maximum(angles, low), high)
        if not self._has_warned and (within != angles).any():
            self._has_warned = True
            message = "the reference goes past the rig's limits, %.4g to %.4g %s, and is held within them."
            log.warning(message, low.max(), high.min(), self._rig.sensor.unit)
        return within

    def aim(self, angles: Array, axes: list[int] | slice = slice(None), lone: bool = True) -> int:
        """Send these axes to `angles`, which are within the limits. Returns the order's number."""
        self.check_running()
        with self._sending:
            set_point = self.set_point
            set_point[axes] = angles
            self._set_point, self._playing = set_point, False
            return send_set_point(self._remote.mailbox, set_point, lone)

    def hold(self, is_held: bool) -> None:
        """Returns once the loop has done it."""
        self.check_running()
        send_hold(self._remote.mailbox, is_held)
        switch = self._remote.mailbox.counts["held"]  # another thread may turn it back
        self._wait_until(lambda: (self._remote.recent(1)["state"][0] == HELD) == switch[0])

    def start_move(self, angles: Array, axes: list[int], tolerance: ArrayLike, timeout: float) -> Move:
        fields = Fields({"tolerance": np.asarray(tolerance).tolist(), "timeout": timeout}, "move_to", None)
        tolerances, seconds = fields.per_axis("tolerance", self._rig.sensors), fields.number("timeout", least=0)
        if tolerances.min() <= 0:
            fields.reject("tolerance", "give a positive angle")
        return Move(self.aim(angles, axes), axes, angles, tolerances[axes], seconds)

    def _is_replaced(self, move: Move) -> bool:
        return self._playing or bool((self._set_point[move.axes] != move.angles).any())

    def _is_on_target(self, move: Move, last_sample: float) -> bool:
        if self._is_replaced(move):
            raise CheckError("another move or a trajectory took over before the mirror was on target.")
        is_late = self._remote.samples > last_sample
        rows = self._remote.recent(_STEADY_READINGS)
        errors = np.abs(rows["angle"][:, move.axes] - move.angles).max(axis=0)
        is_blocked = (rows["outcome"] == BLOCKED).any()
        if (errors <= move.tolerance).all() and not is_blocked:
            return True
        if not is_late:
            return False
        worst = np.argmax(errors / move.tolerance)
        distance = f"{errors[worst]:.3g} {self._rig.sensor_units[move.axes[worst]]}"
        cause = "the beam is blocked; check it" if is_blocked else f"it is {distance} off; check that it can get there"
        if rows["state"][-1] == HELD:
            cause = "the loop is held; resume it"
        raise OffTargetError(f"the mirror is not on target after {move.timeout:g} s: {cause}, or allow more.")

    def await_move(self, move: Move) -> None:
        """The timeout counts the loop's ticks, so a guard's stop is reported as that and not as lateness."""
        self._wait_until(lambda: self._remote.has_finished(move.order) or self._is_replaced(move))
        last_sample = self._remote.samples + move.timeout * self._rig.rate + _STEADY_READINGS
        self._wait_until(lambda: self._is_on_target(move, last_sample))

    def start_playing(self, trajectory: Trajectory, duration: float | None) -> int:
        """Returns the order's number, once the reference has moved to the trajectory's start."""
        from pfsm_cli.runtime.job import fitted_to  # loads numba, which moves do not need

        check_kinds(trajectory=(trajectory, Trajectory))
        if trajectory.is_voltage:
            raise InputError(f"the trajectory '{trajectory.name}' is open-loop voltage; give one of angles.")
        trajectory = fitted_to(trajectory, self._rig)
        maxima.PLAYED_ROWS.check(len(trajectory.table), trajectory.name)
        duration = Fields({"duration": duration}, "play", None).number("duration", None, least=1 / self._rig.rate)
        ticks = round(duration * self._rig.rate) if duration else trajectory.samples
        maxima.RUN_SAMPLES.check(ticks, "duration")
        table = self.within_limits(trajectory.table)

        approach = self.aim(table[0])
        self._wait_until(lambda: self._remote.has_finished(approach))
        with self._sending:
            self._playing = True
            return send_table(self._remote.mailbox, table, trajectory.loop_start, ticks)

    def await_played(self, order: int) -> None:
        try:
            self._wait_until(lambda: self._remote.has_finished(order), _LONG_POLL)
        except KeyboardInterrupt:
            self.stop_playing()
            raise

    def stop_playing(self) -> None:
        if self._playing and not self._remote.has_ended():
            self.aim(self.reference)
