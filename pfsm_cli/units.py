"""Unit labels, in one spelling each, and the factors between units of one kind."""

import math

ANGLE = "mrad"
UNKNOWN = "a.u."

_DEGREE = 1e6 * math.pi / 180
_MICRORADIANS = {"rad": 1e6, "mrad": 1e3, "µrad": 1.0, "nrad": 1e-3}
_MICRORADIANS |= {"deg": _DEGREE, "mdeg": _DEGREE / 1e3, "arcmin": _DEGREE / 60, "arcsec": _DEGREE / 3600}
_SECONDS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
_KINDS = [
    _MICRORADIANS,
    _SECONDS,
    {"m": 1e9, "mm": 1e6, "µm": 1e3, "nm": 1.0},
    {"kV": 1e9, "V": 1e6, "mV": 1e3, "µV": 1.0},
]
_NAMES = {unit for kind in _KINDS for unit in kind}
_PREFIXES = {"": [""], "k": ["kilo"], "m": ["m", "milli"], "µ": ["µ", "u", "micro"], "n": ["n", "nano"]}
_WORDS = {
    "rad": ["rad", "radian"],
    "deg": ["deg", "degree", "°"],
    "s": ["s", "sec", "second"],
    "m": ["m", "metre", "meter"],
    "V": ["v", "volt"],
}
_SPELLINGS = {
    "": UNKNOWN,
    **{unit.lower(): unit for unit in _NAMES},
    **{
        start + word + plural: prefix + symbol
        for prefix, starts in _PREFIXES.items()
        for symbol, words in _WORDS.items()
        for start in starts
        for word in words
        for plural in (["", "s"] if len(word) > 2 else [""])
        if prefix + symbol in _NAMES
    },
    **dict.fromkeys(["micron", "microns"], "µm"),
    **dict.fromkeys(["arcsecs", "arcsecond", "arcseconds", "asec"], "arcsec"),
    **dict.fromkeys(["arcmins", "arcminute", "arcminutes"], "arcmin"),
}


def canonical(label: str) -> str:
    """One spelling per unit: 'um', 'microns' and 'µm' are the same."""
    label = label.strip()
    return _SPELLINGS.get(label.lower().replace("μ", "µ").replace(" ", "").replace("arc-", "arc"), label)


def is_known(label: str) -> bool:
    return canonical(label) in _NAMES


def factor(have: str, want: str) -> float | None:
    """What turns values in `have` into `want`: 1 if either is unknown, and None if they are of different kinds."""
    if agree(have, want):
        return 1.0
    return next((kind[have] / kind[want] for kind in _KINDS if have in kind and want in kind), None)


def is_angle(unit: str) -> bool:
    return unit in _MICRORADIANS


def seconds_per(unit: str) -> float | None:
    """None unless `unit` is a time."""
    return _SECONDS.get(unit)


def error_unit(unit: str) -> tuple[str, float]:
    """The unit in which errors are shown (µrad for any angle), and the factor that converts to it."""
    return ("µrad", _MICRORADIANS[unit]) if is_angle(unit) else (unit, 1.0)


def agree(first: str, second: str) -> bool:
    """Whether two labels can stand for the same unit."""
    return first == second or UNKNOWN in (first, second)
