/* ==== The guards: checks on every tick, which stop the loop before it harms the mirror ====
 *
 * Angles are compared as shares of half the sensor's range, from its centre.
 */

/* The rig's limits, in the units of a tick */
static const real CENTRE[SENSORS] = ${loop.guards.sensors.centre};
static const real HALF_RANGE[SENSORS] = ${loop.guards.sensors.half_range};
static const real LOW_RAIL = ${watch.low_rail}; /* card V */
static const real HIGH_RAIL = ${watch.high_rail};
static const real NEAR_LOWEST = ${watch.low_limit}; /* a voltage beyond these two counts as at its limit */
static const real NEAR_HIGHEST = ${watch.high_limit};
static const real MOST_RAILED = ${watch.most_railed}; /* ticks */
static const real MOST_FROZEN = ${watch.most_frozen}; /* ticks */
static const real MOST_OSCILLATION = ${watch.most_oscillation}; /* rms */
static const real MOST_RUNAWAY = ${watch.most_runaway}; /* rms */
static const real MOST_TRAVEL = ${watch.most_travel}; /* V per tick */
static const real WATCH_WEIGHT = ${watch.weight}; /* of one tick in the running means */

static const real ALLOWED_GAIN = ${checks._ALLOWED_GAIN}; /* of the angle over the reference */
static const real SPILL = ${checks._SPILL}; /* of the largest fast reference, that a limit may pass to another axis */
static const real JITTER_ALLOWANCE = ${checks._JITTER_ALLOWANCE}; /* times MOST_OSCILLATION, short of a full swing */
static const real NEAR_END = ${checks._NEAR_END}; /* noise on a grounded input stays beyond this */
static const real AT_THE_EDGE = ${checks._AT_THE_EDGE}; /* a railed reading this near its target is harmless */
static const real PATIENCE = ${open_loop_guard.PATIENCE}; /* it may then last this many times as long */
static const real FROZEN_SPAN = ${checks._FROZEN_SPAN}; /* of the travel; that must show on any live sensor */
static const real AS_GOOD_AS_INFINITE = ${checks._HUGE};
static const int LEAST_SWINGS = ${checks._LEAST_SWINGS}; /* a single jump is no oscillation */
static const int SWING_TICKS = ${checks._SWING_TICKS}; /* an oscillation leaves the end of the range within these */

static inline int is_number(real value) { return magnitude(value) < AS_GOOD_AS_INFINITE; }

static void reset_guards(pfsm_guards *guards)
{
    for (int actuator = 0; actuator < ACTUATORS; actuator++)
        guards->since_low[actuator] = guards->since_high[actuator] = (real)INFINITY;
    for (int sensor = 0; sensor < SENSORS; sensor++)
        guards->sensors[sensor].reading = (real)INFINITY;
}

static int check_sensor(pfsm_sensor_watch *sensor, real volts, real expected, int harmless)
{
    if (LOW_RAIL < volts && volts < HIGH_RAIL)
        sensor->railed = 0;
    else
        sensor->railed += harmless ? 1 / PATIENCE : 1;
    if (sensor->railed > MOST_RAILED)
        return PFSM_RAILED;
    if (volts != sensor->reading || sensor->railed > 0) {
        sensor->reading = volts;
        sensor->least_expected = sensor->most_expected = expected;
        sensor->frozen = 0;
    }
    sensor->least_expected = smaller(sensor->least_expected, expected);
    sensor->most_expected = larger(sensor->most_expected, expected);
    if (sensor->most_expected - sensor->least_expected > FROZEN_SPAN)
        sensor->frozen += 1;
    return sensor->frozen > MOST_FROZEN ? PFSM_FROZEN : PFSM_OK;
}

static int oscillates(const pfsm_guards *guards, pfsm_sensor_watch *sensor)
{
    const pfsm_motion *seen = &sensor->seen, *asked = &sensor->asked;
    const real fast_excess = seen->fast_power - square(ALLOWED_GAIN) * asked->fast_power;
    const real bend_excess = seen->bend_power - square(ALLOWED_GAIN) * asked->bend_power;
    const real excess = larger(fast_excess, bend_excess) - guards->spilt_power;
    if (excess <= square(MOST_OSCILLATION)) {
        sensor->swings = 0;
    } else if (magnitude(seen->fast) > MOST_OSCILLATION && seen->fast * sensor->direction <= 0) {
        sensor->direction = seen->fast;
        if (sensor->swings < LEAST_SWINGS)
            sensor->swings++;
    }
    const real allowance = guards->since_full_swing * WATCH_WEIGHT < 1 ? 1 : JITTER_ALLOWANCE;
    return sensor->swings >= LEAST_SWINGS && excess > square(allowance * MOST_OSCILLATION);
}

