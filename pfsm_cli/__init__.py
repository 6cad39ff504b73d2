"""Identify, control and evaluate piezoelectric fast steering mirrors.

The names in `__all__` are the public API, which later releases keep; every module is private. Each is imported
on first use, so that the command line starts quickly. docs/python.md has an example.
"""

import importlib
from typing import Any

from pfsm_cli.version import __version__

_API = {
    "errors": ["PfsmError", "InputError", "CheckError", "DeviceError"],
    "rig": ["Rig"],
    "rig_file": ["load_rig"],
    "model.mirror": ["Model"],
    "model.store": ["load_model", "save_model"],
    "model.reduction": ["reduce_model"],
    "identification.records": ["Record", "load_record"],
    "identification.search": ["identify"],
    "files.frequency_response": ["FrequencyResponse", "load_response"],
    "identification.response.model": ["identify_response"],
    "identification.free_run": ["predict"],
    "trajectories.trajectory": ["Trajectory"],
    "trajectories.generate": ["make_trajectory"],
    "trajectories.tabulated": ["import_trajectory"],
    "trajectories.store": ["load_trajectory", "save_trajectory"],
    "trajectories.disturbance": ["load_disturbance"],
    "control.plan": ["Plan", "load_plan", "save_plan"],
    "design.compiler": ["compile_plan"],
    "export.array_file": ["export_linear"],
    "export.python_control": ["to_control"],
    "export.c.folder": ["export_c"],
    "commissioning.procedure": ["commission"],
    "runtime.stage": ["run"],
    "runtime.simulating.simulation": ["simulate"],
    "runtime.loop.controller": ["Controller"],
    "runtime.stopping": ["Ending"],
    "steering.connection": ["connect", "Connection"],
    "runs.run": ["Run", "load_run", "open_run"],
    "runs.metrics": ["Score", "score"],
    "studies.study": ["load_study"],
    "studies.sweep": ["sweep"],
}
_MODULES = {name: module for module, names in _API.items() for name in names}
__all__ = ["__version__"]
__all__ += _MODULES


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
