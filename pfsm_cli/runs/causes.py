"""Why the loop entered a state."""

NO_CAUSE = 0
NOT_A_NUMBER = 1  # an input is NaN or infinite
AT_THE_RAIL = 2  # a sensor is at the end of its range, where the beam should not be
DARK = 3  # the intensity is under its least
JUMP = 4  # a reading is too far from the one before
AT_A_LIMIT = 5  # a voltage is at its limit
UNEXPLAINED = 6  # a reading is far from the model's while the loop fails, or does not answer the dither
OPERATOR = 7
LIMIT_CYCLE = 8  # the voltage rings between its limits, and is held to see whether that dies

NAMES = {
    NO_CAUSE: "",
    NOT_A_NUMBER: "not a number",
    AT_THE_RAIL: "at the rail",
    DARK: "dark",
    JUMP: "jump",
    AT_A_LIMIT: "at a limit",
    UNEXPLAINED: "unexplained",
    OPERATOR: "operator",
    LIMIT_CYCLE: "limit cycle",
}
