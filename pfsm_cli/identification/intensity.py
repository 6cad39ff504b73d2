"""Whether the sensor's gain goes with the light, as that of a quadrant cell does until it is divided by its sum."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.identification.free_run import predict
from pfsm_cli.identification.records import Record
from pfsm_cli.model.mirror import Model

_BLOCKS = 24  # whose scatter gives the standard error
_SURE = 4  # standard errors
_LEAST_POWER = 0.4  # of the intensity that the gain goes with: 1 if undivided, and -1 if divided twice
_LEAST_EFFECT = 0.005  # rms change of the gain


def _effect_and_error(model: Model, record: Record, usual: float) -> Array:
    """Shape (2, samples, outputs): what a gain in proportion to the intensity would add, and what the model misses."""
    assert record.rig and record.usable is not None and record.intensity is not None
    centre = record.rig.angle_range.mean(axis=0)
    predicted = predict(model, record.inputs, record.rate)[record.usable] - centre
    swell = record.intensity[record.usable, None] / usual - 1
    both = np.array([predicted * swell, record.outputs[record.usable] - centre - predicted])
    plain = np.column_stack([predicted, np.ones(len(predicted))])  # any steady gain or offset may be off
    return (both - plain @ (np.linalg.pinv(plain) @ both)) / np.linalg.norm(predicted)


def _advice(model: Model, records: Sequence[Record]) -> str | None:
    lit = [each for each in records if each.intensity is not None and each.rig and np.ptp(each.inputs, axis=0).any()]
    if not lit:
        return None
    usual = float(np.median(np.concatenate([np.asarray(each.intensity)[each.usable] for each in lit])))
    if not usual > 0:
        return None
    effect, error = np.concatenate([_effect_and_error(model, each, usual) for each in lit], axis=1) / np.sqrt(len(lit))
    size = np.linalg.norm(effect)
    if size < _LEAST_EFFECT:
        return None
    power = np.sum(effect * error) / size**2
    scatter = [block.sum() for block in np.array_split(effect * (error - power * effect), _BLOCKS)]
    if abs(power) < max(_LEAST_POWER, _SURE * np.linalg.norm(scatter) / size**2):
        return None
    if power > 0:
        return (
            f"the sensor's gain goes with the intensity, by {100 * power * size:.0f} % rms, so the readings misstate "
            f"the beam; add 'normalise: {usual:.2g}' to 'sensor.intensity' in the rig, and measure again."
        )
    return "the sensor's gain falls as the intensity rises, as if divided twice; remove 'normalise' from the rig."


def with_intensity_checked(model: Model, records: Sequence[Record]) -> Model:
    """Such a gain passes for saturation or for a disturbance, so it goes before any other verdict."""
    if advice := _advice(model, records):
        diagnosis = model.notes["diagnosis"] | {"cause": "intensity", "warning": f"the fit is poor: {advice}"}
        return replace(model, notes=model.notes | {"diagnosis": diagnosis})
    return model
