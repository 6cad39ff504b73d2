/* ==== Bumpless transfer: after a blocked beam, the targets start at the mirror and ease back to the reference ==== */

static const int REJOINING_TICKS = ${loop.rejoining.most_ticks};

static void begin_rejoining(pfsm_state *state)
{
    for (int sensor = 0; sensor < SENSORS; sensor++)
        state->rejoining.start[sensor] = state->angle[sensor];
    state->rejoining.ticks_left = REJOINING_TICKS;
}

/* Fade the state's targets from where the mirror was. */
static void ease_targets(pfsm_state *state)
{
    pfsm_rejoining *rejoining = &state->rejoining;
    for (int ahead = 0; ahead < TARGET_ROWS && ahead < rejoining->ticks_left; ahead++) {
        const real time_left = (real)(rejoining->ticks_left - ahead) / (real)REJOINING_TICKS;
        const real smoothstep = square(time_left) * (3 - 2 * time_left);
        for (int sensor = 0; sensor < SENSORS; sensor++)
            state->targets[ahead][sensor] += smoothstep * (rejoining->start[sensor] - state->targets[ahead][sensor]);
    }
    if (rejoining->ticks_left)
        rejoining->ticks_left--;
}
