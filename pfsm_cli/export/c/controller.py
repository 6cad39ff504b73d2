"""A plan's tick as the Python loop would start it. The C takes all of its numbers from here."""

from typing import NamedTuple, TypeVar

from pfsm_cli.control.actuator import Actuator
from pfsm_cli.control.plan import Plan
from pfsm_cli.controllers.mpc.adaptation import Adaptation
from pfsm_cli.controllers.mpc.learning import LearningLaw
from pfsm_cli.controllers.mpc.receding_horizon import MpcLaw
from pfsm_cli.export.c.translation.program import named_tuples
from pfsm_cli.runtime.loop.embedded import EmbeddedLoop

Part = TypeVar("Part")


class Exported(EmbeddedLoop):
    """With those parts of its law, if it has them, that the hand-written C or the header's figures are about."""

    def __init__(self, plan: Plan, period: float | None, follows: bool) -> None:
        super().__init__(plan, period, follows)
        self.actuator, self.mpc = self._find(Actuator), self._find(MpcLaw)
        self.learning, self.adaptation = self._find(LearningLaw), self._find(Adaptation)
        self.extrapolator = self.state.extrapolator if follows else None

    def _find(self, kind: type[Part]) -> Part | None:
        return next((part for part in named_tuples(self.law) if isinstance(part, kind)), None)


class Recipe(NamedTuple):
    """What is to be exported."""

    plan: Plan
    period: float | None = None  # samples, of the reference that a learning plan learns
    follows: bool = False  # whether it is given the present reference alone

    def make_controller(self) -> Exported:
        return Exported(*self)
