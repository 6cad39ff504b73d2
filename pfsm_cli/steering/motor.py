"""The mirror and its axes as motors for Bluesky. Its protocols ask only for methods, so nothing of it is imported.

They are Movable, Readable, Locatable, Checkable, Stoppable and HasHints, and a move gives a Status.
"""

import threading
import time
from collections.abc import Callable
from concurrent import futures
from typing import Any, Protocol

from numpy.typing import ArrayLike

from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.errors import InputError
from pfsm_cli.rig import Rig
from pfsm_cli.steering.moves import Mover, as_angles


class Mirror(Protocol):
    """What a motor needs of its connection."""

    name: str
    rig: Rig
    tolerance: ArrayLike
    timeout: float

    @property
    def reading(self) -> Array: ...

    @property
    def set_point(self) -> Array: ...


class MoveStatus:
    """Of a move that a thread of its own waits for."""

    def __init__(self, wait: Callable[[], None]) -> None:
        self._future: futures.Future[None] = futures.Future()
        threading.Thread(target=self._follow, args=(wait,), daemon=True).start()

    def _follow(self, wait: Callable[[], None]) -> None:
        try:
            wait()
        except Exception as error:
            self._future.set_exception(error)
        else:
            self._future.set_result(None)

    @property
    def done(self) -> bool:
        return self._future.done()

    @property
    def success(self) -> bool:
        return self.done and self.exception() is None

    def exception(self, timeout: float | None = 0.0) -> BaseException | None:
        """What made the move fail. None if it succeeded, or is still under way after `timeout` s."""
        return self._future.exception() if futures.wait([self._future], timeout).done else None

    def add_callback(self, callback: Callable[["MoveStatus"], None]) -> None:
        self._future.add_done_callback(lambda _: callback(self))

    def wait(self, timeout: float | None = None) -> None:
        """Raises what made the move fail."""
        self._future.result(timeout)


class Motor:
    """Some of a connection's axes. Its data keys are `NAME_x`, the reading, and `NAME_x_setpoint`, and so on."""

    parent: Mirror | None = None

    def __init__(self, name: str, connection: Mirror, mover: Mover, indices: list[int]) -> None:
        self.name = name
        self._connection, self._mover, self._indices = connection, mover, indices

    def _keys(self) -> dict[str, int]:
        names = axis_names(self._connection.rig.sensors)
        return {f"{self._connection.name}_{names[axis]}": axis for axis in self._indices}

    def _own(self, angles: Array) -> Array | float:
        return angles

    @property
    def hints(self) -> dict[str, list[str]]:
        return {"fields": list(self._keys())}

    def check_value(self, value: ArrayLike) -> None:
        """A scan must not record a point that it did not ask for, so one beyond the limits is refused."""
        angles = as_angles(value, len(self._indices))
        low, high = self._connection.rig.angle_limits[:, self._indices]
        if (angles < low).any() or (angles > high).any():
            raise InputError(f"{self.name}: {angles} is past the limits; keep within {low.max():g} to {high.min():g}.")

    def set(self, value: ArrayLike) -> MoveStatus:
        """Start a move. It is done once the mirror is within the connection's `tolerance`."""
        self.check_value(value)
        angles = as_angles(value, len(self._indices))
        move = self._mover.start_move(angles, self._indices, self._connection.tolerance, self._connection.timeout)
        return MoveStatus(lambda: self._mover.await_move(move))

    def stop(self, success: bool = True) -> None:
        """Cut a trajectory short, and hold there; a move is over too soon to stop. `success` is Bluesky's."""
        self._mover.stop_playing()

    def locate(self) -> dict[str, Array | float]:
        return {"setpoint": self._own(self._connection.set_point), "readback": self._own(self._connection.reading)}

    def read(self) -> dict[str, dict[str, float]]:
        signals = {"": self._connection.reading, "_setpoint": self._connection.set_point}
        now = time.time()
        return {
            key + suffix: {"value": float(angles[axis]), "timestamp": now}
            for key, axis in self._keys().items()
            for suffix, angles in signals.items()
        }

    def describe(self) -> dict[str, dict[str, Any]]:
        units = self._connection.rig.sensor_units
        return {
            key + suffix: {"source": "pfsm", "dtype": "number", "shape": [], "units": units[axis], "precision": 4}
            for key, axis in self._keys().items()
            for suffix in ("", "_setpoint")
        }


class AxisMotor(Motor):
    """One axis, whose position is a single number. The others keep their set-points."""

    def __init__(self, connection: Mirror, mover: Mover, axis: int) -> None:
        super().__init__(f"{connection.name}_{axis_names(connection.rig.sensors)[axis]}", connection, mover, [axis])
        self.parent = connection

    def _own(self, angles: Array) -> float:
        return float(angles[self._indices[0]])
