"""The inverse filter, with its damping tuned by simulation."""

from dataclasses import replace
from typing import cast

import numpy as np

from pfsm_cli.control.plan import Plan
from pfsm_cli.control.settings import Brief
from pfsm_cli.controllers.dim.settings import AHEAD, BEHIND, DimSettings
from pfsm_cli.design.tuning import tuned
from pfsm_cli.model.sampling import sample_exactly


def _with_taps(plan: Plan) -> Plan:
    """The least-squares FIR for which model times filter is the identity, weighted towards low frequencies."""
    settings, model, rig = cast(DimSettings, plan.settings), plan.model, plan.rig
    actuators, sensors = rig.actuators, rig.sensors
    cycles = np.geomspace(1 / 1000, 0.5, 400)
    response = sample_exactly(model, rig.rate, rig.latency).response(cycles * rig.rate)
    leads = np.arange(-BEHIND, AHEAD + 1) - 1  # the voltage of this tick is v(k + 1)
    shifts = np.exp(2j * np.pi * np.outer(cycles, leads))
    step_size = 2 * np.sin(np.pi * cycles)  # the gain of Δ
    weight = np.sqrt(settings.damping) * np.linalg.norm(model.static_gain(), 2) * step_size
    # At each frequency, the angles are to equal the targets, and the weighted steps zero.
    paths = np.concatenate([response, weight[:, None, None] * np.eye(actuators)], axis=1)
    wanted = np.tile(np.eye(sensors + actuators, sensors), (len(cycles), 1))
    basis = np.einsum("fom,ft->fotm", paths, shifts).reshape(-1, len(leads) * actuators)
    taps = np.linalg.lstsq(np.vstack([basis.real, basis.imag]), np.vstack([wanted, 0 * wanted]), rcond=None)[0]
    by_actuator = taps.reshape(-1, actuators, sensors).transpose(1, 0, 2).reshape(actuators, -1)
    return replace(plan, tables={"taps": by_actuator})


def design(draft: Plan, brief: Brief) -> Plan:
    return tuned(draft, _with_taps)
