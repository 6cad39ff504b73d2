"""Why a guard stops a run, and what to do about it."""

# Users' firmware has these numbers. So a new fault takes the next free one, and none is ever used again.
SAFE = 0
BAD_READING = 1  # an input stays NaN or infinite
BAD_COMMAND = 2  # the controller's own result is NaN or infinite
RAILED = 3  # a sensor stays at the end of its range
FROZEN = 4  # a reading stays exactly the same while the voltage should move it
OSCILLATION = 5  # the mirror swings fast by much more than the reference does
RUNAWAY = 6  # the mirror answers the voltage with the wrong sign
CURRENT = 7  # the voltage travels faster than the amplifier can charge the piezo
MISSED = 8  # too many deadlines were missed
UNANSWERED = 9  # the mirror does not move as the model predicts
SILENT = 10  # in open loop, no sensor answers the voltage
CLIPPING = 11  # in open loop, a sensor keeps reaching the end of its range
RINGING = 12  # in open loop, the mirror rings up past the sensor's range
BAD_REFERENCE = 13  # the reference given to the exported C is NaN or infinite
NO_BEAM = 14  # no light reaches the sensor, for longer than the loop waits
DROPOUTS = 15  # the readings come and go, and are lost for much of the time
DEAD_ACTUATOR = 16  # no sensor answers one of the actuators, though the others move them all
SELF_EXCITED = 17  # the voltage rings, and that dies whenever it is held

MESSAGES = {
    BAD_READING: "the {axis} sensor keeps giving NaN or infinity; check the card and its driver (limits.lost)",
    BAD_COMMAND: "the controller gave NaN or infinity for {axis}; compile a stable plan",
    RAILED: "the {axis} sensor is at the end of its range; check the beam, its cable, its zero and the amplifier, "
    "and look for swapped or reversed wiring with `pfsm check` ({limit})",
    FROZEN: "the {axis} sensor did not change while the command did; check its cable and the amplifier ({limit})",
    OSCILLATION: "{axis} oscillates; check the servo switch and the latency, or identify again (limits.oscillation)",
    RUNAWAY: "{axis} runs away from the reference; check the amplifier, and look for swapped or reversed wiring with "
    "`pfsm check` (limits.lost)",
    CURRENT: "the amplifier current estimated for {axis} is too high; lower the amplitude or frequency "
    "(limits.current, limits.capacitance)",
    MISSED: "too many deadlines were missed; close other programs, or lower the rate (limits.missed)",
    UNANSWERED: "the {axis} sensor does not answer the voltage as the model predicts; check its cable and the "
    "amplifier, and look for swapped or reversed wiring with `pfsm check` (limits.lost)",
    SILENT: "no sensor answers the voltage; check the cables and that the amplifier is on (limits.unanswered)",
    CLIPPING: "the {axis} sensor keeps reaching the end of its range; lower the amplitude, or check its zero "
    "(limits.railed)",
    RINGING: "{axis} is ringing up past the sensor's range, as at a lightly damped resonance; lower the amplitude "
    "(limits.railed)",
    BAD_REFERENCE: "the reference for {axis} is NaN or infinite; give a finite one",
    NO_BEAM: "no light reaches the sensor; check the beam, or let the loop wait longer (limits.lost)",
    DROPOUTS: "the {axis} sensor's readings are lost for much of the time; check its cable and the amplifier, and "
    "that the beam stays on it (limits.lost)",
    DEAD_ACTUATOR: "actuator {axis} moves no sensor as the model predicts; check the amplifier and its cable, and look "
    "for swapped or reversed wiring with `pfsm check` (limits.lost)",
    SELF_EXCITED: "the loop oscillates by itself; a resonance or the latency may have changed, so identify again",
}
OFF_THE_CAMERA = "the camera finds no spot; check that the beam is on it, and is bright enough"
