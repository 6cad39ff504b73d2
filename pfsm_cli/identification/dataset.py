"""Records made ready for fitting: checked, scaled, and divided into what is fitted and what is held out."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import signal

from pfsm_cli import limits, units
from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.errors import InputError
from pfsm_cli.identification.records import Record
from pfsm_cli.model.mirror import same_rate

log = logging.getLogger(__name__)

UNUSED, FIT, CHOOSE, REPORT = range(4)
_PATTERN = np.array([FIT, FIT, CHOOSE, FIT, FIT, REPORT])  # interleaved, since each part of a record shows other things
_BLOCKS = 66
_LEAST_SAMPLES = 200
WARM_UP = 2048  # samples before periodic data
_EXCITE = "record `pfsm gentraj excite`, or any broadband signal"


class Stretch(NamedTuple):
    inputs: Array  # V
    outputs: Array  # over `Dataset.spread`
    roles: Array  # per sample


@dataclass(frozen=True)
class Dataset:
    stretches: list[Stretch]
    rate: float
    input_range: Array  # (inputs, 2)
    neutral: Array
    spread: Array  # standard deviation of each output
    output_units: tuple[str, ...]
    periodic: bool
    longest_creep: float  # samples; the data says nothing of slower time constants
    tones: int  # how many bands of frequency the input has power in
    noise: Array | None  # known only from repeated periods

    @property
    def inputs(self) -> int:
        return len(self.neutral)

    @property
    def outputs(self) -> int:
        return len(self.spread)

    def count(self, role: int) -> int:
        return sum(int((stretch.roles == role).sum()) for stretch in self.stretches)


def as_columns(record: Record) -> tuple[Array, Array, Array]:
    """Inputs, outputs and the usable flags, checked, since a record may have been built by hand."""
    inputs, outputs = (np.array(v, dtype=float, order="C").reshape(len(v), -1) for v in (record.inputs, record.outputs))
    if max(inputs.shape[1], outputs.shape[1]) > limits.AXES.most:
        raise InputError(f"{record.name}: its arrays are {inputs.shape} and {outputs.shape}; give a row per sample.")
    if len(inputs) != len(outputs) or not (np.isfinite(inputs).all() and np.isfinite(outputs).all()):
        raise InputError(f"{record.name}: inputs and outputs must be finite and equally long; mend the record.")
    return inputs, outputs, np.ones(len(inputs), dtype=bool) if record.usable is None else record.usable


def start_up(samples: int) -> int:
    """How many are not scored: until then, the state that the mirror began in would pass for dynamics."""
    return min(samples // 20, 200)


def check_alike(records: Sequence[Record]) -> None:
    first = records[0]
    for record in records[1:]:
        if not same_rate(record.rate, first.rate):
            raise InputError(
                f"{record.name} is at {record.rate:g} Hz but {first.name} at {first.rate:g}; use one rate."
            )
        if any(np.shape(getattr(record, n))[1:] != np.shape(getattr(first, n))[1:] for n in ("inputs", "outputs")):
            raise InputError(f"{record.name} and {first.name} have different channels; give --input and --output.")
        if not all(units.agree(*pair) for pair in zip(record.output_units, first.output_units, strict=False)):
            raise InputError(f"{record.name} and {first.name} have different output units; save them in one unit.")


def _periods(record: Record, period: int) -> tuple[Array, Array, Array]:
    inputs, outputs, usable = (
        v[: len(v) // period * period].reshape(-1, period, *v.shape[1:]) for v in as_columns(record)
    )
    if not len(inputs):
        raise InputError(f"{record.name}: {len(record.inputs)} samples is less than --period {period}; correct it.")
    if (inputs - inputs.mean(axis=0)).std() > 0.1 * (inputs - inputs.mean(axis=(0, 1))).std():
        raise InputError(f"{record.name}: the input does not repeat every {period} samples; correct --period.")
    return inputs, outputs, usable


def _roles(usable: Array, skipped: int, turn: int) -> Array:
    roles = np.full(len(usable), UNUSED, dtype=np.int8)
    scored = len(usable) - skipped
    roles[skipped:] = _PATTERN[(np.arange(scored) * _BLOCKS // scored + turn) % len(_PATTERN)]
    return roles * usable


def _count_tones(inputs: list[Array]) -> int:
    """Bands, of 64, with more than a millionth of the power, for the poorest input."""
    length = min(128, *map(len, inputs))
    power = sum(signal.welch(u, nperseg=length, window="blackmanharris", axis=0, detrend=False)[1] for u in inputs)
    return int((power > 1e-6 * np.sum(power, axis=0)).sum(axis=0).min())


def _check_excitation(name: str, inputs: Array, outputs: Array) -> None:
    for kind, values, remedy in (("input", inputs, _EXCITE), ("output", outputs, "check the sensor and its column")):
        for axis, column in zip(axis_names(values.shape[1]), values.T, strict=True):
            if not np.ptp(column) > max(1e-9 * np.abs(column).max(), 1e-100):
                raise InputError(f"{name}: {kind} {axis} is constant, so it shows nothing; {remedy}.")
    if np.linalg.eigvalsh(np.atleast_2d(np.corrcoef(inputs.T)))[0] < 0.002:
        raise InputError(f"{name}: the axes are driven alike, so their effects cannot be told apart; {_EXCITE}.")


def prepare(records: Sequence[Record], period: int | None) -> Dataset:
    check_alike(records)
    name, parts, scatter = ", ".join(record.name for record in records[:3]), [], []
    limits.FIT_SAMPLES.check(sum(len(record.inputs) for record in records), name)
    for turn, record in enumerate(records):
        if min(len(as_columns(record)[0]), period or np.inf) < (8 if period else _LEAST_SAMPLES):
            raise InputError(
                f"{record.name}: too short; record at least {_LEAST_SAMPLES} samples, better some seconds."
            )
        if period:
            inputs, outputs, usable = _periods(record, period)
            scatter += [outputs.var(axis=0, ddof=1).mean(axis=0)] if len(outputs) > 1 else []
            rows = np.arange(-WARM_UP, period * -(-_LEAST_SAMPLES // period)) % period
            inputs, outputs, usable = inputs.mean(axis=0)[rows], outputs.mean(axis=0)[rows], usable.min(axis=0)[rows]
        else:
            inputs, outputs, usable = as_columns(record)
        parts.append((inputs, outputs, _roles(usable, WARM_UP if period else start_up(len(usable)), turn)))

    inputs, outputs, roles = (np.concatenate(each) for each in zip(*parts, strict=True))
    if min(np.bincount(roles, minlength=4)[1:]) < 20:
        raise InputError(f"{name}: too few readings are left to fit; record again with a smaller amplitude.")
    _check_excitation(name, inputs[roles > 0], outputs[roles > 0])
    rig, spread = records[0].rig, outputs[roles > 0].std(axis=0)
    seen = np.column_stack([inputs.min(axis=0), inputs.max(axis=0)])
    neutral = np.full(len(seen), rig.neutral_voltage) if rig else seen.mean(axis=1)
    return Dataset(
        stretches=[Stretch(u, y / spread, role) for u, y, role in parts],
        rate=float(records[0].rate),
        input_range=np.tile(rig.voltage_range, (len(seen), 1)) if rig else seen,
        neutral=neutral,
        spread=spread,
        output_units=records[0].output_units or (units.UNKNOWN,) * len(spread),
        periodic=bool(period),
        longest_creep=WARM_UP / 5 if period else 2 * max(len(part[0]) for part in parts),
        tones=_count_tones([part[0] - inputs.mean(axis=0) for part in parts]),
        noise=np.sqrt(np.mean(scatter, axis=0)) if scatter else None,
    )
