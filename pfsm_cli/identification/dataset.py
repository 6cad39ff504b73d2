"""Records made ready for fitting: checked, scaled, and divided into what is fitted and what is held out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pfsm_cli import maxima, units
from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.errors import InputError
from pfsm_cli.identification.feedback import RICHER, caused_by
from pfsm_cli.identification.free_run import drive_levels
from pfsm_cli.identification.records import Record
from pfsm_cli.identification.scales import SAMPLES_PER_UNKNOWN, TRANSIENT
from pfsm_cli.model.levels import position_of
from pfsm_cli.model.mirror import same_rate
from pfsm_cli.rig import Rig

# A sample's role: to fit, to choose between models, or only to report on
UNUSED, FIT, CHOOSE, REPORT = range(4)
_PATTERN = np.array([FIT, FIT, CHOOSE, FIT, FIT, REPORT])  # interleaved, since each part of a record shows other things
_BLOCKS = 66
_LEAST_MOVES = 0.03  # share of them that each role must have; its due is a sixth
_LEAST_MEMORY, _MOST_MEMORY = 4, 64
_LEAST_SAMPLES = 200
WARM_UP = 2048  # samples before periodic data
LEVEL_MEMORY = WARM_UP // 4  # samples over which the drive level is taken
STILL = 0.005  # an input that moves by less than this share of its whole swing is at rest
_LEAST_LEVEL_RATIO = 1.4  # between records, for them to show how the dynamics move with the level
_STEADY_LEVEL = 0.2  # the most that the level may vary within such a record, as an rms share
_EXCITE = "record `pfsm gentraj excite`, or any broadband signal"


class Stretch(NamedTuple):
    """One record; of a periodic one, the mean period after a warm-up."""

    name: str
    inputs: Array  # V
    outputs: Array  # over `Dataset.spread`
    roles: Array  # per sample
    start_is_known: bool  # whether the mirror began at rest, or has long forgotten how it began
    scatter: Array | None = None  # each period less the mean one, end to end; scaled as `outputs`
    is_driven: bool = True  # false for a record of the bench at rest
    position: float = 0.0  # in `Dataset.level_range`, from -1 to 1
    caused: Array | None = None  # in closed loop, the part of the inputs that the reference caused
    jump: int | None = None  # the row from which the level is another

    @property
    def drive(self) -> Array:
        """What of the inputs owes nothing to the outputs."""
        return self.inputs if self.caused is None else self.caused

    @property
    def used(self) -> Array:
        return self.roles != UNUSED

    @property
    def seen(self) -> Array:
        """The samples that may shape the model."""
        return (self.roles == FIT) | (self.roles == CHOOSE)

    def centred(self, signals: Array) -> Array:
        return signals - signals[self.seen].mean(axis=0)

    @property
    def drifts(self) -> Array:
        """How the level may move: steadily, and at its jump. Shape (samples, 1 or 2)."""
        rows = np.arange(len(self.roles))
        return np.column_stack([rows / len(rows), *([rows >= self.jump] if self.jump else [])])

    def drift(self, signals: Array) -> Array:
        """The part of centred signals that `drifts` account for."""
        columns = self.centred(self.drifts)
        return columns @ np.linalg.lstsq(columns[self.seen], signals[self.seen])[0]

    @property
    def level(self) -> float:
        """V rms."""
        return float(np.sqrt(self.inputs.var(axis=0).mean()))

    @property
    def memory(self) -> int:
        """The most samples that a filter on the error may look back: a quarter of a block, within limits."""
        return min(max(len(self.roles) // (4 * _BLOCKS), _LEAST_MEMORY), _MOST_MEMORY)

    def with_start_pulse(self, inputs: Array) -> Array:
        """If the start is not known, with one more input: a unit pulse, just before the samples that count."""
        if self.start_is_known:
            return inputs
        return np.column_stack([inputs, np.arange(len(inputs)) == self.used.argmax() - self.memory - 1])


@dataclass(frozen=True)
class Dataset:
    stretches: list[Stretch]
    rate: float
    input_range: Array  # (inputs, 2)
    neutral: Array
    half_swing: Array  # of each input, over all the records
    spread: Array  # standard deviation of each output
    output_units: tuple[str, ...]
    periodic: bool
    is_step: bool  # whether each input only steps, once, from a rest at `neutral`
    longest_creep: float  # samples; the data says nothing of slower time constants
    level_range: tuple[float, float] | None  # V rms, if the records are at steady levels that differ
    rig: Rig | None

    @property
    def inputs(self) -> int:
        return len(self.neutral)

    @property
    def outputs(self) -> int:
        return len(self.spread)

    @property
    def driven(self) -> list[Stretch]:
        return [stretch for stretch in self.stretches if stretch.is_driven]

    @property
    def is_closed_loop(self) -> bool:
        return any(stretch.caused is not None for stretch in self.stretches)

    def count(self, role: int) -> int:
        return sum(int((stretch.roles == role).sum()) for stretch in self.driven)


class Columns(NamedTuple):
    inputs: Array
    outputs: Array
    usable: Array


def as_columns(record: Record) -> Columns:
    """Checked, since a record may have been built by hand. A lost reading, NaN, is bridged and marked as unusable."""
    inputs, outputs = (np.array(v, dtype=float, order="C").reshape(len(v), -1) for v in (record.inputs, record.outputs))
    if max(inputs.shape[1], outputs.shape[1]) > maxima.AXES.most:
        raise InputError(f"{record.name}: its arrays are {inputs.shape} and {outputs.shape}; give a row per sample.")
    usable = np.ones(len(outputs), dtype=bool) if record.usable is None else np.array(record.usable, dtype=bool)
    if not (len(inputs) == len(outputs) == len(usable) and np.isfinite(inputs).all()):
        raise InputError(f"{record.name}: inputs must be finite, and as long as the outputs; mend the record.")
    for column in outputs.T:
        is_read = np.isfinite(column)
        if not is_read.any():
            raise InputError(f"{record.name}: an output has no reading at all; check the sensor and its column.")
        column[~is_read] = np.interp(np.flatnonzero(~is_read), np.flatnonzero(is_read), column[is_read])
        usable &= is_read
    return Columns(inputs, outputs, usable)


def _reference(record: Record) -> Array:
    reference = np.array(record.reference, dtype=float)
    if reference.shape[:1] != (len(record.inputs),) or not np.isfinite(reference).all():
        raise InputError(f"{record.name}: the reference must be finite, and as long as the inputs; mend the record.")
    return reference.reshape(len(reference), -1)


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


def _roles(inputs: Array, usable: Array, skipped: int, turn: int, is_step: bool = False) -> Array:
    """In blocks. They are made shorter if a role would see too little of the input's moves, as with a single step."""
    moves = np.cumsum(np.sum(np.diff(inputs, axis=0, prepend=inputs[:1]) ** 2, axis=1))
    recent_moves = (moves - np.r_[np.zeros(TRANSIENT), moves[:-TRANSIENT]])[skipped:]
    scored = len(recent_moves)
    blocks = _BLOCKS
    while True:
        roles = _PATTERN[(np.arange(scored) * blocks // scored + turn) % len(_PATTERN)]
        roles[: scored // blocks] = FIT  # only these samples show how the record began
        least_seen = np.bincount(roles, recent_moves, REPORT + 1)[FIT:].min()
        if least_seen >= _LEAST_MOVES * recent_moves.sum() or 2 * blocks > scored:
            if is_step:  # only these few samples show the fast dynamics
                roles[recent_moves > recent_moves.max() / 2] = FIT
            return np.r_[np.full(skipped, UNUSED), roles].astype(np.int8) * usable
        blocks *= 2


def _rest_before_step(records: list[Columns]) -> Array | None:
    """The inputs at the start, if all records share them, and each input does no more than step away, and back."""
    inputs = np.vstack([record.inputs for record in records])
    swing = np.ptp(inputs, axis=0)
    start = records[0].inputs[0]
    for record in records:
        quarters = np.minimum(4 * np.abs(record.inputs - start) // (swing + 1e-100), 3)
        is_abrupt = np.isin(quarters, (1, 2)).sum(axis=0) < TRANSIENT
        moves = np.abs(np.diff(quarters, axis=0)).sum(axis=0) / 3
        if quarters[0].any() or not (is_abrupt & (moves <= 2)).all():
            return None
    return start


def _whole_record(record: Record, columns: Columns, turn: int, is_step: bool) -> Stretch:
    """A step is taken to start from rest, so that all of it counts, however early it comes."""
    inputs, outputs, usable = columns
    at_rest = is_step
    if record.rig:  # a run begins after a ramp to neutral
        at_rest |= np.abs(inputs[0] - record.rig.neutral_voltage).max() <= STILL * np.ptp(record.rig.voltage_range)
    roles = _roles(inputs, usable, 0 if is_step else start_up(len(usable)), turn, is_step)
    caused = None if record.reference is None else caused_by(_reference(record), inputs)
    return Stretch(record.name, inputs, outputs, roles, bool(at_rest), caused=caused)


def _mean_period(record: Record, columns: Columns, turn: int, period: int) -> Stretch:
    inputs, outputs, usable = (v[: len(v) // period * period].reshape(-1, period, *v.shape[1:]) for v in columns)
    count = len(inputs)
    if not count:
        raise InputError(f"{record.name}: {len(record.inputs)} samples is less than --period {period}; correct it.")
    if (inputs - inputs.mean(axis=0)).std() > 0.1 * (inputs - inputs.mean(axis=(0, 1))).std():
        raise InputError(f"{record.name}: the input does not repeat every {period} samples; correct --period.")
    mean = outputs.mean(axis=0)
    # The mean has taken one period's share of the variance.
    scatter = np.vstack(outputs - mean) * np.sqrt(count / (count - 1)) if count > 1 else None
    rows = np.arange(-WARM_UP, period * -(-_LEAST_SAMPLES // period)) % period
    mean_input = inputs.mean(axis=0)[rows]
    roles = _roles(mean_input, usable.min(axis=0)[rows], WARM_UP, turn)
    # A mode may ring through the warm-up. In a short period that would be much of the data, so its start is fitted.
    return Stretch(record.name, mean_input, mean[rows], roles, period > 2 * WARM_UP, scatter)


def _checked(record: Record, period: int | None) -> Columns:
    columns = as_columns(record)  # first, since a record with a column per sample would seem short
    if min(len(record.inputs), period or np.inf) < (8 if period else _LEAST_SAMPLES):
        raise InputError(f"{record.name}: too short; record at least {_LEAST_SAMPLES} samples, better some seconds.")
    return columns


def _stretch(record: Record, columns: Columns, turn: int, period: int | None, is_step: bool) -> Stretch:
    stretch = _mean_period(record, columns, turn, period) if period else _whole_record(record, columns, turn, is_step)
    if np.bincount(stretch.roles, minlength=REPORT + 1)[FIT:].min() < SAMPLES_PER_UNKNOWN:
        raise InputError(f"{record.name}: too few readings are left to fit; record again with a smaller amplitude.")
    return stretch


def _is_constant(column: Array) -> bool:
    return not np.ptp(column) > max(1e-9 * np.abs(column).max(), 1e-100)


def _distinct_moves(signals: Array) -> int:
    """In how many independent directions these columns move."""
    moving = [column for column in signals.T if not _is_constant(column)]
    return int(np.sum(np.linalg.eigvalsh(np.atleast_2d(np.corrcoef(moving))) > 0.002)) if moving else 0


def _check_references(name: str, records: Sequence[Record], inputs: int) -> None:
    """With every record in closed loop, only the references can tell the mirror from the controller."""
    if all(record.reference is not None for record in records):
        distinct = _distinct_moves(np.vstack([_reference(record) for record in records]))
        if distinct < inputs:
            fault = (
                f"moves the {inputs} actuators in only {distinct} way{'s' * (distinct > 1)}" if distinct else "is still"
            )
            raise InputError(
                f"{name}: the loop was closed and its reference {fault}, which shows too little; {RICHER}."
            )


def _check_excitation(name: str, inputs: Array, outputs: Array) -> None:
    for kind, values, remedy in (("input", inputs, _EXCITE), ("output", outputs, "check the sensor and its column")):
        for axis, column in zip(axis_names(values.shape[1]), values.T, strict=True):
            if _is_constant(column):
                raise InputError(f"{name}: {kind} {axis} is constant, so it shows nothing; {remedy}.")
    if _distinct_moves(inputs) < inputs.shape[1]:
        raise InputError(f"{name}: the axes are driven alike, so their effects cannot be told apart; {_EXCITE}.")


def _check_timing(name: str, stretches: list[Stretch]) -> None:
    moves = np.vstack([stretch.inputs for stretch in stretches]).T
    later_moves = np.vstack([stretch.inputs[stretch.used] for stretch in stretches]).T
    for axis, whole, later in zip(axis_names(len(moves)), moves, later_moves, strict=True):
        if _is_constant(later) and not _is_constant(whole):
            raise InputError(f"{name}: input {axis} moves too early, before the fit's samples; record more before it.")


def _level_range(stretches: list[Stretch]) -> tuple[float, float] | None:
    low, high = min(stretch.level for stretch in stretches), max(stretch.level for stretch in stretches)
    if high < _LEAST_LEVEL_RATIO * low:
        return None
    for stretch in stretches:
        running = drive_levels(stretch.inputs, LEVEL_MEMORY)[stretch.used]
        if np.sqrt(np.mean((running / stretch.level - 1) ** 2)) > _STEADY_LEVEL:
            return None
    return low, high


def prepare(records: Sequence[Record], period: int | None) -> Dataset:
    check_alike(records)
    name = ", ".join(record.name for record in records[:3])
    maxima.FIT_SAMPLES.check(sum(len(record.inputs) for record in records), name)
    columns = [_checked(record, period) for record in records]
    _check_references(name, records, columns[0].inputs.shape[1])
    rest = None if period else _rest_before_step(columns)
    is_step = rest is not None
    pairs = enumerate(zip(records, columns, strict=True))
    stretches = [_stretch(record, each, turn, period, is_step) for turn, (record, each) in pairs]
    _check_timing(name, stretches)
    inputs = np.vstack([stretch.inputs for stretch in stretches])
    seen = np.column_stack([inputs.min(axis=0), inputs.max(axis=0)])
    swing = np.ptp(seen, axis=1)
    stretches = [s._replace(is_driven=bool((np.ptp(s.inputs, axis=0) >= STILL * swing).any())) for s in stretches]
    driven = [stretch for stretch in stretches if stretch.is_driven] or stretches
    outputs = np.vstack([stretch.outputs[stretch.used] for stretch in driven])
    _check_excitation(name, np.vstack([stretch.inputs[stretch.used] for stretch in stretches]), outputs)
    spread = outputs.std(axis=0)
    level_range = _level_range(driven)

    def scaled(stretch: Stretch) -> Stretch:
        return stretch._replace(
            outputs=stretch.outputs / spread,
            scatter=None if stretch.scatter is None else stretch.scatter / spread,
            position=position_of(stretch.level, *level_range) if level_range else 0.0,
        )

    rig = records[0].rig
    neutral = np.full(len(seen), rig.neutral_voltage) if rig else seen.mean(axis=1)
    return Dataset(
        stretches=[scaled(stretch) for stretch in stretches],
        rate=float(records[0].rate),
        input_range=np.tile(rig.voltage_range, (len(seen), 1)) if rig else seen,
        neutral=neutral if rest is None else rest,
        half_swing=swing / 2,
        spread=spread,
        output_units=records[0].output_units or (units.UNKNOWN,) * len(spread),
        periodic=bool(period),
        is_step=is_step,
        longest_creep=WARM_UP / 5 if period else 2 * max(len(stretch.inputs) for stretch in driven),
        level_range=level_range,
        rig=rig,
    )
