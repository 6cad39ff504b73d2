/* ==== The guard against a loose cable or a dead amplifier ====
 *
 * The model's linear part runs beside the mirror, on the same voltages. A sensor falls short when the model predicts
 * a large move and the reading shows little of it. That counts only while the loop is failing too, since a loop that
 * cancels jitter also moves the mirror while the reading stays still.
 */

enum { MODEL_ORDER = PFSM_MODEL_INPUTS - ACTUATORS, MODEL_OUTPUTS = MODEL_ORDER + SENSORS };

/* From [state; voltage from neutral] to [next state; angle from rest], column by column */
static const real MODEL[PFSM_MODEL_INPUTS * MODEL_OUTPUTS] = ${response.stepping.flat};
static const real MODEL_NEUTRAL[ACTUATORS] = ${response.neutral};
static const real MODEL_REST[SENSORS] = ${response.answers.rest};
static const real TRAVEL[SENSORS] = ${response.answers.travel}; /* to one side */
static const real LEAST_EXPECTED[SENSORS] = ${response.answers.low}; /* the ends of the sensor's range */
static const real MOST_EXPECTED[SENSORS] = ${response.answers.high};
static const real MOST_SHORT_TICKS[SENSORS] = ${response.answers.most_short_ticks};
static const real REMEMBERED[SENSORS] = ${response.answers.remembered}; /* of those, per tick */

static const real LEAST_GAIN = ${response_guard._LEAST_GAIN}; /* of the reading over the prediction */
static const real FAST_CREDIT = ${response_guard._FAST_CREDIT}; /* the amplifier's current limit may cut fast motion */
static const real LIVELY = ${response_guard._LIVELY}; /* rms fast motion, of the travel */
static const real LIVELY_GAIN = ${response_guard._LIVELY_GAIN}; /* the share of it that shows a live sensor */
static const real LARGE_MOVE = ${response_guard._LARGE_MOVE}; /* rms, of the travel */
static const real LARGE_REFERENCE = ${response_guard._LARGE_REFERENCE};
static const real ON_TARGET = ${response_guard._ON_TARGET}; /* of a large reference; a sensor this near it works */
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
    const real slow_part = larger(seen->slow * wanted->slow, (seen->slow - answer->first) * wanted->slow);
    const real fast_part = FAST_CREDIT * root(seen->fast_power * wanted->fast_power);
    return slow_part + fast_part < LEAST_GAIN * power;
}

/* Whether this sensor has fallen short for too long. The count is a leaky cumulative sum (CUSUM). */
static int is_unanswered(pfsm_guards *guards, int sensor, real angle, real target, int at_limit)
{
    pfsm_answer *answer = &guards->answers[sensor];
    const real reading = (angle - MODEL_REST[sensor]) / TRAVEL[sensor];
    const real asked = (target - MODEL_REST[sensor]) / TRAVEL[sensor];
    if (!guards->started) {
        answer->first = reading;
        start_motion(&answer->seen, reading);
        start_motion(&answer->predicted, answer->expected);
        start_motion(&answer->asked, asked);
    }
    follow_motion(&answer->seen, reading, ANSWER_WEIGHT);
    follow_motion(&answer->predicted, answer->expected, ANSWER_WEIGHT);
    follow_motion(&answer->asked, asked, ANSWER_WEIGHT);

    answer->short_ticks = REMEMBERED[sensor] * answer->short_ticks + TINY;
    if (falls_short(answer, &answer->predicted, LARGE_MOVE)) {
        const real size = magnitude(answer->asked.slow);
        const real error = magnitude(answer->seen.slow - answer->asked.slow);
        const int on_target = size > LARGE_REFERENCE && error < ON_TARGET * size;
        const int is_tried = answer->predicted.fast_power >= square(LEAST_GAIN) * answer->asked.fast_power;
        const int misses = is_tried && falls_short(answer, &answer->asked, LARGE_REFERENCE);
        if (misses || (at_limit && !on_target))
            answer->short_ticks += 1;
    }
    /* Following the fast motion alone proves nothing: other actuators may give it while a dead one sits at its limit. */
    const real expected_power = answer->predicted.fast_power;
    if (!at_limit && expected_power > square(LIVELY) && answer->seen.fast_power > square(LIVELY_GAIN) * expected_power)
        answer->short_ticks = 0;
    return answer->short_ticks > MOST_SHORT_TICKS[sensor];
}
