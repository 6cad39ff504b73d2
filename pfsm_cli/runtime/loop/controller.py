"""`pfsm.Controller`: our law in a user's own loop."""

import logging

import numpy as np
from numpy.typing import ArrayLike

from pfsm_cli.arrays import Array
from pfsm_cli.control.plan import Plan, load_plan
from pfsm_cli.errors import InputError
from pfsm_cli.files.paths import PathLike
from pfsm_cli.runs import states
from pfsm_cli.runtime.guards.checks import explain
from pfsm_cli.runtime.guards.faults import BAD_COMMAND, SAFE
from pfsm_cli.runtime.loop.embedded import EmbeddedLoop, parking_slew

log = logging.getLogger(__name__)


class Controller:
    """A plan's whole tick, guards and limits included, for your own loop. It works as the exported C does.

    `period` is that of the reference, in ticks, for a plan that learns; by default its trajectory's. With `follow`,
    `step` is given the present reference alone, and predicts the rest. `fault` is zero until a guard stops the loop.
    It then has the C's number and `reason` says why, and later steps ramp to the parking voltage until `reset`.
    """

    def __init__(self, plan: Plan | PathLike, *, period: float | None = None, follow: bool = False) -> None:
        self._plan = plan = plan if isinstance(plan, Plan) else load_plan(plan)
        self._period = None if follow else period or (plan.trajectory.period if plan.trajectory else None)
        self._follows = follow
        self.reset()

    def reset(self) -> None:
        """Start afresh, and clear any fault. The mirror must be at rest, with every command at neutral."""
        self._loop = EmbeddedLoop(self._plan, self._period, self._follows)
        self.fault, self.reason = SAFE, ""

    @property
    def preview(self) -> int:
        """Rows of the reference that a step reads."""
        return self._loop.preview

    @property
    def state(self) -> str:
        """What the loop is doing: tracking, out of reach, coasting, lost, asking or held."""
        return states.NAMES[self._loop.state.loop.guards.status["state"][0]]

    def hold(self, is_held: bool = True) -> None:
        """Open the loop and keep the voltages; or with False, close it again without a bump."""
        self._loop.state.held[0] = is_held

    def _checked(self, sensor_volts: ArrayLike, reference: ArrayLike) -> tuple[Array, Array]:
        rig, inputs, rows = self._loop.rig, np.ravel(sensor_volts), np.asarray(reference, dtype=float)
        if rows.ndim < 2 and not rows.size % rig.sensors:
            rows = rows.reshape(-1, rig.sensors)
        if len(inputs) != len(self._loop.inputs) or rows.shape[1:] != (rig.sensors,) or not len(rows):
            raise InputError(
                f"step() got {len(inputs)} inputs and a reference of shape {rows.shape}; give the volts of "
                f"{', '.join(rig.input_names)}, and one row or more of {rig.sensors} angles."
            )
        return inputs, rows

    def step(self, sensor_volts: ArrayLike, reference: ArrayLike) -> Array:
        """One tick, from the card's input volts to its command volts. Call it at the plan's rate.

        `reference` has rows of angles from this tick on. If they are fewer than `preview`, the last one is held.
        """
        given, rig, loop = self._checked(sensor_volts, reference), self._loop.rig, self._loop.state.loop
        if self.fault:
            voltage, slew = loop.ports.voltage, parking_slew(rig)
            voltage[:] = np.clip(rig.piezo_volts(rig.command.park), voltage - slew, voltage + slew)
            return np.clip(rig.card_volts(voltage), *rig.command_range)
        self.fault = BAD_COMMAND  # in case the law raises
        self.fault = self._loop.tick(*given)
        if self.fault:
            self.reason = explain(loop.guards, self.fault, rig)
            log.error("%s.", self.reason)
        return loop.shown.command.copy()
