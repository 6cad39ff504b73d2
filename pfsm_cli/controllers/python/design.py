"""There is nothing to design, but a factory that does not work should show now and not beside a mirror."""

from pfsm_cli.control.plan import Plan
from pfsm_cli.control.settings import Brief


def design(draft: Plan, brief: Brief) -> Plan:
    draft.make_law(draft.rig, None)
    return draft
