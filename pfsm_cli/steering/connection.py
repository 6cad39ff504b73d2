"""`pfsm.connect`: a running mirror as a Python object."""

import logging
import math
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from types import TracebackType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pfsm_cli import limits
from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.control.plan import Plan, load_plan
from pfsm_cli.errors import CheckError, DeviceError, InputError, check_kinds, describe
from pfsm_cli.files.fields import Fields
from pfsm_cli.files.paths import PathLike, new_path
from pfsm_cli.model.mirror import Model, in_unit
from pfsm_cli.rig import Rig, load_rig
from pfsm_cli.runs.outcomes import BLOCKED
from pfsm_cli.runs.rows import dataset_names
from pfsm_cli.runs.run import Run
from pfsm_cli.runtime.mailbox import send_set_point, send_table
from pfsm_cli.runtime.stopping import Ending
from pfsm_cli.steering.motor import AxisMotor, Motor
from pfsm_cli.steering.remote_run import RemoteRun
from pfsm_cli.trajectories.trajectory import Trajectory

log = logging.getLogger(__name__)

_POLL = 0.5e-3  # s
_LONG_POLL = 0.01  # s, while the run starts or a trajectory plays
_STEADY_READINGS = 5  # in a row within the tolerance; a mirror that swings through its target is not on it
_TOLERANCE = 0.005  # of the sensor's half range,
_NOISE_TOLERANCE = 3.0  # or this many times its noise, if that is more
_TIMEOUT = 1.0  # s
_LEAST_TIMEOUT_TICKS = 1000


class OffTargetError(CheckError, TimeoutError):
    """The mirror did not reach its set-point. The run goes on."""


