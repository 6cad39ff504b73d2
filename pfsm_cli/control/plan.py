"""A compiled controller: all that `run` needs, and how it is stored."""

import dataclasses
import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import cast

import h5py
import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.control.law import Law
from pfsm_cli.control.linear_form import LinearForm
from pfsm_cli.control.registry import FOLDERS, defaults_of, module_of
from pfsm_cli.control.review import Review
from pfsm_cli.control.settings import Settings, Tables, overridden
from pfsm_cli.errors import InputError
from pfsm_cli.files.artifact import Node, plain, put_array, put_attributes, read_artifact, to_json, write_artifact
from pfsm_cli.files.paths import PathLike
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.store import get_model, put_model
from pfsm_cli.rig import Rig
from pfsm_cli.rig_file import stored_rig
from pfsm_cli.runs.signals import Signals
from pfsm_cli.trajectories.store import get_trajectory, put_trajectory
from pfsm_cli.trajectories.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class Plan:
    """What `compile` makes. `matrices` has the paper's by its names; `tables` are what a tick uses."""

    controller: str
    settings: Settings  # that controller's settings, none of them left open
    model: Model
    rig: Rig
    tables: Tables = field(default_factory=dict)
    matrices: dict[str, Array] = field(default_factory=dict)
    review: Review = field(default_factory=lambda: Review())
    trajectory: Trajectory | None = None
    code: object = None  # the user's own law, if the caller has named it; never stored

    @property
    def ticks_ahead(self) -> int:
        """How far its law may read the reference."""
        return self.settings.ticks_ahead

    def make_law(self, rig: Rig, period: float | None, signals: Signals | None = None) -> Law:
        """A fresh law for one run on `rig`, along a trajectory of this period in samples."""
        on_rig = dataclasses.replace(self, rig=rig)
        return module_of(self.controller, "law").make_law(on_rig, period, signals or Signals(rig))

    def linear_form(self) -> LinearForm | None:
        """The controller while no limit acts, before any learning or adapting; None if it has no linear feedback."""
        return self.settings.linear_form(self.tables, self.model, self.rig)

    def described_settings(self) -> dict[str, object]:
        return dataclasses.asdict(self.settings)


def _digest(group: h5py.Group) -> str:
    """Of all that must belong together: what a stored plan says of itself, its model, and what a tick uses."""
    digest = hashlib.sha256()
    texts = [group.attrs[name] for name in ("controller", "settings", "rig")] + [group["model"].attrs["hysteresis"]]
    digest.update(to_json([plain(text) for text in texts]).encode())
    for part in (group["model"], group["tables"]):
        for name in sorted(name for name in part if isinstance(part[name], h5py.Dataset)):
            digest.update(np.asarray(part[name], dtype="<f8").tobytes())
    return digest.hexdigest()


def put_plan(group: h5py.Group, plan: Plan) -> None:
    put_attributes(
        group,
        controller=plan.controller,
        settings=plan.described_settings(),
        rig=plan.rig.describe(),
        review=plan.review,
    )
    put_model(group.create_group("model"), plan.model)
    if plan.trajectory:
        put_trajectory(group.create_group("trajectory"), plan.trajectory)
    for kind, arrays in (("matrices", plan.matrices), ("tables", plan.tables)):
        group.create_group(kind)
        for name, values in arrays.items():
            put_array(group[kind], name, values, f"mixed: V, {plan.model.unit}")
    put_attributes(group, sha256=_digest(group))


def get_plan(node: Node) -> Plan:
    """Kernels do not check indices, so every shape is checked here."""
    name = node.text("controller", choices=list(FOLDERS))
    # A setting that the file lacks is newer than the plan, and its class's default leaves the plan as it was.
    settings = overridden(type(defaults_of(name))(), node.child(node.json("settings"), "settings", None))
    model, rig = get_model(node.node("model")), stored_rig(node)
    if None in dataclasses.astuple(settings):
        node.damaged("settings", "is incomplete")
    if (model.inputs, model.outputs) != (rig.actuators, rig.sensors):
        node.damaged("model", "does not match the rig's axes")
    if np.linalg.matrix_rank(model.static_gain()) < rig.sensors:
        node.damaged("model", "cannot move each axis")
    stored, paper = node.node("tables"), node.node("matrices")
    tables = {key: stored.read(key, None) for key in stored.group}
    for key, shape in settings.table_shapes(rig, tables).items():
        stored.dataset(key, shape)
    if problem := settings.table_problem(tables):
        node.damaged("tables", problem)
    if "sha256" in node and node.text("sha256") != _digest(node.group):  # formats 1 to 3 have none
        raise InputError(
            f"{node.source}: this plan was edited after it was compiled, so its hash does not match, and it would not "
            "run as its settings say; compile it again with the settings and the rig that you want."
        )
    return Plan(
        controller=name,
        settings=settings,
        model=model,
        rig=rig,
        tables=tables,
        matrices={key: paper.read(key, None) for key in paper.group},
        review=cast(Review, node.json("review")),
        trajectory=get_trajectory(node.node("trajectory")) if node.has("trajectory") else None,
    )


def save_plan(plan: Plan, path: PathLike, *, force: bool = False, inputs: Iterable[PathLike] = ()) -> None:
    """Write a plan artifact; `inputs` are the files to name in its provenance."""
    with write_artifact(path, "plan", force, inputs) as root:
        put_plan(root, plan)


def load_plan(path: PathLike, *, controller: object = None) -> Plan:
    """Read a plan artifact. One whose law is Python runs only if `controller` names that: MODULE:FACTORY, or itself."""
    with read_artifact(path, "plan") as node:
        plan = get_plan(node)
    stored = plan.settings.users_code
    if controller is not None and not (stored and (callable(controller) or controller == stored)):
        remedy = f"give --controller {stored}" if stored else "leave out --controller"
        raise InputError(f"{path}: this plan's law is '{stored or plan.controller}', not '{controller}'; {remedy}.")
    return dataclasses.replace(plan, code=controller)
