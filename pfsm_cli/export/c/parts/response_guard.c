/* ==== The guard against a loose cable or a dead amplifier ====
 *
 * The model's linear part runs beside the mirror, on the same voltages. A sensor is unmoved when the model predicts
 * a large move and the reading shows little of it, and pulled away when it is far from both prediction and target.
 * Either counts only while the loop is failing too, since one that cancels jitter also keeps the reading still.
 */

enum { MODEL_ORDER = PFSM_MODEL_INPUTS - ACTUATORS, MODEL_OUTPUTS = MODEL_ORDER + SENSORS };

/* From [state; voltage from neutral] to [next state; angle from rest], column by column */
static const real MODEL[PFSM_MODEL_INPUTS * MODEL_OUTPUTS] = ${response.stepping.flat};
static const real MODEL_NEUTRAL[ACTUATORS] = ${response.neutral};
static const real MODEL_REST[SENSORS] = ${response.answers.rest};
static const real TRAVEL[SENSORS] = ${response.answers.travel}; /* to one side */
static const real LEAST_EXPECTED[SENSORS] = ${response.answers.low}; /* the ends of the sensor's range */
static const real MOST_EXPECTED[SENSORS] = ${response.answers.high};
static const real MOST_FAILED_TICKS[SENSORS] = ${response.answers.most_failed_ticks};
static const real REMEMBERED[SENSORS] = ${response.answers.remembered}; /* of those, per tick */

static const real LEAST_GAIN = ${response_guard._LEAST_GAIN}; /* of the reading over the prediction */
static const real FAST_CREDIT = ${response_guard._FAST_CREDIT}; /* the amplifier's current limit may cut fast motion */
static const real LIVELY = ${response_guard._LIVELY}; /* rms fast motion, of the travel */
static const real LIVELY_GAIN = ${response_guard._LIVELY_GAIN}; /* the share of it that shows a live sensor */
static const real LARGE_MOVE = ${response_guard._LARGE_MOVE}; /* rms, of the travel */
static const real LARGE_REFERENCE = ${response_guard._LARGE_REFERENCE};
static const real HELD = ${response_guard._HELD}; /* of a large reference; a sensor this near it works */
static const real ON_TARGET = ${response_guard._ON_TARGET}; /* slow error, of the travel */
static const real USUAL_GAP = ${response_guard._USUAL_GAP}; /* from the prediction; jitter and drift may leave this */
static const real LIMIT_TICKS = ${response_guard._LIMIT_TICKS}; /* for which a voltage still counts as at its limit */
static const real PINNED_TICKS = ${response.pinned_ticks}; /* the same, for a sensor to count as pulled away */
static const real PULLED_GAP = ${response_guard._PULLED_GAP};
static const real PULLED_ERROR = ${response_guard._PULLED_ERROR};
static const real PULLED_WEIGHT = ${response_guard._PULLED_WEIGHT}; /* ticks that one such counts for */
static const real KEPT_WHILE_FREE = ${response_guard._KEPT_WHILE_FREE}; /* of a lively sensor's count, per tick */
static const real ANSWER_WEIGHT = ${response_guard._WEIGHT}; /* of one tick in the running means */

/* Set each answer's `expected`, from the voltages last written. */
static void predict_answers(pfsm_guards *guards, const real *voltage)
{
    real next[MODEL_OUTPUTS];
    for (int actuator = 0; actuator < ACTUATORS; actuator++)
        guards->model[MODEL_ORDER + actuator] = voltage[actuator] - MODEL_NEUTRAL[actuator];
    multiply(MODEL, PFSM_MODEL_INPUTS, MODEL_OUTPUTS, guards->model, next);
    for (int i = 0; i < MODEL_ORDER; i++)
        guards->model[i] = next[i] + TINY;
    for (int sensor = 0; sensor < SENSORS; sensor++) {
        const real expected = next[MODEL_ORDER + sensor] / TRAVEL[sensor];
        guards->answers[sensor].expected = clamp(expected, LEAST_EXPECTED[sensor], MOST_EXPECTED[sensor]);
    }
}

/* Slow motion is compared with its sign. Fast motion is compared by size, as a model's phase may be off. */
static inline int falls_short(const pfsm_answer *answer, const pfsm_motion *wanted, real large)
{
    const pfsm_motion *seen = &answer->seen;
    const real power = square(wanted->slow) + wanted->fast_power;
    if (power < square(large))
        return 0;
    const real slow_part = larger(seen->slow * wanted->slow, (seen->slow - answer->offset) * wanted->slow);
    const real fast_part = FAST_CREDIT * root(seen->fast_power * wanted->fast_power);
    return slow_part + fast_part < LEAST_GAIN * power;
}

static int is_unmoved(const pfsm_answer *answer, int at_limit)
{
    const pfsm_motion *predicted = &answer->predicted;
    const real slow_gap = (answer->seen.slow - predicted->slow) / USUAL_GAP;
    const real gap = square(slow_gap) + predicted->fast_power / square(LARGE_MOVE);
    if (gap < 1 || !falls_short(answer, predicted, LARGE_MOVE))
        return 0;
    const int is_tried = predicted->fast_power >= square(LEAST_GAIN) * answer->asked.fast_power;
    const real size = magnitude(answer->asked.slow), error = magnitude(answer->seen.slow - answer->asked.slow);
    const int holds_target = size > LARGE_REFERENCE && error < HELD * size;
    return (at_limit && !holds_target) || (is_tried && falls_short(answer, &answer->asked, LARGE_REFERENCE));
}

/* Whether this sensor has failed for too long. The count is a leaky cumulative sum (CUSUM). */
static int is_unanswered(pfsm_guards *guards, int sensor, real angle, real target)
{
    pfsm_answer *answer = &guards->answers[sensor];
    const real reading = (angle - MODEL_REST[sensor]) / TRAVEL[sensor];
    const real asked = (target - MODEL_REST[sensor]) / TRAVEL[sensor];
    if (!guards->started) {
        answer->offset = reading;
        start_motion(&answer->seen, reading);
        start_motion(&answer->predicted, answer->expected);
        start_motion(&answer->asked, asked);
    }
    follow_motion(&answer->seen, reading, ANSWER_WEIGHT);
    follow_motion(&answer->predicted, answer->expected, ANSWER_WEIGHT);
    follow_motion(&answer->asked, asked, ANSWER_WEIGHT);
    const real gap = answer->seen.slow - answer->predicted.slow;
    const real error = magnitude(answer->seen.slow - answer->asked.slow);
    answer->offset = clamp(answer->offset, smaller(gap, 0), larger(gap, 0)); /* what does not last was jitter */

    answer->failed_ticks = REMEMBERED[sensor] * answer->failed_ticks + TINY;
    const int is_pinned = guards->since_limit < PINNED_TICKS;
    if (is_pinned && magnitude(gap) > PULLED_GAP && error > PULLED_ERROR)
        answer->failed_ticks += PULLED_WEIGHT;
    else if (is_unmoved(answer, guards->since_limit < LIMIT_TICKS))
        answer->failed_ticks += 1;
    const real expected = answer->predicted.fast_power;
    const int is_lively = expected > square(LIVELY) && answer->seen.fast_power > square(LIVELY_GAIN) * expected;
    if (is_lively && error < ON_TARGET)
        answer->failed_ticks = 0;
    else if (is_lively && !is_pinned)
        answer->failed_ticks *= KEPT_WHILE_FREE;
    return answer->failed_ticks > MOST_FAILED_TICKS[sensor];
}
