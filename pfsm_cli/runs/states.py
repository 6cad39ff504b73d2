"""What the loop is doing. A run stores one of these per tick, and docs/bench.md draws them."""

TRACKING = 0  # the loop is closed
OUT_OF_REACH = 1  # it is closed, with a voltage at its limit
COASTING = 2  # there is no reading, and it follows the reference on its model
LOST = 3  # there has been no reading for longer, and the voltage is held
ASKING = 4  # the mirror is in doubt, and a test signal shows whether each actuator is answered
HELD = 5  # the operator has opened the loop

NAMES = {
    TRACKING: "tracking",
    OUT_OF_REACH: "out of reach",
    COASTING: "coasting",
    LOST: "lost",
    ASKING: "asking",
    HELD: "held",
}
