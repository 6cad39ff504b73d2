"""The PID runs as any linear controller does."""

from typing import cast

from pfsm_cli.control.law import Law
from pfsm_cli.control.plan import Plan
from pfsm_cli.controllers.linear.law import linear_law
from pfsm_cli.controllers.pid.settings import PidSettings
from pfsm_cli.runs.signals import Signals


def make_law(plan: Plan, period: float | None, signals: Signals) -> Law:
    settings = cast(PidSettings, plan.settings)
    tables = settings.as_linear(plan.tables, plan.model, plan.rig)
    return linear_law(tables, settings.lead, "none", plan.model, plan.rig)
