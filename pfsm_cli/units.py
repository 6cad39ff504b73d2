"""Unit labels, in one spelling each, and the factors between units of one kind."""

import itertools
import math

ANGLE = "mrad"
UNKNOWN = "a.u."

# Each kind of unit, with the size of each in a common measure.
_DEGREE = 1e6 * math.pi / 180
_MICRORADIANS = {
    "rad": 1e6,
    "mrad": 1e3,
    "µrad": 1.0,
    "nrad": 1e-3,
    "deg": _DEGREE,
    "mdeg": _DEGREE / 1e3,
    "arcmin": _DEGREE / 60,
    "arcsec": _DEGREE / 3600,
}
_SECONDS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
_NANOMETRES = {"m": 1e9, "mm": 1e6, "µm": 1e3, "nm": 1.0}
_MICROVOLTS = {"kV": 1e9, "V": 1e6, "mV": 1e3, "µV": 1.0}
_KINDS = [_MICRORADIANS, _SECONDS, _NANOMETRES, _MICROVOLTS]
_NAMES = {unit for kind in _KINDS for unit in kind}

# How people write each prefix and each symbol, in lower case.
_PREFIXES = {"": [""], "k": ["kilo"], "m": ["m", "milli"], "µ": ["µ", "u", "micro"], "n": ["n", "nano"]}
_WORDS = {
    "rad": ["rad", "radian"],
    "deg": ["deg", "degree", "°"],
    "s": ["s", "sec", "second"],
    "m": ["m", "metre", "meter"],
    "V": ["v", "volt"],
}
_OTHER_WORDS = {
    UNKNOWN: [""],
    "µm": ["micron", "microns"],
    "arcsec": ["arcsecs", "arcsecond", "arcseconds", "asec"],
    "arcmin": ["arcmins", "arcminute", "arcminutes"],
}


def _spellings() -> dict[str, str]:
    """The unit that each spelling stands for."""
    spellings = {unit.lower(): unit for unit in _NAMES}
    for prefix, symbol in itertools.product(_PREFIXES, _WORDS):
        if prefix + symbol in _NAMES:
            plurals = [word + "s" for word in _WORDS[symbol] if len(word) > 2]
            for start, word in itertools.product(_PREFIXES[prefix], _WORDS[symbol] + plurals):
                spellings[start + word] = prefix + symbol
    for unit, words in _OTHER_WORDS.items():
        spellings |= dict.fromkeys(words, unit)
    return spellings


_SPELLINGS = _spellings()


def canonical(label: str) -> str:
    """One spelling per unit: 'um', 'microns' and 'µm' are the same."""
    label = label.strip()
    spelling = label.lower().replace("μ", "µ").replace(" ", "").replace("arc-", "arc")
    return _SPELLINGS.get(spelling, label)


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
