"""Unit labels. Data keeps the unit that it came in; only labels are normalised."""

ANGLE = "mrad"
UNKNOWN = "a.u."

_MICRORADIANS = {"rad": 1e6, "mrad": 1e3, "µrad": 1.0, "nrad": 1e-3, "deg": 17453.292519943295}
_SECONDS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
_SPELLINGS = {
    "": UNKNOWN,
    "°": "deg",
    **{name: name for name in [*_MICRORADIANS, *_SECONDS, "µm", "nm"]},
    **dict.fromkeys(["v", "volt", "volts"], "V"),
    **dict.fromkeys(["sec", "secs", "second", "seconds"], "s"),
    **dict.fromkeys(["msec", "millisecond", "milliseconds", "millis"], "ms"),
    **dict.fromkeys(["us", "usec", "µsec", "microsecond", "microseconds", "micros"], "µs"),
    **dict.fromkeys(["um", "micron", "microns"], "µm"),
    "urad": "µrad",
}


def canonical(label: str) -> str:
    """One spelling per unit: 'um' and 'µm' are the same."""
    label = label.strip()
    return _SPELLINGS.get(label.lower().replace("μ", "µ"), label)


def is_known(label: str) -> bool:
    return canonical(label) in {*_SPELLINGS.values(), "mV", "mm", "m"} - {UNKNOWN}


def microradians_per(unit: str) -> float | None:
    """None unless `unit` is an angle."""
    return _MICRORADIANS.get(unit)


def seconds_per(unit: str) -> float | None:
    """None unless `unit` is a time."""
    return _SECONDS.get(unit)


def error_unit(unit: str) -> tuple[str, float]:
    """The unit in which errors are shown (µrad for any angle), and the factor that converts to it."""
    factor = microradians_per(unit)
    return ("µrad", factor) if factor else (unit, 1.0)


def agree(first: str, second: str) -> bool:
    """Whether two labels can stand for the same unit."""
    return first == second or UNKNOWN in (first, second)
