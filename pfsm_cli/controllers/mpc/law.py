"""The MPC, within its layers: learning, if there is a period to learn, and adapting."""

from dataclasses import replace
from typing import cast

from pfsm_cli.control.law import Law
from pfsm_cli.control.plan import Plan
from pfsm_cli.controllers.mpc import adaptation, learning, receding_horizon
from pfsm_cli.controllers.mpc.settings import MpcSettings
from pfsm_cli.controllers.mpc.supervisor import ADAPTED_TAPS, HARMONICS, make_supervisor
from pfsm_cli.runs.signals import Signals


def make_law(plan: Plan, period: float | None, signals: Signals) -> Law:
    settings, tables, rig = cast(MpcSettings, plan.settings), plan.tables, plan.rig
    parts = [ADAPTED_TAPS] * settings.adapt
    if period and len(tables["smoothing"]):
        learner = learning.make_learner(settings, tables, rig, period)
        supervisor = make_supervisor(parts + learning.parts_of(learner), rig, period)
        bare = replace(settings, harmonics=False)  # learning removes every harmonic
        mpc = receding_horizon.make_mpc(bare, tables, plan.model, rig, supervisor)
        law = Law(learning.make_learning(mpc, learner, tables, rig), learning.step, learning.hold)
    else:
        supervisor = make_supervisor(parts + [HARMONICS] * settings.harmonics, rig)
        mpc = receding_horizon.make_mpc(settings, tables, plan.model, rig, supervisor)
        law = Law(mpc, receding_horizon.step, receding_horizon.hold)
    if settings.adapt:
        return law._replace(before=Law(adaptation.make_adaptation(mpc, tables, rig), adaptation.adapt))
    return law
