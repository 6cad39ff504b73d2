"""Runs the Python loop on the plan's own model: to record the self-test, and to try a lower precision.

There may be no compiler, so a lower precision is emulated. The tables are rounded once, and the state that carries
the loop's memory after every tick.
"""

import logging
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.devices.simulator import Simulator
from pfsm_cli.errors import CheckError
from pfsm_cli.export.c.controller import Exported, Recipe
from pfsm_cli.export.c.precision import SINGLE, Precision
from pfsm_cli.runtime.guards.faults import SAFE
from pfsm_cli.runtime.guards.prediction import travel

log = logging.getLogger(__name__)

_SINE_TICKS = 100  # in a period
_SINE_SIZE = 0.3  # of the travel to one side
_STEP_TICKS = 25  # between steps
_TEST_TICKS = 200  # in each sequence of the self-test, after learning or adapting has begun
_LONGEST_TEST = 2000  # ticks; the vectors must fit a small target too
_TEST_MARGIN = 10  # the self-test's tolerance, over what rounding did in the simulation
_TRIAL_TICKS = 2000
_WORSE, _SPOILT = 1.1, 2.0  # error in single precision, over that in double
_HOUR, _YEAR = 3600.0, 3.2e7  # s


class Recording(NamedTuple):
    """Each has a row per tick, up to any fault. `reference` goes on as far as the last tick looks ahead."""

    inputs: Array  # card V
    reference: Array
    commands: Array  # card V

    @property
    def ticks(self) -> int:
        return len(self.inputs)

    def first(self, ticks: int) -> "Recording":
        ahead = len(self.reference) - self.ticks
        return Recording(self.inputs[:ticks], self.reference[: ticks + ahead], self.commands[:ticks])


def _float_arrays(value: Any) -> Iterator[Array]:
    """All in a named tuple, at any depth, with each field of a record array on its own."""
    if isinstance(value, tuple):
        for part in value:
            yield from _float_arrays(part)
    elif isinstance(value, np.ndarray) and value.dtype.names:
        yield from _float_arrays(tuple(value[name] for name in value.dtype.names))
    elif isinstance(value, np.ndarray) and value.dtype.kind == "f":
        yield value


def _round(arrays: list[Array], precision: Precision) -> None:
    for array in arrays:
        array[...] = precision.rounded(array)


def _loop_memory(controller: Exported) -> list[Array]:
    """All of a small law. Of the MPC, only what carries over from tick to tick, since rounding the rest takes long."""
    mpc, memory = controller.mpc, list(_float_arrays(controller.extrapolator))
    if mpc is None:
        return [*memory, *_float_arrays(controller.law)]
    records = [mpc.actuator.memory.view(float), mpc.predictor.trackers.view(float)]
    return [*memory, *records, mpc.observed.features.whole, mpc.predictor.filter.level, mpc.predictor.filter.change]


