/* ==== Learning a reference that repeats within a few samples: a quasi-Newton search for the correction ====
 *
 * Each round averages the error e, updates the Jacobian J from the last step by a Kalman filter with covariance P,
 * and takes the step d that minimises |e - J d|^2 + CAUTION d' P d. Vectors hold one repeat, in half ranges.
 */

enum { MEASURING, STEPPED, GAVE_UP }; /* what a tick of the search did */
enum { UNKNOWNS = PFSM_UNKNOWNS, REPEAT = ${search.repeat}, MEASURED_SPAN = ${search.span} };

static const real PRIOR[UNKNOWNS][UNKNOWNS] = ${search.prior};
static const real SEARCH_UNIT[SENSORS] = ${search.half_range};

static const int STEP_SETTLING = ${secant.SETTLING}; /* ticks */
static const int ROWS_PER_TICK = ${secant._ROWS_PER_TICK}; /* of the Cholesky factor, which bounds the work */
static const int MOST_SETBACKS = ${secant._MOST_SETBACKS}; /* noisy rounds in a row */
static const int HARM_SETBACKS = ${secant._HARM_SETBACKS}; /* a harmful round counts for so many */
static const real STEP_LENGTH = ${secant._STEP};
static const real LONGEST_STEP = ${secant._LONGEST_STEP}; /* rms */
static const real STEP_CAUTION = ${secant._CAUTION};
static const real PRIOR_RETURN = ${secant._FORGETTING}; /* of the way from P back to the prior, per round */
static const real UNSETTLED = ${secant._UNSETTLED}; /* variance of a step's effect that is transient or nonlinear */
static const real SIGNIFICANT = ${secant._SIGNIFICANT}; /* times the noise: such a squared error gets half a step */
static const real NOISY = ${secant._NOISY}; /* rms of what does not repeat, above which a round teaches nothing */
static const real HARMFUL_ROUND = ${secant._HARMFUL}; /* squared error, over the first, that takes a step back */
static const real LARGEST_SEARCHED = ${secant._LARGEST};

static real dot_product(const real *first, const real *second, int count)
{
    real total = 0;
    for (int i = 0; i < count; i++)
        total += first[i] * second[i];
    return total;
}

static void reset_search(pfsm_search *search)
{
    for (int i = 0; i < UNKNOWNS; i++) {
        search->jacobian[i][i] = 1;
        for (int j = 0; j < UNKNOWNS; j++)
            search->covariance[i][j] = PRIOR[i][j];
    }
    search->is_searching = 1;
}

static real searched_correction(const pfsm_search *search, int ahead, int sensor)
{
    return search->correction[(search->phase + ahead) % REPEAT * SENSORS + sensor] * SEARCH_UNIT[sensor];
}

static void restart_round(pfsm_search *search)
{
    search->measured = search->next_row = 0;
    search->squares = 0;
    for (int i = 0; i < UNKNOWNS; i++)
        search->error[i] = 0;
}

static void update_jacobian(pfsm_search *search)
{
    const real *step = search->last_step;
    real *spread = search->work;
    real variance = search->noise + TINY; /* of the surprise */
    for (int i = 0; i < UNKNOWNS; i++) {
        for (int j = 0; j < UNKNOWNS; j++)
            search->covariance[i][j] += PRIOR_RETURN * (PRIOR[i][j] - search->covariance[i][j]);
        spread[i] = dot_product(search->covariance[i], step, UNKNOWNS);
        variance += step[i] * (spread[i] + UNSETTLED * dot_product(PRIOR[i], step, UNKNOWNS));
    }
    for (int j = 0; j < UNKNOWNS; j++) {
        real surprise = search->last_error[j] - search->error[j];
        for (int i = 0; i < UNKNOWNS; i++)
            surprise -= search->jacobian[i][j] * step[i];
        for (int i = 0; i < UNKNOWNS; i++) {
            const real share = spread[i] / variance;
            search->jacobian[i][j] += share * surprise;
            search->covariance[i][j] -= share * spread[j];
        }
    }
}

