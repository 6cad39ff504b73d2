/* ==== Learning (plug-in repetitive control): each period's error corrects the targets of a later one ====
 *
 *     lesson(k)     = correction(k) + LEARNING_GAIN error(k)
 *     correction(k) = Q[lesson](k - lag)
 *
 * The MPC looks ahead, so each tick works out the correction for the far end of its window.
 */

enum {
    WRAP = PFSM_LESSONS - 1,
    /* Where the parts of the shortfall start, after its memory */
    LOST_MOVE = MEMORY,
    LOST_ANGLE = LOST_MOVE + ACTUATORS
};

static const real SAFE_Q_FILTER[PFSM_Q_TAPS] = ${learning_law.learner.q_filter.safe};
static const real BOLD_Q_FILTER[PFSM_Q_TAPS] = ${learning_law.learner.q_filter.bold};
static const int FIRST_TAP = ${learning_law.learner.first_tap}; /* ticks from a correction back to its newest lesson */
/* A comb filter averages each lesson with the one of whole periods ago, so that only harmonics are learnt. */
static const int COMB_DELAY = ${learning_law.learner.comb_delay};
static const real COMB_MEMORY = ${learning_law.learner.comb_memory};
static const real LARGEST_CORRECTION = ${learning_law.learner.largest};
/* One tick of the undisturbed loop, from [memory; move] to [memory; move; angle], column by column */
static const real UNDISTURBED[LOST_ANGLE * PFSM_SHORTFALL] = ${learning_law.shortfall.stepping.flat};

static const real LEARNING_GAIN = ${learning.GAIN};
static const real CORRECTION_WEIGHT = ${learning._CORRECTION_WEIGHT}; /* in the error that is judged */
static const int SETTLING = ${learning._SETTLING}; /* ticks, after a start, whose error will not come again */

static void reset_learner(pfsm_learner *learner)
{
    for (int i = 0; i < PFSM_Q_TAPS; i++)
        learner->q_filter[i] = SAFE_Q_FILTER[i];
    learner->settling = SETTLING;
    reset_trust(&learner->watch);
#if ${has.search}
    reset_search(&learner->search);
#endif
}

static void step_shortfall(pfsm_learner *learner)
{
    real before[LOST_ANGLE];
    for (int i = 0; i < LOST_ANGLE; i++)
        before[i] = magnitude(learner->shortfall[i]) > TINY ? learner->shortfall[i] : 0;
    multiply(UNDISTURBED, LOST_ANGLE, PFSM_SHORTFALL, before, learner->shortfall);
}

/* Have this tick's squared error and weighted correction judged, and blend the Q-filter to suit. */
static void follow_trust(pfsm_learner *learner, real error, real correction)
{
    const int verdict = judge(&learner->watch, error, correction);
    if (verdict == WAITING)
        return;
    if (verdict == HARMFUL) /* the corrections under way are not the new filter's doing */
        learner->settling = LESSON_LAG + SETTLING;
    const real trust = learner->watch.trust;
    const real safe_share = smaller(trust, BOLD_TRUST - trust), bold_share = larger(trust - SAFE_TRUST, 0);
    for (int i = 0; i < PFSM_Q_TAPS; i++)
        learner->q_filter[i] = safe_share * SAFE_Q_FILTER[i] + bold_share * BOLD_Q_FILTER[i];
}

/* Note one sensor's lesson, and work out its correction for the far end of the window. */
static void note_lesson(pfsm_learner *learner, int sensor, real learnt)
{
    const int now = learner->now, far_end = now + TARGET_ROWS - 1, newest = far_end + PFSM_LESSONS - FIRST_TAP;
    real filtered = 0;
    const real lesson = learner->corrections[now][sensor] + learnt;
    const real earlier = learner->lessons[(now + PFSM_LESSONS - COMB_DELAY) & WRAP][sensor];
    learner->lessons[now][sensor] = lesson + COMB_MEMORY * (earlier - lesson);
    for (int i = 0; i < PFSM_Q_TAPS; i++)
        filtered += learner->q_filter[i] * learner->lessons[(newest - i) & WRAP][sensor];
    learner->corrections[far_end & WRAP][sensor] = clamp(filtered, -LARGEST_CORRECTION, LARGEST_CORRECTION);
}

