"""Direct inverse model, our reconstruction: an FIR inverse of the dynamics, then the hysteresis inverse.

It is open loop, so it never looks at a reading.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.actuator import Actuator, drive, make_actuator
from pfsm_cli.control.options import number
from pfsm_cli.jit import kernel, multiply
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.sampling import sample_exactly
from pfsm_cli.rig import Rig
from pfsm_cli.runs.outcomes import FREE, LIMITED

AHEAD, BEHIND = 24, 40  # taps on future and on past targets


@dataclass(frozen=True)
class DimSettings:
    damping: float = number(above=0, search=(1e-3, 1e-6, 10))  # Tikhonov weight on Δv, over the static gain squared


class DimLaw(NamedTuple):
    taps: Array  # transposed
    recent: Array  # targets from BEHIND ticks ago to AHEAD ticks on, flattened
    wanted: Array
    applied: Array
    rest: Array
    actuator: Actuator


def make_tables(settings: DimSettings, model: Model, rig: Rig) -> dict[str, Array]:
    """The least-squares FIR for which model times filter is the identity, weighted towards low frequencies."""
    cycles = np.geomspace(1 / 1000, 0.5, 400)
    response = sample_exactly(model, rig.rate, rig.latency).response(cycles * rig.rate)
    shifts = np.exp(2j * np.pi * np.outer(cycles, np.arange(-BEHIND, AHEAD + 1) - 1))
    weight = np.sqrt(settings.damping) * np.linalg.norm(model.static_gain(), 2) * 2 * np.sin(np.pi * cycles)
    paths = np.concatenate([response, weight[:, None, None] * np.eye(rig.axes)], axis=1)
    basis = np.einsum("fom,ft->fotm", paths, shifts).reshape(-1, shifts.shape[1] * rig.axes)
    wanted = np.tile(np.eye(2 * rig.axes, rig.axes), (len(cycles), 1))
    taps = np.linalg.lstsq(np.vstack([basis.real, basis.imag]), np.vstack([wanted, 0 * wanted]), rcond=None)[0]
    return {"taps": taps.reshape(-1, rig.axes, rig.axes).transpose(1, 0, 2).reshape(rig.axes, -1)}


def table_shapes(settings: DimSettings, rig: Rig, tables: dict[str, Array]) -> dict[str, tuple[int | None, ...]]:
    return {"taps": (rig.axes, (BEHIND + 1 + AHEAD) * rig.axes)}


def make_law(settings: DimSettings, tables: dict[str, Array], model: Model, rig: Rig, period: float | None) -> DimLaw:
    taps = tables["taps"].T.copy()
    wanted, applied = np.zeros((2, rig.axes))
    return DimLaw(taps, np.zeros(len(taps)), wanted, applied, model.rest.copy(), make_actuator(model, rig))


@kernel
def step(law: DimLaw, angle: Array, targets: Array, skipped: int, voltage: Array) -> int:
    axes, recent = len(angle), law.recent
    shift = min(1 + skipped, AHEAD) * axes
    for i in range(BEHIND * axes):
        recent[i] = recent[i + shift]
    for ahead in range(AHEAD + 1):
        for axis in range(axes):
            recent[(BEHIND + ahead) * axes + axis] = targets[ahead, axis] - law.rest[axis]
    multiply(law.taps, recent, law.wanted)
    drive(law.actuator, law.wanted, voltage, law.applied)
    for axis in range(axes):
        if abs(law.applied[axis] - law.wanted[axis]) > 1e-6:
            return LIMITED
    return FREE
