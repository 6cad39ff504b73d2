"""`pfsm.connect`: a running mirror as a Python object."""

import math
from collections.abc import Sequence
from pathlib import Path
from types import TracebackType

import numpy as np
from numpy.typing import ArrayLike

from pfsm_cli import maxima
from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.control.plan import Plan, load_plan
from pfsm_cli.errors import describe
from pfsm_cli.files.fields import Fields
from pfsm_cli.files.paths import PathLike, new_path
from pfsm_cli.model.mirror import Model
from pfsm_cli.report.watch import saved_events
from pfsm_cli.rig import Rig
from pfsm_cli.rig_file import load_rig
from pfsm_cli.runs import states
from pfsm_cli.runs.events import Event, find_changes, name_events
from pfsm_cli.runs.run import Run
from pfsm_cli.runs.signals import dataset_names
from pfsm_cli.runtime.stopping import Ending
from pfsm_cli.steering.motor import AxisMotor, Motor
from pfsm_cli.steering.moves import Mover, as_angles, stop_error
from pfsm_cli.steering.remote_run import RemoteRun
from pfsm_cli.trajectories.trajectory import Trajectory

_STARTING_POLL = 0.01  # s
_TOLERANCE = 0.005  # of the sensor's half range,
_NOISE_TOLERANCE = 3.0  # or this many times its noise, if that is more
_TIMEOUT = 1.0  # s
_LEAST_TIMEOUT_TICKS = 1000


