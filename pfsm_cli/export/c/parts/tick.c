/* ==== The tick: scale the reading, check the guards, call the law, clamp ==== */

/* angle = ANGLE_AT_ZERO + ANGLE_PER_VOLT * card volts */
static const real ANGLE_AT_ZERO[SENSORS] = ${loop.scale.0};
static const real ANGLE_PER_VOLT[SENSORS] = ${loop.scale.1};
#if ${wiring.has_intensity}
static const real LEAST_INTENSITY = ${wiring.least_intensity}; /* card V; below this, the beam is blocked */
#endif

/* voltage = AMPLIFIER_OFFSET + AMPLIFIER_GAIN * card volts */
static const real AMPLIFIER_OFFSET = ${wiring.offset};
static const real AMPLIFIER_GAIN = ${wiring.gain};
static const real LOWEST_COMMAND = ${command_range.0}; /* card V */
static const real HIGHEST_COMMAND = ${command_range.1};
static const real FIRST_VOLTAGE = ${loop.voltage.0};
static const real PARKING_VOLTAGE = ${parking.voltage};
static const real PARKING_SLEW = ${parking.slew}; /* V per tick */

static int read_angles(pfsm_state *state, const real *sensor_volts)
{
    for (int input = 0; input < PFSM_INPUTS; input++)
        if (!is_number(sensor_volts[input])) {
            state->culprit = input;
            return PFSM_BAD_READING;
        }
    for (int sensor = 0; sensor < SENSORS; sensor++)
        state->angle[sensor] = ANGLE_AT_ZERO[sensor] + ANGLE_PER_VOLT[sensor] * sensor_volts[sensor];
    return PFSM_OK;
}

static int read_targets(pfsm_state *state, const real *reference)
{
    for (int ahead = 0; ahead < PFSM_PREVIEW; ahead++)
        for (int sensor = 0; sensor < SENSORS; sensor++) {
            const real target = reference[ahead * SENSORS + sensor];
            if (!is_number(target)) {
                state->culprit = sensor;
                return PFSM_BAD_REFERENCE;
            }
#if ${has.extrapolation}
            extrapolate(state, sensor, target);
#else
            state->targets[ahead][sensor] = clamp(target, LOWEST_TARGET[sensor], HIGHEST_TARGET[sensor]);
#endif
        }
    return PFSM_OK;
}

/* Make what the law wants the state's voltage, within the limits. On a fault the voltage stays as it was. */
static int limit_voltage(pfsm_state *state, const real *wanted)
{
    real within[ACTUATORS];
    for (int actuator = 0; actuator < ACTUATORS; actuator++) {
        const real last = state->voltage[actuator];
        const real low = larger(LOWEST_VOLTAGE, last - SLEW), high = smaller(HIGHEST_VOLTAGE, last + SLEW);
        within[actuator] = clamp(wanted[actuator], low, high);
        if (!is_number(wanted[actuator]) || draws_too_much(&state->guards, actuator, within[actuator] - last)) {
            state->culprit = actuator;
            return is_number(wanted[actuator]) ? PFSM_CURRENT : PFSM_BAD_COMMAND;
        }
        if (within[actuator] != wanted[actuator] && state->outcome == PFSM_FREE)
            state->outcome = PFSM_LIMITED;
    }
    for (int actuator = 0; actuator < ACTUATORS; actuator++)
        state->voltage[actuator] = within[actuator];
    return PFSM_OK;
}

/* From the readings and the state's targets to its voltage. Returns a fault. */
static int control(pfsm_state *state, const real *sensor_volts)
{
#if ${wiring.has_intensity}
    if (sensor_volts[PFSM_INPUTS - 1] < LEAST_INTENSITY) { /* the readings mean nothing, so hold the voltage */
        coast_mpc(&state->mpc);
#if ${has.learning}
        coast_learner(&state->learner);
#endif
        state->outcome = PFSM_BLOCKED;
        return PFSM_OK;
    }
#endif
    int fault = read_angles(state, sensor_volts);
    if (fault != PFSM_OK)
        return fault;
#if ${wiring.has_intensity}
    if (state->outcome == PFSM_BLOCKED)
        begin_rejoining(state);
    ease_targets(state);
#endif
    fault = check_readings(state, sensor_volts);
    if (fault != PFSM_OK)
        return fault;

    real wanted[ACTUATORS];
#if ${has.adaptation}
    adapt(state);
#endif
#if ${has.learning}
    correct_targets(state);
#endif
    state->outcome = run_mpc(state, wanted);
#if ${has.learning}
    note_lost_moves(state);
#endif
    return limit_voltage(state, wanted);
}

static void ramp_to_park(pfsm_state *state)
{
    for (int actuator = 0; actuator < ACTUATORS; actuator++) {
        const real last = state->voltage[actuator];
        state->voltage[actuator] = clamp(PARKING_VOLTAGE, last - PARKING_SLEW, last + PARKING_SLEW);
    }
}

static void give_command(const pfsm_state *state, real *command_volts)
{
    for (int actuator = 0; actuator < ACTUATORS; actuator++) {
        const real card_volts = (state->voltage[actuator] - AMPLIFIER_OFFSET) / AMPLIFIER_GAIN;
        command_volts[actuator] = clamp(card_volts, LOWEST_COMMAND, HIGHEST_COMMAND); /* against rounding */
    }
}

void pfsm_reset(pfsm_state *state)
{
    unsigned char *bytes = (unsigned char *)state;
    for (unsigned long i = 0; i < sizeof *state; i++)
        bytes[i] = 0;
    for (int actuator = 0; actuator < ACTUATORS; actuator++)
        state->voltage[actuator] = state->mpc.actuators[actuator].u = FIRST_VOLTAGE;
    reset_guards(&state->guards);
    reset_qp(&state->mpc.qp);
#if ${has.learning}
    reset_learner(&state->learner);
#endif
#if ${has.adaptation}
    reset_adaptation(state);
#endif
#if ${has.extrapolation}
    for (int sensor = 0; sensor < SENSORS; sensor++)
        reset_extrapolator(&state->extrapolators[sensor], sensor);
#endif
}

int pfsm_step(pfsm_state *state, const pfsm_real *sensor_volts, const pfsm_real *reference, pfsm_real *command_volts)
{
    if (state->fault != PFSM_OK)
        ramp_to_park(state);
    else
        state->fault = read_targets(state, reference);
    if (state->fault == PFSM_OK)
        state->fault = control(state, sensor_volts);
    give_command(state, command_volts);
    return state->fault;
}

const char *pfsm_fault_name(int fault)
{
    switch (fault) {
    case PFSM_OK: return "OK";
    case PFSM_BAD_READING: return "BAD_READING";
    case PFSM_BAD_COMMAND: return "BAD_COMMAND";
    case PFSM_RAILED: return "RAILED";
    case PFSM_FROZEN: return "FROZEN";
    case PFSM_OSCILLATION: return "OSCILLATION";
    case PFSM_RUNAWAY: return "RUNAWAY";
    case PFSM_CURRENT: return "CURRENT";
    case PFSM_UNANSWERED: return "UNANSWERED";
    case PFSM_BAD_REFERENCE: return "BAD_REFERENCE";
    default: return "unknown";
    }
}