static int end_measurement(pfsm_search *search)
{
    const real repeats = (real)(MEASURED_SPAN / REPEAT), quiet = (real)UNKNOWNS * square(NOISY);
    for (int i = 0; i < UNKNOWNS; i++)
        search->error[i] /= repeats;
    const real repeating = dot_product(search->error, search->error, UNKNOWNS);
    search->noise = larger(search->squares / repeats - repeating, 0) / (repeats - 1);
    if (search->unlearnt == 0)
        search->unlearnt = repeating + quiet;
    const int is_noisy = repeats * search->noise > quiet;
    const int is_harmful = repeating > HARMFUL_ROUND * search->unlearnt;
    if (is_harmful)
        search->setbacks += HARM_SETBACKS;
    else
        search->setbacks = is_noisy ? search->setbacks + 1 : 0;
    if (search->setbacks >= MOST_SETBACKS)
        return GAVE_UP;
    if (search->has_last && (is_harmful || !is_noisy))
        update_jacobian(search);
    if (search->has_last && is_harmful) {
        for (int i = 0; i < UNKNOWNS; i++) {
            search->correction[i] -= search->last_step[i];
            search->error[i] = search->last_error[i];
        }
    } else if (is_noisy) {
        restart_round(search);
    }
    return MEASURING;
}

/* One row of the factor of J'J + CAUTION P, and of the forward substitution into `work`. */
static void factorise_search(pfsm_search *search, int row)
{
    const real *effect = search->jacobian[row];
    real *factor = search->factor[row];
    for (int column = 0; column <= row; column++) {
        real entry = dot_product(effect, search->jacobian[column], UNKNOWNS);
        entry += STEP_CAUTION * search->covariance[row][column];
        entry -= dot_product(factor, search->factor[column], column);
        if (column < row)
            factor[column] = entry * search->factor[column][column];
        else
            factor[row] = entry > 0 ? 1 / root(entry) : 0;
    }
    const real known = dot_product(factor, search->work, row);
    search->work[row] = (dot_product(effect, search->error, UNKNOWNS) - known) * factor[row];
}

static void step_search(pfsm_search *search)
{
    real *direction = search->work;
    for (int row = UNKNOWNS - 1; row >= 0; row--) {
        direction[row] *= search->factor[row][row];
        for (int earlier = 0; earlier < row; earlier++)
            direction[earlier] -= search->factor[row][earlier] * direction[row];
    }
    const real repeating = dot_product(search->error, search->error, UNKNOWNS);
    const real significant_share = repeating / (repeating + SIGNIFICANT * search->noise + TINY);
    const real size = root(dot_product(direction, direction, UNKNOWNS) / (real)UNKNOWNS + TINY);
    const real length = smaller(STEP_LENGTH * significant_share, LONGEST_STEP / size);
    for (int row = 0; row < UNKNOWNS; row++) {
        const real wanted = search->correction[row] + length * direction[row];
        const real corrected = clamp(wanted, -LARGEST_SEARCHED, LARGEST_SEARCHED);
        search->last_step[row] = corrected - search->correction[row];
        search->last_error[row] = search->error[row];
        search->correction[row] = corrected;
    }
    search->has_last = 1;
    restart_round(search);
}

/* Take in this tick's errors. After STEPPED, leave out STEP_SETTLING ticks. */
static int search_on(pfsm_search *search, const real *errors)
{
    if (search->measured < MEASURED_SPAN) {
        for (int sensor = 0; sensor < SENSORS; sensor++) {
            const real error = errors[sensor] / SEARCH_UNIT[sensor];
            search->error[search->phase * SENSORS + sensor] += error;
            search->squares += square(error);
        }
        search->measured++;
        return search->measured == MEASURED_SPAN ? end_measurement(search) : MEASURING;
    }
    if (search->next_row < UNKNOWNS) {
        for (int row = search->next_row; row < search->next_row + ROWS_PER_TICK && row < UNKNOWNS; row++)
            factorise_search(search, row);
        search->next_row += ROWS_PER_TICK;
        return MEASURING;
    }
    step_search(search);
    return STEPPED;
}
