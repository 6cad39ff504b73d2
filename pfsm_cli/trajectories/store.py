"""Trajectories on disk."""

from collections.abc import Iterable
from typing import Any

import h5py
import numpy as np

from pfsm_cli import maxima
from pfsm_cli.files.artifact import Node, put_array, put_attributes, read_artifact, write_artifact
from pfsm_cli.files.fields import Fields
from pfsm_cli.files.paths import PathLike, find_input, is_yaml
from pfsm_cli.rig import Rig
from pfsm_cli.trajectories.trajectory import Trajectory

_BLOCK = 1 << 16


def put_trajectory(group: h5py.Group, trajectory: Trajectory) -> None:
    put_attributes(
        group,
        name=trajectory.name,
        rate_hz=trajectory.rate,
        unit=trajectory.unit,
        period_samples=trajectory.period,
        description=trajectory.description,
        recipe=trajectory.recipe,
    )
    put_array(group, "time", np.arange(trajectory.samples) / trajectory.rate, "s")
    signal = "voltage" if trajectory.is_voltage else "reference"
    put_array(group, signal, trajectory.rows(0, trajectory.samples), trajectory.unit)
    put_array(group, "pattern", trajectory.table, trajectory.unit)


def get_trajectory(node: Node) -> Trajectory:
    """Only the short `pattern` is kept in memory, unless someone has edited the samples: then they count."""
    signal = "voltage" if node.has("voltage") else "reference"
    dataset = node.dataset(signal, (None, None))
    samples, axes = dataset.shape
    maxima.SAMPLES.check(samples, node.source)
    maxima.AXES.check(axes, node.source)
    if not dataset.size:
        node.damaged(signal, "is empty")
    common: dict[str, Any] = {
        "name": node.text("name"),
        "samples": samples,
        "rate": node.number("rate_hz", above=0, most=maxima.RATE.most),
        "unit": node.text("unit"),
        "is_voltage": signal == "voltage",
    }
    pattern = node.read("pattern", (None, None)) if node.has("pattern") else np.zeros((0, axes))
    if len(pattern) and pattern.shape[1] == axes:
        period = node.number("period_samples", None, least=2, most=len(pattern))
        recipe = node.json("recipe") if "recipe" in node else None
        compact = Trajectory(
            table=pattern, period=period, description=node.json("description"), recipe=recipe, **common
        )
        blocks = ((start, dataset[start : start + _BLOCK]) for start in range(0, samples, _BLOCK))
        if all(np.array_equal(block, compact.rows(start, len(block))) for start, block in blocks):
            return compact
    return Trajectory(table=node.read(signal, None), **common)


def save_trajectory(
    trajectory: Trajectory, path: PathLike, *, force: bool = False, inputs: Iterable[PathLike] = ()
) -> None:
    """Write a trajectory artifact; `inputs` are the files to name in its provenance."""
    with write_artifact(path, "trajectory", force, inputs) as root:
        put_trajectory(root, trajectory)


def load_trajectory(name: PathLike, *, rig: Rig | None = None, **settings: Any) -> Trajectory:
    """Read a trajectory artifact, or a YAML description by path or shipped name.

    For a description, `rig` gives the defaults and `settings` replace what it says.
    """
    path = find_input(name, "trajectories")
    if is_yaml(path):
        from pfsm_cli.files.yaml_file import read_yaml
        from pfsm_cli.trajectories.generate import from_fields

        described = Fields(read_yaml(path), path, None).values
        return from_fields(Fields({**described, **settings}, path, None), rig or Rig())
    with read_artifact(path, "trajectory") as node:
        return get_trajectory(node)
