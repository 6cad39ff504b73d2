"""Direct inverse model, our reconstruction: an FIR inverse of the dynamics, then the hysteresis inverse.

It is open loop, so it never looks at a reading.
"""

from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.actuator import Actuator, drive, make_actuator
from pfsm_cli.control.baselines.settings import DIM_AHEAD, DIM_BEHIND, DimSettings
from pfsm_cli.control.options import Tables
from pfsm_cli.jit import kernel_part, multiply
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.sampling import sample_exactly
from pfsm_cli.rig import Rig
from pfsm_cli.runs.outcomes import FREE, LIMITED

_CUT = 1e-6  # V; a move that was cut by more has met a limit


class DimLaw(NamedTuple):
    taps: Array  # transposed
    recent: Array  # targets from DIM_BEHIND ticks ago to DIM_AHEAD ticks on, flattened
    wanted: Array
    applied: Array
    rest: Array
    actuator: Actuator


def make_tables(settings: DimSettings, model: Model, rig: Rig) -> Tables:
    """The least-squares FIR for which model times filter is the identity, weighted towards low frequencies."""
    actuators, sensors = rig.actuators, rig.sensors
    cycles = np.geomspace(1 / 1000, 0.5, 400)
    response = sample_exactly(model, rig.rate, rig.latency).response(cycles * rig.rate)
    leads = np.arange(-DIM_BEHIND, DIM_AHEAD + 1) - 1  # the voltage of this tick is v(k + 1)
    shifts = np.exp(2j * np.pi * np.outer(cycles, leads))
    step_size = 2 * np.sin(np.pi * cycles)  # the gain of Δ
    weight = np.sqrt(settings.damping) * np.linalg.norm(model.static_gain(), 2) * step_size
    # At each frequency, the angles are to equal the targets, and the weighted steps zero.
    paths = np.concatenate([response, weight[:, None, None] * np.eye(actuators)], axis=1)
    wanted = np.tile(np.eye(sensors + actuators, sensors), (len(cycles), 1))
    basis = np.einsum("fom,ft->fotm", paths, shifts).reshape(-1, len(leads) * actuators)
    taps = np.linalg.lstsq(np.vstack([basis.real, basis.imag]), np.vstack([wanted, 0 * wanted]), rcond=None)[0]
    return {"taps": taps.reshape(-1, actuators, sensors).transpose(1, 0, 2).reshape(actuators, -1)}


def make_law(tables: Tables, model: Model, rig: Rig) -> DimLaw:
    taps = tables["taps"].T.copy()
    return DimLaw(
        taps=taps,
        recent=np.zeros(len(taps)),
        wanted=np.zeros(rig.actuators),
        applied=np.zeros(rig.actuators),
        rest=model.rest.copy(),
        actuator=make_actuator(model, rig),
    )


@kernel_part
def step(law: DimLaw, angle: Array, targets: Array, skipped: int, voltage: Array) -> int:
    sensors, recent = len(angle), law.recent
    shift = min(1 + skipped, DIM_AHEAD) * sensors
    for i in range(DIM_BEHIND * sensors):
        recent[i] = recent[i + shift]
    for ahead in range(DIM_AHEAD + 1):
        for sensor in range(sensors):
            recent[(DIM_BEHIND + ahead) * sensors + sensor] = targets[ahead, sensor] - law.rest[sensor]
    multiply(law.taps, recent, law.wanted)
    drive(law.actuator, law.wanted, voltage, law.applied)
    for index in range(len(voltage)):
        if abs(law.applied[index] - law.wanted[index]) > _CUT:
            return LIMITED
    return FREE
