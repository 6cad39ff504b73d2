/* ==== Forecasting the reference from its own past, one axis at a time ====
 *
 *     change(k) = sum of taps[i] change(k - 1 - i)
 *
 * This is fitted on every tick by recursive least squares, in Gentleman's square-root-free QR form, which holds the
 * fit of every lower order too. Order 0 holds the present value. A sample that the model misses by far is a break,
 * such as a step: the past is then dropped, so that no break is ever extrapolated or fitted.
 */

enum { ORDER = PFSM_ORDER, FORECAST_TICKS = TARGET_ROWS - 1 };

static const real LEAST_MISS[SENSORS] = ${extrapolator.axes.least_miss}; /* squared, like every miss */

static const real FIT_MEMORY = ${extrapolation._FORGETTING}; /* per tick */
static const real LEAST_PIVOT = ${extrapolation._LEAST_PIVOT}; /* so that a reference at rest leaves the fit alone */
static const real MEDIAN_STEP = ${extrapolation._MEDIAN_STEP}; /* by which a usual miss moves towards the median */
static const real BREAK = ${extrapolation._BREAK}; /* a miss over the usual one, from which it is a break */
static const real WORTH_A_BREAK = ${extrapolation._WORTH_A_BREAK}; /* and over holding's usual one */
static const real OUTLIER = ${extrapolation._OUTLIER}; /* from which a sample counts for less in the fit */
static const real CONTEST_WEIGHT = ${extrapolation._CONTEST_WEIGHT}; /* of one tick in the mean misses */
static const real BETTER = ${extrapolation._BETTER}; /* the model's over holding's, below which the model is used */
static const real WORST = ${extrapolation._WORST}; /* that ratio is kept below this */

static void reset_extrapolator(pfsm_extrapolator *axis, int sensor)
{
    axis->known = -1;
    for (int i = 0; i < ORDER; i++)
        axis->pivots[i] = LEAST_PIVOT;
    for (int order = 0; order <= ORDER; order++)
        axis->usual_miss[order] = LEAST_MISS[sensor];
}

/* row = [history, newest change] */
static void load_row(real *row, const pfsm_extrapolator *axis, real change)
{
    for (int i = 0; i < ORDER; i++)
        row[i] = axis->changes[FORECAST_TICKS + i];
    row[ORDER] = change;
}

/* Score every order that the history allows on the newest change. Returns the highest one's miss. */
static real judge_orders(pfsm_extrapolator *axis, int sensor, real change)
{
    const real largest_miss = square(HIGHEST_TARGET[sensor] - LOWEST_TARGET[sensor]);
    real row[ORDER + 1], miss = 0, step = 1;
    load_row(row, axis, change);
    for (int order = 0; order <= ORDER; order++) {
        if (order <= axis->known) {
            miss = square(row[ORDER]);
            step = miss > axis->usual_miss[order] ? MEDIAN_STEP : 1 / MEDIAN_STEP;
            for (int j = order + 1; j <= ORDER; j++)
                row[j] -= row[order] * axis->factor[order][j];
        }
        axis->usual_miss[order] = clamp(step * axis->usual_miss[order], LEAST_MISS[sensor], largest_miss);
    }
    return miss;
}

/* Rotate one weighted row into the factors. */
static void fit_change(pfsm_extrapolator *axis, real change, real weight)
{
    real row[ORDER + 1];
    load_row(row, axis, change);
    for (int i = 0; i < ORDER; i++) {
        const real entry = row[i], kept = FIT_MEMORY * axis->pivots[i] + LEAST_PIVOT;
        axis->pivots[i] = kept + weight * square(entry);
        const real gain = weight * entry / axis->pivots[i];
        weight *= kept / axis->pivots[i];
        for (int j = i + 1; j <= ORDER; j++) {
            row[j] -= entry * axis->factor[i][j];
            axis->factor[i][j] += gain * row[j];
        }
    }
}

static void take_change(pfsm_extrapolator *axis, int sensor, real change)
{
    const real miss = judge_orders(axis, sensor, change);
    const real *usual = axis->usual_miss;
    if (miss > BREAK * smaller(usual[axis->known], usual[0]) && miss > WORTH_A_BREAK * usual[0]) {
        axis->known = 0;
        return;
    }
    axis->holding_miss += CONTEST_WEIGHT * (square(change) + LEAST_MISS[sensor] - axis->holding_miss);
    axis->model_miss += CONTEST_WEIGHT * (miss + LEAST_MISS[sensor] - axis->model_miss);
    axis->model_miss = smaller(axis->model_miss, WORST * axis->holding_miss);
    if (axis->known == ORDER)
        fit_change(axis, change, 1 / larger(usual[ORDER], miss / OUTLIER));
    else
        axis->known++;

    real *history = axis->changes + FORECAST_TICKS;
    for (int i = ORDER - 1; i > 0; i--)
        history[i] = history[i - 1];
    history[0] = change;
}

static int beats_holding(const pfsm_extrapolator *axis)
{
    return axis->model_miss < BETTER * axis->holding_miss && axis->usual_miss[axis->known] <= axis->usual_miss[0];
}

/* Take in one axis of this tick's reference, and fill its column of the state's targets. */
static void extrapolate(pfsm_state *state, int sensor, real value)
{
    pfsm_extrapolator *axis = &state->extrapolators[sensor];
    if (axis->known < 0)
        axis->known = 0;
    else
        take_change(axis, sensor, value - axis->value);
    axis->value = value;

    const int order = beats_holding(axis) ? axis->known : 0;
    real taps[ORDER];
    for (int i = order - 1; i >= 0; i--) {
        taps[i] = axis->factor[i][ORDER];
        for (int j = i + 1; j < order; j++)
            taps[i] -= axis->factor[i][j] * taps[j];
    }

    const real low = LOWEST_TARGET[sensor], high = HIGHEST_TARGET[sensor];
    state->targets[0][sensor] = clamp(value, low, high);
    for (int ahead = 1; ahead <= FORECAST_TICKS; ahead++) {
        real *changes = axis->changes + FORECAST_TICKS - ahead, change = 0;
        for (int i = order - 1; i >= 0; i--)
            change += taps[i] * changes[1 + i];
        changes[0] = clamp(change, low - high, high - low); /* least squares does not promise a stable model */
        value += changes[0];
        state->targets[ahead][sensor] = clamp(value, low, high);
    }
}
