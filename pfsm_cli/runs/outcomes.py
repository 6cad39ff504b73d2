"""How a control step ended. A run stores one of these per tick."""

FREE = 0  # no limit acted
LIMITED = 1  # a voltage limit acted; for the exact solver, the optimum under it
SOFTENED = 2  # the optimum, with an angle or slew limit acting as a penalty
UNFINISHED = 3  # the solver's work ran out, and its last answer was clamped
BLOCKED = 4  # there was no reading, so the angle is the last that was seen

NAMES = {FREE: "free", LIMITED: "limited", SOFTENED: "softened", UNFINISHED: "unfinished", BLOCKED: "blocked"}
_LONG_SHARE, _LONG_TIME = 0.1, 10.0  # at a limit for more than this share of a run, or this many s, is long


def limit_warning(counts: dict[str, int], rate: float) -> str | None:
    """What `run` and `report` say if a run spent long at a limit. `counts` are its ticks, by outcome name."""
    ticks = sum(counts.values())
    limited = ticks - counts["free"] - counts["blocked"]
    if limited <= min(_LONG_SHARE * ticks, _LONG_TIME * rate):
        return None
    return (
        f"{limited / rate:.3g} s of the run ({100 * limited / ticks:.0f} %) were spent at a limit; "
        "lower the amplitude or the frequency, or check the wiring with `pfsm check`"
    )
