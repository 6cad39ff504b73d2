"""What holds a bench back: in range, in speed and in precision. These are estimates from the model, with no plan."""

from dataclasses import replace

import numpy as np

from pfsm_cli import units
from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.commissioning.rates import HIGHEST_RESONANCE, usual_lag
from pfsm_cli.model.hysteresis.series import apply_hysteresis
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.notes import Bottleneck
from pfsm_cli.model.sampling import unsampled
from pfsm_cli.report.text_table import figure
from pfsm_cli.rig import Rig

# With a delay τ the best that feedback can do for a drift is S = 1 - exp(-sτ), which passes -3 dB at this over τ.
_CYCLES_PER_DELAY = 0.115
_PEAK = 2.0  # times the static gain, from which a resonance is in the way
_BELOW_RESONANCE = 1 / 3  # of its frequency; above this a small error in it is a large one in the gain
_USUAL_SWING = 0.5  # of the range
_LINES = 1500


def _half_strokes(model: Model, rig: Rig) -> Array:
    """Each actuator's, in volts after its hysteresis."""
    low, high = rig.voltage_range
    sweep = np.interp(np.linspace(0, 2, 201), [0, 1, 2], [model.neutral.mean(), high, low])
    applied = apply_hysteresis(model.hysteresis, model.input_range, model.neutral, np.outer(sweep, [1] * model.inputs))
    return np.ptp(applied, axis=0) / 2


def _travel(gains: Array, volts: Array) -> Array:
    """How far each output can go alone, for gains of shape (..., outputs, inputs)."""
    return 1 / (np.abs(np.linalg.pinv(gains)) / volts[..., None]).max(axis=-2)


def _range(rig: Rig, travel: Array, visible: Array, saturates: Array) -> Bottleneck:
    sensor = int(np.argmin(np.minimum(travel, visible) / rig.half_range))
    name, unit = axis_names(rig.sensors)[sensor], rig.sensor_units[sensor]
    seen, moved = (f"±{figure(each[sensor], 2)} {unit}" for each in (visible, travel))
    if travel[sensor] < visible[sensor]:
        return Bottleneck(quality="range", cause="voltage", words=f"{name} travels {moved}; its sensor sees {seen}")
    sees = "is linear to" if saturates[sensor] else "sees"
    return Bottleneck(quality="range", cause="sensor", words=f"sensor {name} {sees} {seen}; the travel is {moved}")


def _first(frequencies: Array, is_so: Array) -> float:
    return float(frequencies[is_so.argmax()]) if is_so.any() else np.inf


def _speed(model: Model, rig: Rig, strokes: Array, usable: Array) -> Bottleneck:
    mirror = unsampled(model, rig.rate, rig.latency)
    frequencies = np.geomspace(
        min(rig.rate, Rig.rate) / 1000, max(rig.rate / 2, HIGHEST_RESONANCE * bool(mirror)), _LINES
    )
    if mirror:  # the hold delays by half a period
        model = replace(mirror, delay=mirror.delay + 0.5 / rig.rate)
    gains = model.response(frequencies)
    relative = (gains / rig.half_range[:, None]) @ np.linalg.pinv(model.static_gain() / rig.half_range[:, None])

    in_reach = np.linspace(0.01, _CYCLES_PER_DELAY, 40) * rig.rate  # no loop lags by less than a tick
    delay = max(usual_lag(in_reach, model.response(in_reach) / rig.half_range[:, None]), 0.5 / rig.rate)
    at_bandwidth = _CYCLES_PER_DELAY / delay

    sizes = np.abs(np.linalg.eigvals(relative)).max(axis=1)
    is_past_feedback = frequencies > at_bandwidth  # which makes up for an error in a slower one
    is_peak = (sizes > _PEAK) & (sizes >= np.maximum(np.r_[sizes[1:], 0], np.r_[0, sizes[:-1]])) & is_past_feedback
    resonance = _first(frequencies, is_peak)

    by_current = rig.most_travel * rig.rate / (4 * frequencies)  # V: a sine travels four amplitudes in a cycle
    by_slew = (rig.limits.slew or np.inf) / (2 * np.pi * frequencies)
    volts = np.minimum(np.minimum(by_current, by_slew)[:, None], strokes)
    out_of_voltage = _first(frequencies, (_travel(gains, volts) / usable).min(axis=1) < _USUAL_SWING)

    least = min(at_bandwidth, _BELOW_RESONANCE * resonance, out_of_voltage)
    if least == out_of_voltage:
        words = f"above {figure(least, 2)} Hz the amplifier cannot drive half of the range"
        return Bottleneck(quality="speed", cause="voltage", words=words)
    if least == at_bandwidth:
        words = f"readings lag by {figure(1e3 * delay, 2)} ms, so feedback helps up to about {figure(least, 2)} Hz"
        return Bottleneck(quality="speed", cause="latency", words=words)
    peak = f"{figure(sizes[is_peak.argmax()], 2)} times the static gain"
    words = f"a peak of {peak} at {figure(resonance, 3)} Hz; expect to work up to about {figure(least, 2)} Hz"
    return Bottleneck(quality="speed", cause="resonance", words=words)


def _precision(model: Model, rig: Rig, disturbance: Array) -> Bottleneck:
    sensor = int(np.argmax(np.hypot(disturbance, model.noise) / rig.half_range))
    name = axis_names(rig.sensors)[sensor]
    unit, scale = units.error_unit(rig.sensor_units[sensor])
    if disturbance[sensor] > model.noise[sensor]:
        size = f"{figure(scale * disturbance[sensor], 2)} {unit}"
        words = f"{name} moves by {size} rms at rest; `compile --jitter` with this model designs for it"
        return Bottleneck(quality="precision", cause="disturbance", words=words)
    words = f"sensor {name} has {figure(scale * model.noise[sensor], 2)} {unit} rms of it"
    return Bottleneck(quality="precision", cause="noise", words=words)


def find_bottlenecks(model: Model, rig: Rig, linear_to: Array, disturbance: Array) -> list[Bottleneck]:
    """`linear_to` is each sensor's linear range, as a share of its half range; infinite if it does not saturate.

    `disturbance` is the rms at rest, in the sensors' units.
    """
    strokes = _half_strokes(model, rig)
    travel = _travel(model.static_gain(), strokes)
    visible = np.minimum(linear_to, 1) * rig.half_range
    return [
        _range(rig, travel, visible, np.isfinite(linear_to)),
        _speed(model, rig, strokes, np.minimum(travel, visible)),
        _precision(model, rig, disturbance),
    ]
