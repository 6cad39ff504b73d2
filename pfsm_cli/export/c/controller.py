"""A plan's tick as the Python loop would start it. The C takes all of its numbers from here."""

import inspect
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.controllers import Law
from pfsm_cli.control.following.extrapolation import Extrapolator, extrapolate
from pfsm_cli.control.mpc.adaptation import Adaptation, AdaptiveLaw
from pfsm_cli.control.mpc.law import MpcLaw
from pfsm_cli.control.mpc.learning import LearningLaw
from pfsm_cli.control.plan import Plan
from pfsm_cli.jit import kernel
from pfsm_cli.runs.rows import row_width
from pfsm_cli.runtime.job import Job
from pfsm_cli.runtime.loop.tick import Loop
from pfsm_cli.runtime.references.live import make_live_source
from pfsm_cli.runtime.references.mailbox import open_mailbox
from pfsm_cli.trajectories.trajectory import Trajectory

_extrapolate = kernel(inspect.unwrap(extrapolate))  # the same, with an entry from Python


class Controller(NamedTuple):
    loop: Loop
    law: Law  # the whole; the next three are its layers
    mpc: MpcLaw
    learning: LearningLaw | None
    adaptation: Adaptation | None
    extrapolator: Extrapolator | None

    @property
    def target_rows(self) -> int:
        """This tick, and those that the MPC looks ahead."""
        return len(self.mpc.observed.features.targets)

    @property
    def preview(self) -> int:
        """Rows of the reference that the caller gives."""
        return 1 if self.extrapolator else self.target_rows

    def look_ahead(self, tick: int, present: Array) -> None:
        """Call it before each tick. If the reference is followed, its forecast replaces the loop's table."""
        if self.extrapolator:
            _extrapolate(self.extrapolator, present, 0, self.loop.source.targets[tick:])


class Recipe(NamedTuple):
    """What is to be exported."""

    plan: Plan
    period: float | None = None  # samples, of the reference that a learning plan learns
    follows: bool = False  # whether it is given the present reference alone

    def make_controller(self, reference: Array | None = None) -> Controller:
        """A fresh one, whose loop plays `reference` and keeps one row."""
        plan = self.plan
        rig = replace(plan.rig, reference=None, monitor=None)  # the caller passes the reference, and nothing records
        table = np.zeros((1, rig.sensors)) if reference is None else reference
        trajectory = Trajectory("reference", table, len(table), rig.rate, rig.sensor.unit)
        law = plan.make_law(rig, self.period)
        inner = law.inner if isinstance(law, AdaptiveLaw) else law
        mpc = inner.inner if isinstance(inner, LearningLaw) else inner
        assert isinstance(mpc, MpcLaw)
        return Controller(
            loop=Job(plan, trajectory, rig, None).make_loop(np.zeros((1, row_width(rig)))),
            law=law,
            mpc=mpc,
            learning=inner if isinstance(inner, LearningLaw) else None,
            adaptation=law.adaptation if isinstance(law, AdaptiveLaw) else None,
            extrapolator=self._extrapolator() if self.follows else None,
        )

    def _extrapolator(self) -> Extrapolator:
        """That of `run --follow analog`."""
        rig = self.plan.rig
        return make_live_source(self.plan, rig, np.zeros(rig.sensors), open_mailbox(rig.sensors), True).extrapolator
