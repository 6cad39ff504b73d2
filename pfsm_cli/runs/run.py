"""A recorded run, whether in memory or in an open file."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pfsm_cli import maxima
from pfsm_cli.arrays import Array
from pfsm_cli.errors import InputError
from pfsm_cli.files.artifact import Node, read_artifact
from pfsm_cli.files.paths import PathLike
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.store import get_model
from pfsm_cli.rig import Rig, stored_rig
from pfsm_cli.runs.rows import dataset_names, row_shape

_BLOCK = 1 << 16  # rows


@dataclass(frozen=True, eq=False)
class Run:
    """`data` maps the dataset names of docs/formats.md to arrays with one row per tick."""

    name: str
    rig: Rig
    data: dict[str, Any]
    status: str = "complete"
    reason: str = ""
    period: float | None = None  # of the trajectory, in samples
    setup: dict[str, Any] = field(default_factory=dict)  # device, controller, trajectory, and their settings
    provenance: dict[str, Any] = field(default_factory=dict)
    mirror: Model | None = None  # the simulated one; on a device, the plan's model

    @property
    def samples(self) -> int:
        """A killed recorder may have extended some datasets and not yet the others."""
        return min(len(values) for values in self.data.values())

    @property
    def simulated(self) -> bool:
        return "true_angle" in self.data

    def read(self, name: str, rows: slice = slice(None)) -> Array:
        values = np.asarray(self.data[name][slice(*rows.indices(self.samples))], dtype=float)
        if not np.all(np.abs(values) < 1e100):
            raise InputError(f"{self.name}: '/{name}' holds NaN or infinity; the file is damaged or was edited.")
        return values

    def blocks(self) -> Iterator[slice]:
        """All rows, in pieces that keep memory bounded."""
        return (slice(start, start + _BLOCK) for start in range(0, self.samples, _BLOCK))


def _stored_mirror(node: Node) -> Model | None:
    """Older runs lack it. The samples are of use without it, so one that is damaged is passed over too."""
    with contextlib.suppress(InputError):
        return get_model(node.node("plant") if node.has("true_angle") else node.node("plan").node("model"))
    return None


@contextlib.contextmanager
def open_run(path: PathLike) -> Iterator[Run]:
    """A run whose data stays on disk until it is read."""
    with read_artifact(path, "run") as node:
        rig = stored_rig(node)
        names = dataset_names(node.has("reference"), node.has("true_angle"))
        names = [name for name in names if name != "gain" or node.has(name)]  # format 1 has none
        data = {name: node.dataset(name, (None, *row_shape(name, rig))) for name in names}
        status = node.text("status")
        lengths = {len(values) for values in data.values()}
        maxima.RUN_SAMPLES.check(max(lengths), path)
        if status == "complete" and len(lengths) > 1:
            node.damaged("time", "and the other datasets differ in length")
        yield Run(
            name=str(path),
            rig=rig,
            data=data,
            status=status,
            reason=node.text("reason", ""),
            period=node.number("period_samples", None, least=2),
            setup=node.json("setup"),
            provenance=node.provenance(),
            mirror=_stored_mirror(node),
        )


def load_run(path: PathLike) -> Run:
    """Read a whole run into memory."""
    with open_run(path) as run:
        maxima.SAMPLES.check(run.samples, path)
        return replace(run, data={name: run.read(name) for name in run.data})
