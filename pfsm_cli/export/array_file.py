"""A model, or a plan's linear controller, as named arrays for MATLAB (.mat) or NumPy (.npz)."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import numpy as np

from pfsm_cli.control.plan import Plan
from pfsm_cli.errors import InputError
from pfsm_cli.export.source import Source, check_source, linear_controller, sampled_plant
from pfsm_cli.files.paths import PathLike, atomic_write, check_suffix
from pfsm_cli.files.safe_text import printable
from pfsm_cli.model.hysteresis import describe_hysteresis
from pfsm_cli.model.linear import StateSpace
from pfsm_cli.model.mirror import Model
from pfsm_cli.version import __version__

log = logging.getLogger(__name__)

Struct: TypeAlias = dict[str, Any]  # of numbers, arrays, text, lists of text, structs and lists of structs


def _matrices(system: StateSpace) -> Struct:
    """MATLAB and python-control both mark continuous time by a sample time of 0."""
    return {"A": system.a, "B": system.b, "C": system.c, "D": system.d, "Ts": system.period or 0.0}


def _model(model: Model) -> Struct:
    struct = _matrices(model.linear()) | {
        "name": model.name,
        "delay_s": model.delay,
        "input_units": ["V"] * model.inputs,
        "output_units": list(model.output_units),
        "neutral": model.neutral,
        "rest": model.rest,
        "input_range": model.input_range,
        "noise": model.noise,
        "uncertainty": model.uncertainty,
        "creep": model.creep + np.array([1, 0, 0]),  # inputs count from 1, as in the names of the hysteresis
        "hysteresis": [describe_hysteresis(operator) for operator in model.hysteresis],
    }
    if model.rate:
        struct["delay_samples"] = round(model.delay * model.rate)
    if levels := model.level_dependence:
        ends = (levels.low, levels.high)
        struct["levels"] = [_matrices(model.at_level(level).linear()) | {"rms_v": level} for level in ends]
    return struct


def _plan(plan: Plan) -> Struct:
    controller = linear_controller(plan)
    log.info("this is the controller while no limit acts, without its hysteresis inverse, learning or adapting.")
    return _matrices(controller.feedback) | {
        "controller": plan.controller,
        "B_reference": np.moveaxis(controller.b_reference, 0, 2),
        "D_reference": np.moveaxis(controller.d_reference, 0, 2),
        "input_units": list(plan.model.output_units),
        "output_units": ["V"] * plan.model.inputs,
        "latency_s": plan.rig.latency,
        "plant": _matrices(sampled_plant(plan)),
        "model": _model(plan.model),
    }


def _is_list_of(value: object, kind: type) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(entry, kind) for entry in value)


def _for_matlab(value: Any) -> Any:
    """Lists become cell arrays, and every number a double, since MATLAB's integers round what they touch."""
    if isinstance(value, dict):
        return {name: _for_matlab(entry) for name, entry in value.items()}
    if _is_list_of(value, dict) or _is_list_of(value, str):
        return np.array([_for_matlab(entry) for entry in value], dtype=object)
    if isinstance(value, str):
        return printable(value).replace("µ", "u")  # Octave would cut 'µm' short
    return np.asarray(value, dtype=float)


def _write_mat(file: BinaryIO, struct: Struct) -> None:
    from scipy import io

    io.savemat(file, _for_matlab(struct), oned_as="column")


def _flattened(struct: Struct, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """With names such as hysteresis_1_alpha, since NumPy could nest them only as pickles."""
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}_")
        elif _is_list_of(value, dict):
            for number, entry in enumerate(value, 1):
                yield from _flattened(entry, f"{prefix}{name}_{number}_")
        else:
            yield prefix + name, value


def _write_npz(file: BinaryIO, struct: Struct) -> None:
    np.savez(file, **dict(_flattened(struct)))


_WRITERS = {"mat": _write_mat, "npz": _write_npz}


def export_linear(source: Source, path: PathLike, *, format: str | None = None, force: bool = False) -> None:
    """Write a model, or a plan's linear controller, as "mat" or "npz": by default, as the name of `path` ends.

    docs/export.md lists the arrays.
    """
    check_source(source)
    format = format or Path(path).suffix.lower().removeprefix(".")
    if format not in _WRITERS:
        raise InputError(f"{path}: '{format}' is no format of arrays; end its name in .mat or .npz.")
    check_suffix(path, [f".{format}"])
    struct = _plan(source) if isinstance(source, Plan) else _model(source)
    with atomic_write(path, force) as draft, draft.open("wb") as file:
        _WRITERS[format](file, struct | {"pfsm_version": __version__})
