"""A plan's tick as the Python loop would start it. The C takes all of its numbers from here."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pfsm_cli.control.controllers import Law
from pfsm_cli.control.mpc.adaptation import Adaptation, AdaptiveLaw
from pfsm_cli.control.mpc.law import MpcLaw
from pfsm_cli.control.mpc.learning import LearningLaw
from pfsm_cli.control.plan import Plan
from pfsm_cli.runs.rows import row_width
from pfsm_cli.runtime.job import Job
from pfsm_cli.runtime.tick import Loop
from pfsm_cli.trajectories.trajectory import Trajectory


class Controller(NamedTuple):
    loop: Loop
    law: Law  # the whole; the other three are its layers
    mpc: MpcLaw
    learning: LearningLaw | None
    adaptation: Adaptation | None

    @property
    def preview(self) -> int:
        """Rows of the reference that a tick reads."""
        return len(self.mpc.observed.features.targets)


def make_controller(plan: Plan, period: float | None, trajectory: Trajectory | None = None) -> Controller:
    """`period` is what a learning plan learns, in samples. The loop follows `trajectory`, and keeps one row."""
    rig = replace(plan.rig, reference=None)  # the caller passes the reference, so it is not among the inputs
    trajectory = trajectory or Trajectory("hold", np.zeros((1, rig.sensors)), 1, rig.rate, rig.sensor.unit)
    loop = Job(plan, trajectory, rig, None).make_loop(np.zeros((1, row_width(rig))))
    law = plan.make_law(rig, period)
    inner = law.inner if isinstance(law, AdaptiveLaw) else law
    mpc = inner.inner if isinstance(inner, LearningLaw) else inner
    assert isinstance(mpc, MpcLaw)
    return Controller(
        loop=loop,
        law=law,
        mpc=mpc,
        learning=inner if isinstance(inner, LearningLaw) else None,
        adaptation=law.adaptation if isinstance(law, AdaptiveLaw) else None,
    )