/* Between the centre and the target, the mirror merely lags or falls short. */
static int runs_away(pfsm_sensor_watch *sensor)
{
    const real angle = sensor->seen.last, target = sensor->asked.last;
    const real beyond = larger(angle - larger(target, 0), smaller(target, 0) - angle);
    /* With a few ticks to a cycle, a little lag changes the side. */
    const real astray = larger(beyond - root(sensor->asked.bend_power), 0);
    sensor->astray_power += WATCH_WEIGHT * (square(astray) + TINY - sensor->astray_power);
    return sensor->astray_power > square(MOST_RUNAWAY);
}

static int check_tracking(pfsm_guards *guards, int index, real angle, real target)
{
    pfsm_sensor_watch *sensor = &guards->sensors[index];
    const real seen = (angle - CENTRE[index]) / HALF_RANGE[index];
    if (!guards->started) { /* a reference that starts away from the mirror is a step */
        start_motion(&sensor->seen, seen);
        start_motion(&sensor->asked, seen);
    }
    follow_motion(&sensor->seen, seen, WATCH_WEIGHT);
    follow_motion(&sensor->asked, (target - CENTRE[index]) / HALF_RANGE[index], WATCH_WEIGHT);
    if (magnitude(seen) <= NEAR_END)
        sensor->near_end = 0;
    else if (sensor->near_end <= SWING_TICKS)
        sensor->near_end++;

    const int astray = runs_away(sensor);
    const int unanswered = is_unanswered(guards, index, angle, target);
    if (oscillates(guards, sensor))
        return PFSM_OSCILLATION;
    if (!astray && !unanswered)
        return PFSM_OK;
    if (sensor->near_end) /* a few more ticks tell a stuck sensor from a swing */
        return sensor->near_end > SWING_TICKS ? PFSM_RAILED : PFSM_OK;
    if (sensor->frozen >= MOST_FROZEN / 2) /* the more telling cause, though its own count is not yet full */
        return PFSM_FROZEN;
    return astray ? PFSM_RUNAWAY : PFSM_UNANSWERED;
}

static void note_limits(pfsm_guards *guards, const real *voltage)
{
    guards->since_limit = guards->since_full_swing = (real)INFINITY;
    for (int actuator = 0; actuator < ACTUATORS; actuator++) {
        const real since_low = voltage[actuator] > NEAR_LOWEST ? guards->since_low[actuator] + 1 : 0;
        const real since_high = voltage[actuator] < NEAR_HIGHEST ? guards->since_high[actuator] + 1 : 0;
        guards->since_low[actuator] = since_low;
        guards->since_high[actuator] = since_high;
        guards->since_limit = smaller(guards->since_limit, smaller(since_low, since_high));
        guards->since_full_swing = smaller(guards->since_full_swing, larger(since_low, since_high));
    }
}

/* The state has this tick's angles and targets, and the last tick's voltages. */
static int check_readings(pfsm_state *state, const real *sensor_volts)
{
    pfsm_guards *guards = &state->guards;
    predict_answers(guards, state->voltage);
    note_limits(guards, state->voltage);
    guards->spilt_power = 0;
    for (int index = 0; index < SENSORS; index++)
        guards->spilt_power = larger(guards->spilt_power, square(SPILL) * guards->sensors[index].asked.fast_power);
    for (int index = 0; index < SENSORS; index++) {
        const real angle = state->angle[index], target = state->targets[0][index];
        const int harmless = magnitude(angle - target) < AT_THE_EDGE * HALF_RANGE[index];
        const real expected = guards->answers[index].expected;
        int fault = check_sensor(&guards->sensors[index], sensor_volts[index], expected, harmless);
        if (fault == PFSM_OK)
            fault = check_tracking(guards, index, angle, target);
        if (fault != PFSM_OK) {
            state->culprit = index;
            return fault;
        }
    }
    guards->started = 1;
    return PFSM_OK;
}

/* Mean current is capacitance times the mean |change| per second, over two. */
static int draws_too_much(pfsm_guards *guards, int actuator, real change)
{
    guards->travel[actuator] += WATCH_WEIGHT * (magnitude(change) + TINY - guards->travel[actuator]);
    return guards->travel[actuator] > MOST_TRAVEL;
}
