"""Models written by hand in YAML. models/s330.yaml is the worked example."""

from pathlib import Path

import numpy as np

from pfsm_cli import maxima, units
from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.errors import InputError
from pfsm_cli.files.fields import Fields
from pfsm_cli.model.hysteresis import Hysteresis, parse_hysteresis
from pfsm_cli.model.linear import StateSpace, equilibrate, from_paths, from_polynomials
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig

_KEYS = [
    *("name", "description", "unit", "rate", "delay", "range", "neutral", "rest", "gain"),
    *("hysteresis", "creep", "transfer_functions", "state_space", "sensor"),
]


def _polynomial(fields: Fields, key: str) -> Array:
    """Coefficients, highest power first, or a list of such factors."""
    factors = fields.items(key)
    product: Array = np.ones(1)
    for factor in factors if all(isinstance(item, list) for item in factors) else [factors]:
        coefficients = Fields({key: factor}, fields.source, None, fields.prefix).array(key, (None,))
        maxima.ORDER.check(len(product) + len(coefficients) - 2, fields.source)
        product = np.polymul(product, coefficients)
    return np.trim_zeros(product, "f")


def _transfer_functions(top: Fields, period: float | None) -> StateSpace:
    entries = [
        top.child(entry, f"transfer_functions[{i + 1}]", ["from", "to", "num", "den"])
        for i, entry in enumerate(top.items("transfer_functions"))
    ]
    paths: dict[tuple[int, int], StateSpace] = {}
    for entry in entries:
        place = _axis(entry, "to"), _axis(entry, "from")
        numerator, denominator = _polynomial(entry, "num"), _polynomial(entry, "den")
        if place in paths:
            entry.reject("to", "this path is given twice: keep one")
        if len(denominator) < max(len(numerator), 1):
            entry.reject("den", "give a non-zero polynomial of at least the degree of 'num'")
        with np.errstate(over="ignore", invalid="ignore"):
            path = from_polynomials(numerator, denominator, period)
        if not np.isfinite(path.a).all():
            entry.reject("den", "its coefficients overflow: rescale them")
        paths[place] = equilibrate(path)
        maxima.ORDER.check(sum(path.order for path in paths.values()), top.source)
    outputs, inputs = np.max(list(paths), axis=0) + 1
    uncoupled = StateSpace.static(np.zeros((1, 1)), period)
    return from_paths([[paths.get((i, j), uncoupled) for j in range(inputs)] for i in range(outputs)])


def _axis(entry: Fields, key: str) -> int:
    """An axis is x, y or z, or a number from 1."""
    name = str(entry.values.get(key, "x")).lower()
    if name in axis_names(3):
        return axis_names(3).index(name)
    if not isinstance(entry.values[key], int):
        entry.reject(key, "give x, y, z or an axis number from 1")
    return int(entry.integer(key, least=1, most=maxima.AXES.most)) - 1


def _state_space(fields: Fields, period: float | None) -> StateSpace:
    order = len(fields.array("a", (None, None)))
    maxima.ORDER.check(order, fields.source)
    b, c = fields.array("b", (order, None)), fields.array("c", (None, order))
    shape = len(c), b.shape[1]
    maxima.AXES.check(max(shape), fields.source)
    if not min(shape):
        fields.reject("b", "give at least one input and one output")
    return equilibrate(
        StateSpace(fields.array("a", (order, order)), b, c, fields.array("d", shape, np.zeros(shape)), period)
    )


def _per_input(top: Fields, key: str, inputs: int, default: object, keys: list[str] | None) -> list[Fields]:
    entries = top.items(key, [default])
    if len(entries) not in (1, inputs):
        top.reject(key, f"give one entry for all axes, or one for each of the {inputs}")
    return [top.child(entry, key, keys) for entry in entries * (inputs // len(entries))]


def _creep_terms(fields: Fields, axis: int) -> list[list[float]]:
    """The partial fractions of Eq. 2."""
    poles = fields.array("poles", (None,), np.zeros(0))
    maxima.ORDER.check(len(poles), fields.source)
    zeros = fields.array("zeros", poles.shape) if len(poles) or "zeros" in fields else poles
    if (poles <= 0).any() or len(set(poles)) < len(poles):
        fields.reject("poles", "give the p of each (s + z) / (s + p) in rad/s: positive, and all different")
    return [
        [axis, pole, np.prod(zeros - pole) / np.prod(np.delete(poles, i) - pole) / pole] for i, pole in enumerate(poles)
    ]


def check_model(model: Model, source: object) -> Model:
    """What every model must satisfy, however it was stored."""
    maxima.ORDER.check(model.order, source)
    maxima.DELAY.check(model.delay * (model.rate or Rig.rate), f"{source}: 'delay'")
    dynamics = model.dynamics
    if not all(np.isfinite(part).all() for part in (dynamics.b, dynamics.c, dynamics.d, model.creep)):
        raise InputError(f"{source}: the model's coefficients overflow; rescale them.")
    if not dynamics.is_stable():
        poles = dynamics.in_s_plane(dynamics.poles())
        raise InputError(
            f"{source}: the dynamics are not stable (pole at {poles[poles.real.argmax()]:.4g} rad/s); "
            "check the signs, and give 'rate' if they are in z."
        )
    if model.rate and abs(model.delay * model.rate - round(model.delay * model.rate)) > 1e-6:
        raise InputError(f"{source}: 'delay' is {model.delay:g} s; a discrete model needs whole samples.")
    return model


def read_description(path: Path) -> Model:
    from pfsm_cli.files.yaml_file import read_yaml

    top = Fields(read_yaml(path), path, _KEYS)
    rate = top.number("rate", None, above=0)
    period = 1 / rate if rate else None
    if ("state_space" in top) == ("transfer_functions" in top):
        top.reject("transfer_functions", "give either this or 'state_space'")
    if "state_space" in top:
        dynamics = _state_space(top.section("state_space", "abcd"), period)
    else:
        dynamics = _transfer_functions(top, period)
    inputs, outputs = dynamics.inputs, dynamics.outputs
    low, high = top.interval("range", Rig().voltage_range)
    operators: list[Hysteresis] = [
        parse_hysteresis(entry, low, high) for entry in _per_input(top, "hysteresis", inputs, {"kind": "none"}, None)
    ]
    creep = _per_input(top, "creep", inputs, {}, ["zeros", "poles"])
    sensor = top.section("sensor", ["noise", "offset"])
    noise = sensor.per_axis("noise", outputs, 0.0)
    if (noise < 0).any():
        sensor.reject("noise", "give an rms value, which is never negative")
    model = Model(
        name=top.text("name", path.stem),
        hysteresis=tuple(operators),
        creep=np.reshape([term for axis, entry in enumerate(creep) for term in _creep_terms(entry, axis)], (-1, 3)),
        dynamics=dynamics.scaled(top.number("gain", 1.0)),
        delay=top.number("delay", 0.0, least=0),
        input_range=np.tile([low, high], (inputs, 1)),
        neutral=np.full(inputs, top.number("neutral", (low + high) / 2, least=low, most=high)),
        rest=top.per_axis("rest", outputs, 0.0),
        output_units=(units.canonical(top.text("unit", units.ANGLE)),) * outputs,
        noise=noise,
        sensor_offset=sensor.per_axis("offset", outputs, 0.0),
        notes={"description": top.text("description")} if "description" in top else {},
        range_is_stated="range" in top,
    )
    return check_model(model, path)
