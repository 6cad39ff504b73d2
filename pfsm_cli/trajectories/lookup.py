"""The `gentraj` stage: tells a shape, a description, a run and a user's table apart, and makes the trajectory."""

from pathlib import Path
from typing import Any

from pfsm_cli.errors import InputError, suggest
from pfsm_cli.files.artifact import artifact_kind
from pfsm_cli.files.paths import find_input, is_yaml, shipped
from pfsm_cli.rig import Rig
from pfsm_cli.trajectories.generate import SHAPES, make_trajectory
from pfsm_cli.trajectories.store import load_trajectory
from pfsm_cli.trajectories.trajectory import Trajectory


def shape_or_file(source: str, /, *, rig: Rig | None = None, **settings: Any) -> Trajectory:
    if source in SHAPES:
        return make_trajectory(source, rig=rig, **settings)
    if source in shipped("trajectories") or is_yaml(source):
        return load_trajectory(source, rig=rig, **settings)
    if source.isalpha() and not Path(source).exists():
        raise InputError(f"'{source}' is neither a shape nor a file; {suggest(source, SHAPES)}")
    if artifact_kind(find_input(source)) == "run":
        from pfsm_cli.trajectories.replay import replay

        return replay(source, rig, **settings)

    from pfsm_cli.trajectories.tabulated import import_trajectory

    return import_trajectory(source, rig=rig, **settings)
