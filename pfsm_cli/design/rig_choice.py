"""The rig that a model implies, when none is given."""

import numpy as np

from pfsm_cli import units
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Command, Limits, Rig, Sensor

_HEADROOM = 1.25  # of a made-up sensor's range over the model's travel


def implied_rig(model: Model) -> Rig:
    """The bench that it was identified through; else the paper's, if it fits; else one made up to suit it."""
    paper = Rig()
    if model.rig:
        return model.rig
    has_its_axes = (model.inputs, model.outputs) == (paper.actuators, paper.sensors)
    fits_paper = has_its_axes and all(map(units.is_angle, model.output_units))
    if fits_paper and model.rate in (None, paper.rate) and (model.input_range == paper.voltage_range).all():
        return paper
    rate = model.rate or paper.rate
    low, high = float(model.input_range[:, 0].min()), float(model.input_range[:, 1].max())
    neutral = float(model.neutral.mean())
    travel = np.abs(model.static_gain()).sum(axis=1) * max(high - neutral, neutral - low)
    ends = model.rest[:, None] + np.outer(np.where(travel > 0, travel, 1), [-_HEADROOM, _HEADROOM])
    sensor = Sensor(
        channels=tuple(range(model.outputs)),
        angles=tuple(map(tuple, ends.tolist())),
        unit=model.unit,
        bits=16,
        units=model.output_units if len(set(model.output_units)) > 1 else None,
    )
    return Rig(
        rate=rate,
        latency=0.5 / rate,
        command=Command(tuple(range(model.inputs)), (low, high), gain=1.0, neutral=neutral, park=neutral, bits=16),
        sensor=sensor,
        limits=Limits(current=Limits.capacitance * rate * (high - low)),  # never reached: the amplifier is unknown
        placeholder=True,
    )


def rig_for(model: Model, given: Rig | None) -> Rig:
    """A rig whose file states no rate takes the model's."""
    return given.timed_like(model.rate, model.rig) if given else implied_rig(model)
