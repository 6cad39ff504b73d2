"""Finds a table's time column and turns it into a sample rate."""

import logging
import re
from pathlib import Path

import numpy as np

from pfsm_cli import units
from pfsm_cli.arrays import Array
from pfsm_cli.errors import FlagRemedy, InputError, Message
from pfsm_cli.files.tables.table import Column, Table, split_label

log = logging.getLogger(__name__)

_TIME_NAME = re.compile(r"(.*[/ _])?(t|tout|time|times|time.?stamp|zeit|temps|tiempo|x_value|elapsed)")
_INDEX_NAME = re.compile(r"index|sample|samples|sequence|row|#|no\.?")
_RATE_NAME = re.compile(r"(?:fs|rate|sampl(?:e|ing)?[ _]?(?:rate|freq(?:uency)?))")
_STEP_NAME = re.compile(r"(?:ts|dt|delta_?[xt]|x?increment|sampl(?:e|ing)[ _]?(?:interval|time|period))")
_SETTING = re.compile(
    r"\W*(?P<name>[a-z_ ]+?)[ _]*(?:[(\[_](?P<unit_before>[km]?hz|[mµun]?s|sec)[)\]]?)?"
    r"[ =:,;\t\"]+(?P<value>[-+.,\de]*\d)[ ,;\t]*(?P<unit_after>[\w/]*)\W*"
)
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2},\d{3}")  # 2,000 could be 2 or 2000
_HERTZ = {"": 1.0, "hz": 1.0, "khz": 1e3, "mhz": 1e6, "sa/s": 1.0, "s/s": 1.0, "ks/s": 1e3, "ksa/s": 1e3}
_JITTER = 0.1  # of a step: how far stamps may wander from an even clock
_GAP = 0.5  # of a step: how far one step may differ from the usual one
_SLOW = 20  # Hz, below which stamps without a unit may well not be seconds
_DATES = 25_000, 800_000  # days, as Excel and MATLAB's datenum count them
_USUAL_UNITS = np.array([1, 1e-3, 1e-6, 1e-9, 60, 86_400])  # s
_SAME_RATE = 0.01
_UNSET_RATE = 1.0  # Hz: LabVIEW's dt is 1 until it is set
_AT_A_GAP = "save an unbroken stretch", FlagRemedy("choose one with", "--rows")
_AT_JITTER = "resample it", FlagRemedy("accept that with", "--rate")


def rate_from_setting(line: str) -> float | None:
    """The rate in a header line such as 'Sample rate: 2 kHz' or 'dt = 0.0005'."""
    match = _SETTING.fullmatch(line.lower()) if len(line) < 120 else None
    if not match or _AMBIGUOUS.fullmatch(match["value"]):
        return None
    try:
        value = float(match["value"].replace(",", "."))
    except ValueError:
        return None
    if not 1e-15 < value < 1e15:
        return None
    unit = match["unit_before"] or match["unit_after"]
    if _RATE_NAME.fullmatch(match["name"]) and unit in _HERTZ:
        return value * _HERTZ[unit]
    seconds = units.seconds_per(units.canonical(unit or "s"))
    if _STEP_NAME.fullmatch(match["name"]) and seconds:
        return float(f"{1 / (value * seconds):.12g}")
    return None


def names_a_clock(label: str) -> bool:
    """Whether a column of this name holds time or counts samples."""
    name = split_label(label)[0].casefold()
    return bool(_TIME_NAME.fullmatch(name) or _INDEX_NAME.fullmatch(name))


def _is_time(column: Column) -> bool:
    if units.seconds_per(units.canonical(column.name)) and len(column.name) > 1:
        column.unit = units.canonical(column.name)
    if _TIME_NAME.fullmatch(column.bare_name):
        return column.unit == units.UNKNOWN or bool(units.seconds_per(column.unit))
    often_falls = (np.diff(column.values) < 0).mean() > 0.1  # a measured duration, such as a latency
    return bool(units.seconds_per(column.unit)) and not often_falls


def _counts_rows(column: Column) -> bool:
    return len(column.values) > 2 and np.mean(np.diff(column.values) == 1) > 0.9


def _rises_steadily(column: Column) -> bool:
    steps = np.diff(column.values)
    if len(steps) <= 2:
        return False
    usual = np.median(steps)
    return bool(np.mean(np.abs(steps - usual) < 0.7 * usual) > 0.98)


def assemble(path: Path, columns: list[Column], stated_rate: float | None) -> Table:
    """A table with time and row counters told apart from the channels."""
    with np.errstate(all="ignore"):
        clocks = [column for column in columns if len(column.values) > 1 and _is_time(column)]
        counters = [c for c in columns if _INDEX_NAME.fullmatch(c.bare_name) and _counts_rows(c)]
        first_is_unnamed = len(columns) > 2 and not columns[0].name
        if first_is_unnamed and _counts_rows(columns[0]):
            counters = columns[:1]
        elif first_is_unnamed and not clocks and _rises_steadily(columns[0]):
            clocks = columns[:1]
    channels = [c for c in columns if not any(c is other for other in clocks + counters)]
    if not channels:
        raise InputError(f"{path}: found no column of measurements; give a table with one channel per column.")
    for other in clocks[1:]:
        if other.name == clocks[0].name and not np.allclose(
            other.values, clocks[0].values, rtol=1e-6, atol=0, equal_nan=True
        ):
            raise InputError(f"{path}: the time columns differ; save channels that share one clock.")
    time = max(clocks, key=lambda column: column.unit != units.UNKNOWN, default=None)
    if time is None and counters and stated_rate:  # so that a skipped row is noticed
        time = Column(counters[0].number, counters[0].label, counters[0].values / stated_rate, "s")
    if stated_rate == _UNSET_RATE:
        log.warning(
            "%s: it states a time step of 1 s, which is LabVIEW's default dt; if that is wrong, save it with its dt, "
            "or give `pfsm identify` --rate.",
            path,
        )
    return Table(path, channels, time, stated_rate)


