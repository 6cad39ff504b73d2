"""Gains by simulation, within the margin."""

from typing import cast

from pfsm_cli.control.plan import Plan
from pfsm_cli.control.settings import Brief
from pfsm_cli.controllers.pid.settings import PidSettings
from pfsm_cli.design.tuning import tuned


def design(draft: Plan, brief: Brief) -> Plan:
    return tuned(draft, keeps_margin=cast(PidSettings, draft.settings).margin)
