/* ==== What pfsm.h declares ==== */

/* voltage = AMPLIFIER_OFFSET + AMPLIFIER_GAIN * card volts */
static const real AMPLIFIER_OFFSET = ${amplifier.offset};
static const real AMPLIFIER_GAIN = ${amplifier.gain};
static const real LOWEST_COMMAND = ${command_range.0}; /* card V */
static const real HIGHEST_COMMAND = ${command_range.1};
static const real PARKING_VOLTAGE = ${parking.voltage};
static const real PARKING_SLEW = ${parking.slew}; /* V per tick */

void pfsm_reset(pfsm_state *state)
{
    unsigned char *bytes = (unsigned char *)state;
    for (unsigned long i = 0; i < sizeof *state; i++)
        bytes[i] = 0;
    set_first_values(state);
#if ${has.actuator}
    for (int actuator = 0; actuator < ACTUATORS; actuator++)
        state->actuators[actuator].u = state->voltage[actuator];
#endif
#if ${has.qp}
    reset_qp(&state->qp);
#endif
}

int pfsm_step(pfsm_state *state, const pfsm_real *sensor_volts, const pfsm_real *reference, pfsm_real *command_volts)
{
    if (state->fault == PFSM_OK) {
        state->fault = step_of_embedded(state, sensor_volts, reference);
    } else {
        for (int actuator = 0; actuator < ACTUATORS; actuator++) {
            const real last = state->voltage[actuator];
            state->voltage[actuator] = clamp(PARKING_VOLTAGE, last - PARKING_SLEW, last + PARKING_SLEW);
        }
    }
    for (int actuator = 0; actuator < ACTUATORS; actuator++) {
        const real card_volts = (state->voltage[actuator] - AMPLIFIER_OFFSET) / AMPLIFIER_GAIN;
        command_volts[actuator] = clamp(card_volts, LOWEST_COMMAND, HIGHEST_COMMAND); /* against rounding */
    }
    return state->fault;
}

void pfsm_hold(pfsm_state *state, int held)
{
    state->held[0] = held ? 1 : 0;
}

const char *pfsm_fault_name(int fault)
{
    switch (fault) {
${fault_names}
    default: return "unknown";
    }
}
