"""How a control step ended. A run stores one of these per tick."""

FREE, LIMITED, SOFTENED, UNFINISHED, BLOCKED = range(5)

NAMES = {
    FREE: "free",  # no limit acted
    LIMITED: "limited",  # a voltage limit acted; for the exact solver, the optimum under it
    SOFTENED: "softened",  # the optimum, with an angle or slew limit acting as a penalty
    UNFINISHED: "unfinished",  # the solver's work ran out, and its last answer was clamped
    BLOCKED: "blocked",  # no light reached the sensor, so the row has the last angle that was seen
}