def seconds(table: Table, span: slice) -> Array:
    assert table.time
    return table.values([table.time], span)[:, 0] * (units.seconds_per(table.time.unit) or 1.0)


def warn_if_seconds_are_doubtful(table: Table, rate: float) -> None:
    """Stamps without a unit are taken as seconds; a slow `rate`, or dates in days, suggest that they are not."""
    if not table.time or table.time.unit != units.UNKNOWN:
        return
    stamps = table.time.values
    may_be_days = _DATES[0] < stamps[0] < _DATES[1] and stamps[-1] - stamps[0] < 1
    if rate < _SLOW or may_be_days or not table.time.name:
        log.warning(
            "%s: '%s' is taken as time in s, so %g Hz; if not, give its unit in its name, as in 'time (ms)'.",
            *(table.path, table.time.label, rate),
        )


def _warn_if_stamps_disagree(table: Table, stamped: float, stated: float) -> None:
    """Stamps without a unit should count samples, or give the stated rate in some unit of time."""
    assert table.time
    possible = np.r_[1.0, stated * _USUAL_UNITS]
    if np.abs(stamped / possible - 1).min() > _SAME_RATE:
        cause = (
            f"{table.path}: it states {stated:g} Hz, which is used, but '{table.time.label}' in s would give "
            f"{stamped:g} Hz"
        )
        log.warning(Message(cause, "if that is right, mark the column as in s", FlagRemedy("give", "--rate")))


def _print_resolution(times: Array, step: float) -> float:
    """How coarsely the stamps were rounded when saved; 0 if that could hide a gap."""
    if np.array_equal(times, times.astype(np.float32)):
        coarsest = float(np.spacing(np.float32(np.abs(times).max())))
    else:
        tail = times[-200:]
        quanta = 10.0 ** (np.floor(np.log10(step)) - np.arange(3))
        coarsest = next((q for q in quanta if np.abs(tail / q - np.round(tail / q)).max() < 1e-3), 0.0)
    return coarsest if coarsest < 0.75 * step else 0.0


def roundest_rate(step: float, tolerance: float) -> float:
    """The rate with the fewest digits whose period is within `tolerance` of `step` s, as a share of it."""
    roundings = (float(f"{1 / step:.{digits}g}") for digits in range(1, 12))
    return next(rate for rate in roundings if abs(rate * step - 1) <= tolerance)


def _stamped_rate(table: Table, span: slice, jitter_allowed: bool) -> float:
    times = seconds(table, span)
    steps = np.diff(times)
    step = (times[-1] - times[0]) / max(len(steps), 1)
    usual = float(np.median(steps)) if len(steps) else 0.0
    if not (step > 1e-15 and usual > 0):
        row = int(np.argmax(steps <= 0)) + 1 if len(steps) else 0
        raise InputError(
            f"{table.path}: time does not advance at {table.place(span.start + row)}",
            "save it in order and with more digits",
            FlagRemedy("remove the time column and give", "--rate"),
        )
    rounding = _print_resolution(times, step)
    wander = np.abs(times - times[0] - step * np.arange(len(times)))
    slip = np.abs(steps - usual)
    gaps = slip > max(_GAP * usual, 1.01 * rounding)
    if gaps.any() or (wander.max() > max(_JITTER * step, rounding) and not jitter_allowed):
        row = int(np.argmax(gaps) if gaps.any() else np.argmax(slip))
        raise InputError(
            f"{table.path}: uneven time step at {table.place(span.start + row + 1)}: {steps[row]:.6g} s "
            f"where {usual:.6g} s is usual",
            *(_AT_A_GAP if gaps.any() else _AT_JITTER),
        )
    return roundest_rate(step, tolerance=max(2 * wander.max() / (times[-1] - times[0]), 1e-9))


def sample_rate(table: Table, span: slice, given: float | None = None) -> float | None:
    """The rate in Hz of these rows: the file's, checked against `given`. None if neither says."""
    found = table.stated_rate
    if table.time:
        stamped = _stamped_rate(table, span, jitter_allowed=given is not None)
        if table.time.unit != units.UNKNOWN:
            found = stamped
        elif given:
            return given  # stamps without a unit only show that the steps are even
        elif found:
            _warn_if_stamps_disagree(table, stamped, found)
            return found
        else:
            found = stamped
            warn_if_seconds_are_doubtful(table, stamped)
    may_be_unset = found == table.stated_rate == _UNSET_RATE
    if given and found and not may_be_unset and abs(given / found - 1) > _SAME_RATE:
        raise InputError(f"{table.path}: the file says {found:g} Hz, but {given:g} Hz was given; leave out --rate.")
    return given or found
