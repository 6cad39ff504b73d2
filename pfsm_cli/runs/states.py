"""What the loop is doing. A run stores one of these per tick, and docs/guards.md draws them."""

TRACKING = 0  # the loop is closed
OUT_OF_REACH = 1  # it is closed, with a voltage at its limit
COASTING = 2  # there is no reading, and it follows the reference on its model
LOST = 3  # there has been no reading for longer, and the voltage is held
ASKING = 4  # probing: the loop is open, to test whether each actuator is answered, or whether ringing dies
HELD = 5  # the operator has opened the loop

NAMES = {
    TRACKING: "tracking",
    OUT_OF_REACH: "out of reach",
    COASTING: "coasting",
    LOST: "lost",
    ASKING: "asking",
    HELD: "held",
}
