"""Why a guard stops a run, and what to do about it."""

SAFE, BAD_READING, BAD_COMMAND, RAILED, FROZEN, OSCILLATION, RUNAWAY, CURRENT, MISSED = range(9)
UNANSWERED, SILENT, CLIPPING, RINGING = range(9, 13)

MESSAGES = {
    BAD_READING: "the {axis} sensor gave NaN or infinity; check the card and its driver",
    BAD_COMMAND: "the controller gave NaN or infinity for {axis}; compile a stable plan",
    RAILED: "the {axis} sensor is at the end of its range; check its cable, its zero and the amplifier, and look for "
    "swapped or reversed wiring with `pfsm check` (limits.railed)",
    FROZEN: "the {axis} sensor did not change while the command did; check its cable and the amplifier (limits.frozen)",
    OSCILLATION: "{axis} oscillates; check the servo switch and the latency, or identify again (limits.oscillation)",
    RUNAWAY: "{axis} runs away from the reference; check the amplifier, and look for swapped or reversed wiring with "
    "`pfsm check` (limits.runaway)",
    CURRENT: "the amplifier current estimated for {axis} is too high; lower the amplitude or frequency "
    "(limits.current, limits.capacitance)",
    MISSED: "too many deadlines were missed; close other programs, or lower the rate (limits.missed)",
    UNANSWERED: "the {axis} sensor does not answer the voltage as the model predicts; check its cable and the "
    "amplifier, and look for swapped or reversed wiring with `pfsm check` (limits.unanswered)",
    SILENT: "no sensor answers the voltage; check the cables and that the amplifier is on (limits.unanswered)",
    CLIPPING: "the {axis} sensor keeps reaching the end of its range; lower the amplitude, or check its zero "
    "(limits.railed)",
    RINGING: "{axis} is ringing up past the sensor's range, as at a lightly damped resonance; lower the amplitude "
    "(limits.railed)",
}