class Connection(Motor):
    """A mirror in closed loop, from `connect`. Angles are in the rig's unit, one for each sensor.

    It is a motor for Bluesky, and so is each of its `axes`, which are also `x`, `y` and `z`. `tolerance` and
    `timeout` are the defaults of a move that is waited for.
    """

    def __init__(self, remote: RemoteRun, plan: Plan, name: str, simulated: bool) -> None:
        self._remote, self._simulated = remote, simulated
        self.rig = rig = remote.rig
        self.tolerance: ArrayLike = np.maximum(_TOLERANCE * rig.half_range, _NOISE_TOLERANCE * plan.model.noise)
        self.timeout = max(_TIMEOUT, _LEAST_TIMEOUT_TICKS / rig.rate)
        super().__init__(name, self, Mover(remote), list(range(rig.sensors)))
        self.axes = tuple(AxisMotor(self, self._mover, axis) for axis in range(rig.sensors))

    def __getattr__(self, name: str) -> AxisMotor:
        axes: Sequence[AxisMotor] = self.__dict__.get("axes", ())
        if name not in axis_names(len(axes)):
            raise AttributeError(f"a connection has no attribute '{name}'")
        return axes[axis_names(len(axes)).index(name)]

    @property
    def ending(self) -> Ending | None:
        """None while it runs."""
        return self._remote.ending() if self._remote.has_ended() else None

    @property
    def status(self) -> str:
        """`running`, and then how it ended."""
        return ending.status if (ending := self.ending) else "running"

    @property
    def state(self) -> str:
        """What the loop is doing, or last did: tracking, out of reach, coasting, lost, asking or held."""
        return states.NAMES[int(self._remote.recent(1)["state"][0])]

    @property
    def events(self) -> list[Event]:
        """Each change of `state` so far."""
        lately = self._remote.recent(self._remote.most_recent)  # the file lags a little
        saved = [] if (path := self.path) is None else saved_events(path)
        since = saved[-1].time if saved else -math.inf
        before = lately["state"][0] if len(lately["state"]) == self._remote.most_recent else states.TRACKING
        return saved + [event for event in name_events(find_changes(lately, before), self.rig) if event.time > since]

    @property
    def path(self) -> Path | None:
        """The file that has the samples."""
        return ending.path if (ending := self.ending) else self._remote.recording

    @property
    def reading(self) -> Array:
        """The latest angles."""
        self._mover.check_running()
        return self._remote.recent(1)["angle"][0]

    @property
    def reference(self) -> Array:
        """The angles that are now asked for."""
        return self._mover.reference

    @property
    def set_point(self) -> Array:
        """Where the reference is heading; while a trajectory plays, where it is."""
        return self._mover.set_point

    def recent(self, seconds: float = 1.0) -> Run:
        """The latest samples, at most 32,768. They are there after a guard's stop too."""
        seconds = Fields({"seconds": seconds}, "recent", None).number("seconds", above=0)
        rows = self._remote.recent(math.ceil(seconds * self.rig.rate - 1e-6))
        data = {name: rows[name] for name in dataset_names(self.rig, True, self._simulated)}
        reason = ending.reason if (ending := self.ending) else ""
        return Run(self.name, self.rig, data, self.status, reason, changes=find_changes(rows, rows["state"][0]))

    def move_to(
        self, *angles: ArrayLike, wait: bool = False, tolerance: ArrayLike | None = None, timeout: float | None = None
    ) -> None:
        """Send a set-point, as `move_to(x, y)` or `move_to([x, y])`. One beyond the rig's limits is held within them.

        With `wait`, or a `tolerance`, return once five readings in a row are within that on every axis, or raise a
        `TimeoutError` if that takes `timeout` s. Set-points that come steadily without waiting are joined smoothly.
        """
        set_point = self._mover.within_limits(as_angles(angles, self.rig.sensors))
        if not wait and tolerance is None and timeout is None:
            self._mover.aim(set_point, lone=False)
            return
        tolerance = self.tolerance if tolerance is None else tolerance
        timeout = self.timeout if timeout is None else timeout
        self._mover.await_move(self._mover.start_move(set_point, self._indices, tolerance, timeout))

    def play(self, trajectory: Trajectory, *, duration: float | None = None, wait: bool = True) -> None:
        """Move to the trajectory's start, follow it with full preview, and hold where it ends.

        For a longer `duration` in s, a periodic one repeats. Without `wait`, a later move or `stop` cuts it short.
        """
        order = self._mover.start_playing(trajectory, duration)
        if wait:
            self._mover.await_played(order)

    def hold(self) -> None:
        """Open the loop and keep the voltages as they are, as for realignment. Readings go on; no guard acts."""
        self._mover.hold(True)

    def resume(self) -> None:
        """Close the loop again. The mirror goes smoothly from where the beam now is to the reference."""
        self._mover.hold(False)

    def _end(self, asked: Ending) -> Ending:
        self._remote.stop(asked)
        return self._remote.ending()

    def close(self) -> Ending:
        """Park the mirror and finish the run's file. A guard's stop that no call has yet raised is raised here."""
        ending = self._end(Ending())
        if (ending.status != "complete" and not self._mover.has_raised) or ending.parked is False:
            self._mover.has_raised = True
            raise stop_error(ending)
        return ending

    def __enter__(self) -> "Connection":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if error is None:
            self.close()
            return
        ending = self._end(Ending("interrupted", f"the caller raised {describe(error).rstrip('.')}"))
        if ending.exit_status and not self._mover.has_raised:
            error.add_note(str(stop_error(ending)))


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
    keep: float | None = None,
) -> Connection:
    """Close the loop on the device `hw` in another process, and return once it holds zero angle.

    The run is recorded to `output`, or to a new name under `runs/`. `name` starts its keys in Bluesky. The other
    arguments are those of `run`. Use the result in a `with` block, or call its `close`; if this process dies first,
    the mirror is parked all the same.
    """
    inputs = [] if isinstance(plan, Plan) else [plan]
    plan = plan if isinstance(plan, Plan) else load_plan(plan)
    remote = RemoteRun(
        plan,
        rig if rig is None or isinstance(rig, Rig) else load_rig(rig),
        table_rows=maxima.PLAYED_ROWS.most,
        hw=hw,
        output=new_path("runs", "run") if output is None else output,
        plant=plant,
        seed=seed,
        disturbance=disturbance,
        force=force,
        inputs=inputs,
        keep=keep,
    )
    try:
        while not remote.samples:
            if remote.has_ended(_STARTING_POLL):
                raise stop_error(remote.ending())
        return Connection(remote, plan, name, simulated=hw == "sim")
    except BaseException:
        remote.stop(Ending("interrupted", "the caller gave up connecting"))
        raise
