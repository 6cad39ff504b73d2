"""A bench's true linear model, read off its own equations."""

from typing import NamedTuple

import numpy as np

from testbed.hard_bench.assembly import assemble, mirror_angle
from testbed.hard_bench.physics import advance


class LinearModel(NamedTuple):
    """x+ = a x + b v, y = c x: from piezo V about neutral as written, to mrad as read. The latency is in it."""

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    rate: float

    def response(self, frequencies):
        """Shape (frequencies, sensors, actuators), for `frequencies` in Hz."""
        z = np.exp(2j * np.pi * np.asarray(frequencies) / self.rate)
        return self.c @ np.linalg.solve(z[:, None, None] * np.eye(len(self.a)) - self.a, self.b[None] + 0j)


def chord_slopes(bench, amplitude):
    """Each actuator's slope between the tips of a loop of ±`amplitude` piezo V; 1 at full range."""
    mirror = bench.mirror
    drive = max(2 * amplitude / np.ptp(bench.voltage_range), 1e-12)
    plays = np.maximum(drive - mirror.radii, 0)
    odd_part = mirror.weights[:, 0] @ plays + mirror.weights[:, 2] @ plays**3
    return (mirror.reversible + odd_part / drive)[: bench.actuators]


def reach(bench):
    """The tips of each actuator's major loop: lowest and highest, in the full-range linear model's V about neutral."""
    skew = bench.mirror.weights[: bench.actuators, 1] @ (1 - bench.mirror.radii) ** 2
    return np.ptp(bench.voltage_range) / 2 * np.array([skew - 1, skew + 1])


def linear_model(bench, amplitude=0.0):
    """With the hysteresis replaced by its slope at `amplitude` piezo V: by default, the small-signal model."""
    plant = assemble(bench.but(faults=()))
    plant = plant._replace(reversible=chord_slopes(bench, amplitude), weights=0 * plant.weights, slew=1e30)
    ends = np.cumsum([part.size for part in plant.state])
    columns = []
    for unit in np.eye(ends[-1]):
        for part, values in zip(plant.state, np.split(unit, ends[:-1]), strict=True):
            part.flat = values
        plant.angle[:] = mirror_angle(plant)
        advance(plant, 0.0)
        columns.append(np.concatenate([part.ravel() for part in plant.state]))
    step, inputs = np.array(columns).T, bench.actuators  # the newest command comes first, the readings last
    a, b = step[inputs:, inputs:], step[inputs:, :inputs] / plant.half_range
    return LinearModel(a, b, np.eye(len(a))[-bench.sensors :], bench.rate)
