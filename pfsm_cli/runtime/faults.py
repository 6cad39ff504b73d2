"""Why a guard stops a run, and what to do about it."""

SAFE, BAD_READING, BAD_COMMAND, RAILED, FROZEN, OSCILLATION, RUNAWAY, CURRENT, MISSED = range(9)

MESSAGES = {
    BAD_READING: "the {axis} sensor gave NaN or infinity; check the card and its driver",
    BAD_COMMAND: "the controller gave NaN or infinity for {axis}; compile a stable plan",
    RAILED: "the {axis} sensor is at the end of its range; check its cable, zero and sign (limits.railed)",
    FROZEN: "the {axis} sensor did not change while the command did; check its cable and the amplifier (limits.frozen)",
    OSCILLATION: "{axis} oscillates; check the servo switch and the latency, or identify again (limits.oscillation)",
    RUNAWAY: "{axis} runs away from the reference; check the wiring and sign with `pfsm check` (limits.runaway)",
    CURRENT: "the amplifier current estimated for {axis} is too high; lower the amplitude or frequency "
    "(limits.current, limits.capacitance)",
    MISSED: "too many deadlines were missed; close other programs, or lower the rate (limits.missed)",
}
