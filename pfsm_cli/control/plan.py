"""A compiled controller: all that `run` needs, and how it is stored."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.controllers import CONTROLLERS, Law
from pfsm_cli.control.options import overridden
from pfsm_cli.files.artifact import put_array, put_attributes, read_artifact, write_artifact
from pfsm_cli.files.paths import PathLike
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.store import get_model, put_model
from pfsm_cli.rig import Rig, stored_rig
from pfsm_cli.trajectories.store import get_trajectory, put_trajectory
from pfsm_cli.trajectories.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class Plan:
    """What `compile` makes. `matrices` has the paper's by its names; `tables` are what a tick uses."""

    controller: str
    settings: Any  # that controller's settings, none of them left open
    model: Model
    rig: Rig
    tables: dict[str, Array] = field(default_factory=dict)
    matrices: dict[str, Array] = field(default_factory=dict)
    review: dict[str, Any] = field(default_factory=dict)
    trajectory: Trajectory | None = None

    def make_law(self, rig: Rig, period: float | None) -> Law:
        """A fresh law for one run on `rig`, along a trajectory of this period in samples."""
        return CONTROLLERS[self.controller].make_law(self.settings, self.tables, self.model, rig, period)

    def described_settings(self) -> dict[str, Any]:
        return dataclasses.asdict(self.settings)


def save_plan(plan: Plan, path: PathLike, *, force: bool = False, inputs: Iterable[PathLike] = ()) -> None:
    """Write a plan artifact; `inputs` are the files to name in its provenance."""
    with write_artifact(path, "plan", force, inputs) as root:
        put_attributes(
            root,
            controller=plan.controller,
            settings=plan.described_settings(),
            rig=plan.rig.describe(),
            review=plan.review,
        )
        put_model(root.create_group("model"), plan.model)
        if plan.trajectory:
            put_trajectory(root.create_group("trajectory"), plan.trajectory)
        for group, arrays in (("matrices", plan.matrices), ("tables", plan.tables)):
            root.create_group(group)
            for name, values in arrays.items():
                put_array(root[group], name, values, f"mixed: V, {plan.model.unit}")


def load_plan(path: PathLike) -> Plan:
    """Read a plan artifact. Kernels do not check indices, so every shape is checked here."""
    with read_artifact(path, "plan") as node:
        name = node.text("controller", choices=list(CONTROLLERS))
        controller = CONTROLLERS[name]
        settings = overridden(controller.defaults, node.child(node.json("settings"), "settings", None))
        model, rig = get_model(node.node("model")), stored_rig(node)
        if None in dataclasses.astuple(settings):
            node.damaged("settings", "is incomplete")
        if not model.inputs == model.outputs == rig.axes:
            node.damaged("model", "does not match the rig's axes")
        if np.linalg.matrix_rank(model.static_gain()) < rig.axes:
            node.damaged("model", "cannot move each axis")
        stored, paper = node.node("tables"), node.node("matrices")
        tables = {key: stored.read(key, None) for key in stored.group}
        for key, shape in controller.table_shapes(settings, rig, tables).items():
            stored.dataset(key, shape)
        return Plan(
            controller=name,
            settings=settings,
            model=model,
            rig=rig,
            tables=tables,
            matrices={key: paper.read(key, None) for key in paper.group},
            review=node.json("review"),
            trajectory=get_trajectory(node.node("trajectory")) if node.has("trajectory") else None,
        )
