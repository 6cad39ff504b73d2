"""The plans and recorded runs that these benchmarks share."""

from typing import NamedTuple

import numpy as np

import pfsm_cli as pfsm
from pfsm_cli import maxima


class Sequence(NamedTuple):
    inputs: np.ndarray  # (ticks, sensors), card V
    reference: np.ndarray  # with the preview's rows after the last tick
    voltage: np.ndarray  # (ticks, actuators), piezo V from the Python loop


def demo_plan():
    """What `pfsm demo` compiles."""
    data = pfsm.simulate(None, pfsm.make_trajectory("excite"))
    units = data.rig.sensor_units
    record = pfsm.Record(data.read("voltage"), data.read("angle"), data.rig.rate, "demo", units, None, data.rig)
    return pfsm.compile_plan(pfsm.reduce_model(pfsm.identify(record)))


def references(rig, ticks=2000):
    """The first two are those of benchmarks/speed.py. The steps go to random places, up to the ends of the range."""
    places = np.random.default_rng(0).uniform(-1.2, 1.2, (ticks // 20, rig.sensors)).clip(*rig.angle_range)
    return {
        "free": pfsm.make_trajectory("sine", rig=rig, freq=50, duration=ticks / rig.rate),
        "saturated": pfsm.make_trajectory("sine", rig=rig, freq=400, duration=ticks / rig.rate),
        "steps": pfsm.Trajectory("steps", places.repeat(20, axis=0), ticks, rig.rate, rig.sensor.unit),
    }


def sequence_of(run, trajectory):
    offset, slope = run.rig.sensor_scale
    angles = run.read("angle")
    return Sequence(
        (angles - offset) / slope, trajectory.rows(0, len(angles) + 2 * maxima.HORIZON.most), run.read("voltage")
    )
