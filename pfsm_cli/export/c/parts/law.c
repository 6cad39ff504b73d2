/* ==== The MPC ====
 *
 *     features = [memory; last move; reading; target now; targets ahead]     angles are measured from rest
 *     product  = [the QP's values if no limit acts; next memory]
 *
 * The memory is the observer's state, and then the integral of the error if there is one. Observer, prediction and
 * cost (Eq. 17 to 23) are folded into the one matrix from the features to the product.
 */

enum {
    MEMORY = PFSM_PRODUCTS - LIMITS,
    /* Where each part of the features starts */
    LAST_MOVE = MEMORY,
    READING = LAST_MOVE + ACTUATORS,
    TARGETS = READING + SENSORS,
    AHEAD = TARGETS + SENSORS
};

static const real REST[SENSORS] = ${mpc.observed.rest}; /* the reading at neutral */
/* The matrix, column by column. The targets ahead reach only the moves, and through them the soft values. */
static const real FROM_PRESENT[AHEAD * PFSM_PRODUCTS] = ${advance.from_present.flat};
static const real MOVES_FROM_AHEAD[(PFSM_FEATURES - AHEAD) * MOVES] = ${advance.moves_from_ahead.flat};
static const real SOFT_FROM_MOVES[MOVES * (LIMITS - MOVES)] = ${advance.soft_from_moves.flat};
#if ${has.expectation}
/* From [memory; last move] to the expected reading */
static const real EXPECT[READING * SENSORS] = ${mpc.observed.expect.flat};
#endif
#if ${has.first_memory}
/* From the first reading to the memory */
static const real FIRST_MEMORY[SENSORS * MEMORY] = ${mpc.observed.start.flat};
#endif

static void find_product(pfsm_mpc *mpc)
{
    real moves[MOVES];
    multiply(FROM_PRESENT, AHEAD, PFSM_PRODUCTS, mpc->features, mpc->product);
    multiply(MOVES_FROM_AHEAD, PFSM_FEATURES - AHEAD, MOVES, mpc->features + AHEAD, moves);
    for (int i = 0; i < MOVES; i++)
        mpc->product[i] += moves[i];
    add_product(SOFT_FROM_MOVES, MOVES, LIMITS - MOVES, moves, mpc->product + MOVES);
}

/* Take over the next memory, but for its last `held` entries. */
static inline void remember(pfsm_mpc *mpc, int held)
{
    for (int i = 0; i < MEMORY - held; i++)
        mpc->features[i] = mpc->product[LIMITS + i];
}

#if ${wiring.has_intensity}
static const int LONGEST_COAST = ${law._LONGEST_COAST}; /* ticks; the mirror has settled by then */

/* A tick with no reading: the voltage is held, and the mirror is taken to do as expected. */
static void coast_mpc(pfsm_mpc *mpc)
{
    if (!mpc->started || mpc->missed == LONGEST_COAST)
        return;
    mpc->missed++;
    multiply(EXPECT, READING, SENSORS, mpc->features, mpc->features + READING);
    for (int sensor = 0; sensor < SENSORS; sensor++) /* no error, so the integral stands still */
        mpc->features[TARGETS + sensor] = mpc->features[READING + sensor];
    multiply(FROM_PRESENT, AHEAD, PFSM_PRODUCTS, mpc->features, mpc->product);
    remember(mpc, 0);
}

#endif
static void gather_features(pfsm_state *state)
{
    real *features = state->mpc.features;
    for (int sensor = 0; sensor < SENSORS; sensor++)
        features[READING + sensor] = state->angle[sensor] - REST[sensor];
    for (int ahead = 0; ahead < TARGET_ROWS; ahead++)
        for (int sensor = 0; sensor < SENSORS; sensor++)
            features[TARGETS + ahead * SENSORS + sensor] = state->targets[ahead][sensor] - REST[sensor];
#if ${has.first_memory}
    if (!state->mpc.started)
        multiply(FIRST_MEMORY, SENSORS, MEMORY, features + READING, features);
#endif
}

#if ${mpc.forecasts}
static void allow_for_unknown(pfsm_mpc *mpc)
{
    real unexplained[SENSORS];
    multiply(EXPECT, READING, SENSORS, mpc->features, unexplained);
    for (int sensor = 0; sensor < SENSORS; sensor++)
        unexplained[sensor] = mpc->features[READING + sensor] - unexplained[sensor];
    if (!mpc->started)
        start_forecast(&mpc->forecast, unexplained, mpc->features + TARGETS);
    take_off_unknown(mpc, unexplained, mpc->features + TARGETS);
}

/* The angle limits are on the reading, which is the model's angle plus what was taken off the targets. */
static void add_unknown_to_angles(pfsm_state *state)
{
    for (int ahead = 0; ahead < HORIZON; ahead++)
        for (int sensor = 0; sensor < SENSORS; sensor++) {
            const int i = ahead * SENSORS + sensor;
            const real target = state->targets[ahead + 1][sensor] - REST[sensor];
            state->mpc.product[MOVES + i] += target - state->mpc.features[AHEAD + i];
        }
}

#endif
#if ${mpc.follows_reach}
static void bound_moves_by_reach(pfsm_mpc *mpc)
{
    for (int index = 0; index < ACTUATORS; index++) {
        real lowest, highest;
        find_reach(mpc->actuators, index, &lowest, &highest);
        for (int move = index; move < MOVES; move += ACTUATORS) {
            mpc->qp.low[move] = lowest - NEUTRAL[index];
            mpc->qp.high[move] = highest - NEUTRAL[index];
        }
    }
}

#endif
#if ${has.lost_voltage}
/* By how much the limits cut this actuator's latest move */
static real lost_voltage(const pfsm_mpc *mpc, int index)
{
    return mpc->product[index] - mpc->features[LAST_MOVE + index];
}

#endif
#if ${mpc.held_integrals}
static const real AT_LIMIT = ${precision.at_limit}; /* of the voltage range: a move cut by more has met a limit */

static int met_limit(const pfsm_mpc *mpc)
{
    for (int index = 0; index < ACTUATORS; index++)
        if (magnitude(lost_voltage(mpc, index)) > AT_LIMIT * (HIGHEST_VOLTAGE - LOWEST_VOLTAGE))
            return 1;
    return 0;
}

#endif
/* From the state's angles and targets to the `wanted` voltages. Returns the outcome. */
static int run_mpc(pfsm_state *state, real *wanted)
{
    pfsm_mpc *mpc = &state->mpc;
    gather_features(state);
#if ${mpc.forecasts}
    allow_for_unknown(mpc);
#endif
    find_product(mpc);
#if ${mpc.forecasts}
    add_unknown_to_angles(state);
#endif

#if ${mpc.follows_reach}
    bound_moves_by_reach(mpc);
#endif
    const int outcome = solve_qp(&mpc->qp, mpc->product);
    drive(mpc->actuators, mpc->qp.values, wanted, mpc->features + LAST_MOVE);

#if ${mpc.held_integrals}
    remember(mpc, met_limit(mpc) ? ${mpc.held_integrals} : 0); /* anti-windup */
#else
    remember(mpc, 0);
#endif
    mpc->started = 1;
#if ${wiring.has_intensity}
    mpc->missed = 0;
#endif
    return outcome;
}