class Connection(Motor):
    """A mirror in closed loop, from `connect`. Angles are in the rig's unit, one for each sensor.

    It is a motor for Bluesky, and so is each of its `axes`, which are also `x`, `y` and `z`. `tolerance` and
    `timeout` are the defaults of a move that is waited for.
    """

    def __init__(self, remote: RemoteRun, plan: Plan, name: str, simulated: bool) -> None:
        self._remote, self._simulated = remote, simulated
        self.rig = rig = remote.rig
        self._limits = rig.angle_limits
        self._set_point = self.reference
        self._sending = threading.Lock()
        self._playing = self._has_warned = self._has_raised = False
        noise = in_unit(plan.model, rig.sensor_units).noise
        self.tolerance: ArrayLike = np.maximum(_TOLERANCE * rig.half_range, _NOISE_TOLERANCE * noise)
        self.timeout = max(_TIMEOUT, _LEAST_TIMEOUT_TICKS / rig.rate)
        super().__init__(name, self, list(range(rig.sensors)))
        self.axes = tuple(AxisMotor(self, axis) for axis in range(rig.sensors))

    def __getattr__(self, name: str) -> AxisMotor:
        axes: Sequence[AxisMotor] = self.__dict__.get("axes", ())
        if name not in axis_names(len(axes)):
            raise AttributeError(f"a connection has no attribute '{name}'")
        return axes[axis_names(len(axes)).index(name)]

    # What it is doing

    @property
    def ending(self) -> Ending | None:
        """None while it runs."""
        return self._remote.ending() if self._remote.has_ended() else None

    @property
    def status(self) -> str:
        """`running`, and then how it ended."""
        return ending.status if (ending := self.ending) else "running"

    @property
    def path(self) -> Path | None:
        """The file that has the samples."""
        return ending.path if (ending := self.ending) else self._remote.recording

    @property
    def reading(self) -> Array:
        """The latest angles."""
        self._check_running()
        return self._remote.recent(1)["angle"][0]

    @property
    def reference(self) -> Array:
        """The angles that are now asked for."""
        return self._remote.recent(1)["reference"][0]

    @property
    def set_point(self) -> Array:
        """Where the reference is heading; while a trajectory plays, where it is."""
        return self.reference if self._playing else self._set_point.copy()

    def recent(self, seconds: float = 1.0) -> Run:
        """The latest samples, at most 32,768. They are there after a guard's stop too."""
        seconds = Fields({"seconds": seconds}, "recent", None).number("seconds", above=0)
        rows = self._remote.recent(math.ceil(seconds * self.rig.rate - 1e-6))
        data = {name: rows[name] for name in dataset_names(True, self._simulated)}
        return Run(self.name, self.rig, data, self.status, ending.reason if (ending := self.ending) else "")

    def _check_running(self) -> None:
        if ending := self.ending:
            self._has_raised = True
            raise _stopped(ending)

    def _wait_until(self, condition: Callable[[], bool], interval: float = _POLL) -> None:
        while not condition():
            if self._remote.has_ended(interval):
                self._check_running()

    # Moving

    def _angles(self, given: object, count: int) -> Array:
        try:
            angles = np.array(given, dtype=float).ravel()
        except (TypeError, ValueError):
            angles = np.zeros(0)
        if len(angles) != count or not np.isfinite(angles).all():
            raise InputError(f"{given!r:.60} is no set-point; give one finite angle for each of the {count} axes.")
        return angles

    def _within_limits(self, angles: Array, axes: list[int]) -> Array:
        low, high = self._limits[:, axes]
        within = np.minimum(np.maximum(angles, low), high)
        if not self._has_warned and (within != angles).any():
            self._has_warned = True
            message = "the reference goes past the rig's limits, %.4g to %.4g %s, and is held within them."
            log.warning(message, low.max(), high.min(), self.rig.sensor.unit)
        return within

    def _aim(self, angles: Array, axes: list[int], lone: bool) -> int:
        """Returns the order's number."""
        self._check_running()
        with self._sending:
            set_point = self.set_point
            set_point[axes] = angles
            self._set_point, self._playing = set_point, False
            return send_set_point(self._remote.mailbox, set_point, lone)

    def _await_target(self, order: int, angles: Array, axes: list[int], tolerance: Array, timeout: float) -> None:
        """Time is the loop's own, so a busy caller cannot time out, and a guard's stop is reported as that."""
        remote = self._remote

        def is_replaced() -> bool:
            return self._playing or bool((self._set_point[axes] != angles).any())

        self._wait_until(lambda: remote.has_finished(order) or is_replaced())
        last_sample = remote.samples + timeout * self.rig.rate + _STEADY_READINGS

        def is_on_target() -> bool:
            if is_replaced():
                raise CheckError("another move or a trajectory took over before the mirror was on target.")
            is_late = remote.samples > last_sample
            rows = remote.recent(_STEADY_READINGS)
            errors = np.abs(rows["angle"][:, axes] - angles).max(axis=0)
            is_blocked = (rows["outcome"] == BLOCKED).any()
            if (errors <= tolerance[axes]).all() and not is_blocked:
                return True
            if is_late:
                cause = "the beam is blocked" if is_blocked else f"it is {errors.max():.3g} {self.rig.sensor.unit} off"
                raise OffTargetError(
                    f"the mirror is not on target after {timeout:g} s: {cause}; check that it can reach the angle, "
                    "or give a wider tolerance."
                )
            return False

        self._wait_until(is_on_target)

    def _start_move(
        self, angles: Array, axes: list[int], tolerance: ArrayLike | None = None, timeout: float | None = None
    ) -> Callable[[], None]:
        """A lone move of these axes. Returns the function that waits for it."""
        chosen = np.asarray(self.tolerance if tolerance is None else tolerance).tolist()
        fields = Fields({"tolerance": chosen, "timeout": self.timeout if timeout is None else timeout}, "move_to", None)
        each, seconds = fields.per_axis("tolerance", self.rig.sensors), fields.number("timeout", least=0)
        if each.min() <= 0:
            fields.reject("tolerance", "give a positive angle")
        order = self._aim(angles, axes, lone=True)
        return lambda: self._await_target(order, angles, axes, each, seconds)

    def move_to(
        self, *angles: ArrayLike, wait: bool = False, tolerance: ArrayLike | None = None, timeout: float | None = None
    ) -> None:
        """Send a set-point, as `move_to(x, y)` or `move_to([x, y])`. One beyond the rig's limits is held within them.

        With `wait`, or a `tolerance`, return once five readings in a row are within that on every axis, or raise a
        `TimeoutError` if that takes `timeout` s. Set-points that come steadily without waiting are joined smoothly.
        """
        axes = self._indices
        set_point = self._within_limits(self._angles(angles, len(axes)), axes)
        if wait or tolerance is not None or timeout is not None:
            self._start_move(set_point, axes, tolerance, timeout)()
        else:
            self._aim(set_point, axes, lone=False)

    def play(self, trajectory: Trajectory, *, duration: float | None = None, wait: bool = True) -> None:
        """Move to the trajectory's start, follow it with full preview, and hold where it ends.

        For a longer `duration` in s, a periodic one repeats. Without `wait`, a later move or `stop` cuts it short.
        """
        from pfsm_cli.runtime.job import fitted_to

        check_kinds(trajectory=(trajectory, Trajectory))
        if trajectory.is_voltage:
            raise InputError(f"the trajectory '{trajectory.name}' is open-loop voltage; give one of angles.")
        trajectory = fitted_to(trajectory, self.rig)
        limits.PLAYED_ROWS.check(len(trajectory.table), trajectory.name)
        duration = Fields({"duration": duration}, "play", None).number("duration", None, least=1 / self.rig.rate)
        ticks = round(duration * self.rig.rate) if duration else trajectory.samples
        limits.RUN_SAMPLES.check(ticks, "duration")
        table = self._within_limits(trajectory.table, self._indices)

        approach = self._aim(table[0], self._indices, lone=True)
        self._wait_until(lambda: self._remote.has_finished(approach))
        with self._sending:
            self._playing = True
            order = send_table(self._remote.mailbox, table, trajectory.loop_start, ticks)
        if wait:
            try:
                self._wait_until(lambda: self._remote.has_finished(order), _LONG_POLL)
            except KeyboardInterrupt:
                self.stop()
                raise

    def stop(self, success: bool = True) -> None:
        """Cut a trajectory short, and hold there. The loop stays closed. `success` is for Bluesky, and unused."""
        if self._playing and not self.ending:
            self._aim(self.reference, self._indices, lone=True)

    # Ending

    def _end(self, asked: Ending) -> Ending:
        self._remote.stop(asked)
        return self._remote.ending()

    def close(self) -> Ending:
        """Park the mirror and finish the run's file. A guard's stop that no call has yet raised is raised here."""
        ending = self._end(Ending())
        if (ending.status != "complete" and not self._has_raised) or ending.parked is False:
            self._has_raised = True
            raise _stopped(ending)
        return ending

    def __enter__(self) -> "Connection":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if error is None:
            self.close()
            return
        ending = self._end(Ending("interrupted", f"the caller raised {describe(error).rstrip('.')}"))
        if ending.exit_status and not self._has_raised:
            error.add_note(str(_stopped(ending)))