#if ${wiring.has_intensity}
/* A tick with no reading. The corrections keep their phase, and after a long gap they are dropped. */
static void coast_learner(pfsm_learner *learner)
{
    learner->settling = SETTLING;
#if ${has.search}
    learner->search.phase = (learner->search.phase + 1) % REPEAT;
#endif
    if (learner->missed < PFSM_LESSONS) {
        for (int sensor = 0; sensor < SENSORS; sensor++)
            note_lesson(learner, sensor, 0);
        learner->now = (learner->now + 1) & WRAP;
        learner->missed++;
    } else if (learner->missed == PFSM_LESSONS) {
        for (int row = 0; row < PFSM_LESSONS; row++)
            for (int sensor = 0; sensor < SENSORS; sensor++)
                learner->lessons[row][sensor] = learner->corrections[row][sensor] = 0;
        learner->missed++;
    }
}

#endif
static void learn(pfsm_learner *learner, const real *errors)
{
    real squared_error = 0, squared_correction = 0;
    for (int sensor = 0; sensor < SENSORS; sensor++) {
        squared_error += square(errors[sensor]);
        squared_correction += square(CORRECTION_WEIGHT * learner->corrections[learner->now][sensor]);
        note_lesson(learner, sensor, learner->settling ? 0 : LEARNING_GAIN * errors[sensor]);
    }
    if (!learner->settling)
        follow_trust(learner, squared_error, squared_correction);
}

#if ${has.search}
static void search_or_learn(pfsm_learner *learner, const real *errors)
{
    pfsm_search *search = &learner->search;
    if (!search->is_searching) {
        learn(learner, errors);
    } else if (learner->settling) {
        restart_round(search);
    } else {
        const int outcome = search_on(search, errors);
        if (outcome == STEPPED)
            learner->settling = STEP_SETTLING;
        if (outcome == GAVE_UP) {
            search->is_searching = 0;
            learner->settling = SETTLING;
        }
    }
}

#endif
static inline real correction_ahead(const pfsm_learner *learner, int ahead, int sensor)
{
#if ${has.search}
    if (learner->search.is_searching)
        return searched_correction(&learner->search, ahead, sensor);
#endif
    return learner->corrections[(learner->now + ahead) & WRAP][sensor];
}

/* Learn from this tick's error, and add the corrections to the state's targets.
 * The angle lost to limits is taken off the error, so saturation teaches nothing and nothing winds up. */
static void correct_targets(pfsm_state *state)
{
    pfsm_learner *learner = &state->learner;
    real errors[SENSORS];
    step_shortfall(learner);
    for (int sensor = 0; sensor < SENSORS; sensor++)
        errors[sensor] = state->targets[0][sensor] - state->angle[sensor] - learner->shortfall[LOST_ANGLE + sensor];
#if ${has.search}
    search_or_learn(learner, errors);
#else
    learn(learner, errors);
#endif
    if (learner->settling)
        learner->settling--;

    for (int ahead = 0; ahead < TARGET_ROWS; ahead++)
        for (int sensor = 0; sensor < SENSORS; sensor++)
            state->targets[ahead][sensor] += correction_ahead(learner, ahead, sensor);
    learner->now = (learner->now + 1) & WRAP;
#if ${has.search}
    learner->search.phase = (learner->search.phase + 1) % REPEAT;
#endif
#if ${wiring.has_intensity}
    learner->missed = 0;
#endif
}

static void note_lost_moves(pfsm_state *state)
{
    for (int index = 0; index < ACTUATORS; index++)
        state->learner.shortfall[LOST_MOVE + index] += lost_voltage(&state->mpc, index);
}
