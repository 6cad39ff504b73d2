"""Models on disk."""

from collections.abc import Iterable
from dataclasses import replace

import h5py

from pfsm_cli import maxima
from pfsm_cli.files.artifact import Node, put_array, put_attributes, read_artifact, write_artifact
from pfsm_cli.files.paths import PathLike, find_input, is_yaml
from pfsm_cli.model.description import check_model, read_description
from pfsm_cli.model.hysteresis import describe_hysteresis, parse_hysteresis
from pfsm_cli.model.levels import LevelDependence
from pfsm_cli.model.linear import StateSpace
from pfsm_cli.model.mirror import Continuous, Model
from pfsm_cli.rig_file import stored_rig


def _put_matrices(group: h5py.Group, system: StateSpace, unit: str) -> None:
    per_step = "1" if system.period else "1/s"
    put_array(group, "A", system.a, per_step)
    put_array(group, "B", system.b, f"{per_step}/V")
    put_array(group, "C", system.c, unit)
    put_array(group, "D", system.d, f"{unit}/V")


def _get_matrices(node: Node, order: int, outputs: int, inputs: int, period: float | None) -> StateSpace:
    return StateSpace(
        node.read("A", (order, order)),
        node.read("B", (order, inputs)),
        node.read("C", (outputs, order)),
        node.read("D", (outputs, inputs)),
        period,
    )


def _get_level_dependence(parent: Node, dynamics: StateSpace) -> LevelDependence | None:
    if not parent.has("level_dependence"):
        return None
    if dynamics.period is None:
        parent.damaged("level_dependence", "belongs to a sampled model, which this is not")
    node = parent.node("level_dependence")
    low = node.number("low_v", least=0)
    slope = _get_matrices(node, dynamics.order, dynamics.outputs, dynamics.inputs, dynamics.period)
    return LevelDependence(low, node.number("high_v", above=low), node.number("memory_s", above=0), slope)


def _get_continuous(parent: Node, sampled: StateSpace) -> Continuous | None:
    if not parent.has("continuous"):
        return None
    node = parent.node("continuous")
    order = len(node.dataset("A", (None, None)))
    maxima.ORDER.check(order, node.source)
    dynamics = _get_matrices(node, order, sampled.outputs, sampled.inputs, None)
    if sampled.period is None or not dynamics.is_stable():
        parent.damaged("continuous", "is unstable, or belongs to a model that is not sampled")
    latency = node.number("latency_s", least=0, most=maxima.DELAY.most * sampled.period)
    latency_samples = node.number("latency_samples", least=0, most=maxima.DELAY.most)
    return Continuous(dynamics, latency, latency_samples, node.read("uncertainty", (None, 2)))


def put_model(group: h5py.Group, model: Model) -> None:
    put_attributes(
        group,
        name=model.name,
        period_s=model.dynamics.period,
        delay_s=model.delay,
        output_units=model.output_units,
        hysteresis=[describe_hysteresis(operator) for operator in model.hysteresis],
        rig=model.rig and model.rig.describe(),
        notes=model.notes,
        range_is_stated=int(model.range_is_stated),
    )
    unit = model.unit
    _put_matrices(group, model.dynamics, unit)
    put_array(group, "creep", model.creep, "input index, rad/s, 1")
    put_array(group, "input_range", model.input_range, "V")
    put_array(group, "neutral", model.neutral, "V")
    for name in ("rest", "noise", "sensor_offset"):
        put_array(group, name, getattr(model, name), unit)
    put_array(group, "uncertainty", model.uncertainty, f"Hz, {unit}/V")
    if model.disturbance is not None:
        put_array(group, "disturbance", model.disturbance, unit)
    if levels := model.level_dependence:
        slope = group.create_group("level_dependence")
        put_attributes(slope, low_v=levels.low, high_v=levels.high, memory_s=levels.memory)
        _put_matrices(slope, levels.slope, unit)
    if continuous := model.continuous:
        unsampled = group.create_group("continuous")
        put_attributes(unsampled, latency_s=continuous.latency, latency_samples=continuous.latency_samples)
        _put_matrices(unsampled, continuous.dynamics, unit)
        put_array(unsampled, "uncertainty", continuous.uncertainty, f"Hz, {unit}/V")


def get_model(node: Node) -> Model:
    outputs, inputs = node.dataset("D", (None, None)).shape
    order = len(node.dataset("A", (None, None)))
    maxima.AXES.check(max(outputs, inputs), node.source)
    maxima.ORDER.check(order, node.source)
    ranges, creep = node.read("input_range", (inputs, 2)), node.read("creep", (None, 3))
    operators, output_units = node.json("hysteresis", list), node.json("output_units", list)
    if not (ranges[:, 0] < ranges[:, 1]).all():
        node.damaged("input_range", "is not rising")
    if not all(axis in range(inputs) and pole > 0 for axis, pole, _ in creep):
        node.damaged("creep", "has an impossible input index or pole")
    if not (len(operators) == inputs > 0 and len(output_units) == outputs > 0):
        node.damaged("D", "does not match the number of hysteresis operators and units")
    dynamics = _get_matrices(node, order, outputs, inputs, node.number("period_s", None, above=0))
    model = Model(
        name=node.text("name"),
        hysteresis=tuple(
            parse_hysteresis(node.child(entry, "hysteresis", None), low, high)
            for entry, (low, high) in zip(operators, ranges, strict=True)
        ),
        creep=creep,
        dynamics=dynamics,
        delay=node.number("delay_s", least=0),
        input_range=ranges,
        neutral=node.read("neutral", (inputs,)),
        rest=node.read("rest", (outputs,)),
        output_units=tuple(map(str, output_units)),
        noise=node.read("noise", (outputs,)),
        sensor_offset=node.read("sensor_offset", (outputs,)),
        uncertainty=node.read("uncertainty", (None, 2)),
        rig=stored_rig(node) if "rig" in node else None,
        notes=node.json("notes"),
        disturbance=node.read("disturbance", (None, outputs)) if node.has("disturbance") else None,
        level_dependence=_get_level_dependence(node, dynamics),
        continuous=_get_continuous(node, dynamics),
        range_is_stated=bool(node.integer("range_is_stated", 0)),
    )
    if "controller" in node.group.parent.attrs and dynamics.period and not model.delay and dynamics.d.any():
        model = replace(model, delay=dynamics.period)  # as this older plan was designed, however small the term is
    for extreme in model.at_extreme_levels():
        check_model(extreme, node.source)
    return check_model(model, node.source)


def save_model(model: Model, path: PathLike, *, force: bool = False, inputs: Iterable[PathLike] = ()) -> None:
    """Write a model artifact; `inputs` are the files to name in its provenance."""
    with write_artifact(path, "model", force, inputs) as root:
        put_model(root, model)


def load_model(name: PathLike) -> Model:
    """Read an HDF5 model, a YAML model, or a shipped one such as "s330"."""
    path = find_input(name, "models")
    if is_yaml(path):
        return read_description(path)
    with read_artifact(path, "model") as node:
        return get_model(node)