def _stopped(ending: Ending) -> DeviceError:
    if ending.status == "complete":
        return DeviceError("the run has ended; connect again.")
    mirror = {True: " The mirror is parked.", False: " THE MIRROR IS NOT PARKED.", None: ""}[ending.parked]
    kept = f" The samples so far are in {ending.path}." if ending.path else ""
    return DeviceError(f"{ending.reason}.{mirror}{kept}")


def connect(
    hw: str,
    plan: Plan | PathLike,
    output: PathLike | None = None,
    *,
    rig: Rig | PathLike | None = None,
    plant: Model | None = None,
    seed: int = 0,
    disturbance: Trajectory | None = None,
    force: bool = False,
    name: str = "mirror",
) -> Connection:
    """Close the loop on the device `hw` in another process, and return once it holds zero angle.

    The run is recorded to `output`, or to a new name under `runs/`. `name` starts its keys in Bluesky. The other
    arguments are those of `run`. Use the result in a `with` block, or call its `close`; if this process dies first,
    the mirror is parked all the same.
    """
    files: dict[str, Any] = {"inputs": [] if isinstance(plan, Plan) else [plan], "force": force}
    files["output"] = new_path("runs", "run") if output is None else output
    plan = plan if isinstance(plan, Plan) else load_plan(plan)
    rig = rig if rig is None or isinstance(rig, Rig) else load_rig(rig)
    simulation: dict[str, Any] = {"plant": plant, "seed": seed, "disturbance": disturbance}
    remote = RemoteRun(plan, rig, limits.PLAYED_ROWS.most, hw=hw, **files, **simulation)
    try:
        while not remote.samples:
            if remote.has_ended(_LONG_POLL):
                raise _stopped(remote.ending())
        return Connection(remote, plan, name, simulated=hw == "sim")
    except BaseException:
        remote.stop(Ending("interrupted", "the caller gave up connecting"))
        raise