class Simulation:
    def __init__(self, recipe: Recipe) -> None:
        self._recipe, self._plan = recipe, recipe.plan
        self._at_rest = recipe.make_controller()

    def _references(self, ticks: int) -> dict[str, Array]:
        """A sine that should meet no limit, and steps that must. Each axis is a little later than the one before."""
        rig, model = self._plan.rig, self._plan.model
        time = np.arange(ticks + self._at_rest.preview - 1)[:, None] - 3 * np.arange(rig.sensors)
        period = self._recipe.period or _SINE_TICKS
        size = _SINE_SIZE * travel(rig, model) * rig.half_range * min(period / _SINE_TICKS, 1)
        sine = np.clip(model.rest, *rig.angle_limits) + size * np.sin(2 * np.pi * np.maximum(time, 0) / period)
        return {"free": sine, "saturated": np.where(time // _STEP_TICKS % 2, *rig.angle_range)}

    def _play(self, reference: Array, precision: Precision | None = None, replayed: Array | None = None) -> Recording:
        """In closed loop, or else on `replayed` inputs. With no `precision`, it is the Python loop as it stands."""
        plan, rig = self._plan, self._plan.rig
        given = precision.rounded(reference) if precision else reference
        controller, simulator = self._recipe.make_controller(), Simulator(plan.model, rig)
        loop = controller.state.loop
        if precision and controller.mpc:
            precision.soften(controller.mpc.problem)
        if precision:
            _round([table for table in _float_arrays((controller.law, loop.guards)) if table.any()], precision)
        memory = _loop_memory(controller)
        ticks = len(reference) - controller.preview + 1 if replayed is None else len(replayed)
        inputs = np.tile(controller.inputs, (ticks, 1)) if replayed is None else replayed
        commands = np.zeros((ticks, rig.actuators))
        for tick in range(ticks):
            if replayed is None:
                inputs[tick, : rig.sensors] = simulator.read()
            if controller.tick(inputs[tick], given[tick:]) != SAFE:
                ticks = tick
                break
            commands[tick] = loop.shown.command
            simulator.write(commands[tick])
            if precision:
                _round(memory, precision)
        return Recording(inputs, reference[: len(inputs) + controller.preview - 1], commands).first(ticks)

    def _test_ticks(self) -> int:
        learning, adaptation = self._at_rest.learning, self._at_rest.adaptation
        until_learnt = 2 * learning.inner.supervisor.span if learning else 0
        until_adapted = len(adaptation.spectrum.window) if adaptation else 0
        return min(_TEST_TICKS + max(until_learnt, until_adapted), _LONGEST_TEST)

    def self_test(self, precision: Precision) -> dict[str, Any]:
        """The values of selftest.c.

        Replayed readings do not answer the commands, so a controller that is unstable on its own makes rounding
        grow. A sequence ends before that could be taken for a fault.
        """
        tolerance = precision.agreement * float(np.ptp(self._plan.rig.command_range))
        values: dict[str, Any] = {"tolerance": tolerance}
        for name, reference in self._references(self._test_ticks()).items():
            exact = self._play(reference)
            if not exact.ticks:
                raise CheckError("a guard stops this plan at once on its own model; try it with `pfsm run --hw sim`.")
            rounded = self._play(reference, precision, exact.inputs)
            gaps = np.abs(rounded.commands - exact.commands[: rounded.ticks]).max(axis=1)
            agreeing = np.logical_and.accumulate(gaps < tolerance / _TEST_MARGIN)
            values[name] = exact.first(max(int(agreeing.sum()), 1))
        return values

    def _error(self, recording: Recording) -> float:
        rig = self._plan.rig
        targets = np.clip(recording.reference[: recording.ticks], *rig.angle_limits)
        errors = (rig.angles(recording.inputs[:, : rig.sensors]) - targets) / rig.half_range
        one_code = 2.0 ** (1 - rig.sensor.bits)  # a smaller error cannot be told from none
        return max(float(np.sqrt(np.mean(errors[recording.ticks // 2 :] ** 2))), one_code)

    def _growth_time(self) -> float:
        """s in which the fastest mode that rounding pushes out of the unit circle grows by e; no trial is so long."""
        mpc, prediction = self._at_rest.mpc, self._at_rest.state.loop.guards.prediction
        order = len(prediction.state) - len(prediction.neutral)
        matrices = [prediction.stepping[:order, :order]]
        if mpc:
            memory = len(mpc.observed.next_memory)
            matrices.append(mpc.observed.advance[:memory, len(mpc.observed.product) - memory :])
        growth = 0.0
        for matrix in matrices:
            exact, rounded = (np.abs(np.linalg.eigvals(m)).max(initial=1) for m in (matrix, SINGLE.rounded(matrix)))
            growth = max(growth, rounded - exact)
        return 1 / (growth * self._plan.rig.rate) if growth else np.inf

    def check_single_precision(self) -> None:
        """Warn if it makes the plan worse, and raise CheckError if it spoils it."""
        remedy = "leave out --float32, or compile the default plan from a reduced model"
        growth_time = self._growth_time()
        unstable = f"single precision makes a slow mode of this plan grow, by e in {growth_time:.3g} s; {remedy}."
        if growth_time < _HOUR:
            raise CheckError(unstable)
        ratio = 0.0
        for reference in self._references(_TRIAL_TICKS).values():
            exact, rounded = self._play(reference), self._play(reference, SINGLE)
            if rounded.ticks < exact.ticks / 2:
                raise CheckError(f"in single precision, a guard stops this plan on its own model; {remedy}.")
            ticks = min(exact.ticks, rounded.ticks)
            ratio = max(ratio, self._error(rounded.first(ticks)) / self._error(exact.first(ticks)))
        verdict = f"in a simulation on the plan's model, single precision gave {ratio:.2f} times the error of double"
        if ratio > _SPOILT:
            raise CheckError(f"{verdict}; {remedy}.")
        if ratio > _WORSE:
            log.warning("%s; %s.", verdict, remedy)
        elif growth_time < _YEAR:
            log.warning("%s", unstable)
        else:
            log.info("%s.", verdict)
