/* ==== The best forecast filter for a spectrum, within the robustness margin: a constrained Wiener filter ====
 *
 * At each bin, the share of the disturbance that the loop cancels is T = BASE + SLOPE * sum of taps[k] A^k, where A is
 * the filter's all-pass. The sum of power |1 - T|^2 is minimised while each T stays inside its polygon, by a
 * primal-dual interior-point method. No step leaves the polygons, so the taps are always safe to use.
 */

enum { BINS = PFSM_BINS, FACES = PFSM_FACES, TURNS = ${wiener._TURNS} };
enum { ASSEMBLE, FACTORISE, SOLVE, MEASURE, MOVE }; /* the stages of a Newton step */
enum { /* what one tick does of a stage */
    ASSEMBLED_BINS = ${wiener._ASSEMBLED_BINS},
    FACTORISED_ROWS = ${wiener._FACTORISED_ROWS},
    MEASURED_BINS = ${wiener._MEASURED_BINS}
};

static const pfsm_complex BASE[CHANNELS][BINS] = ${design.base};
static const pfsm_complex SLOPE[CHANNELS][BINS] = ${adapting.wiener.slope};
/* A polygon is where T's part along each normal is within that face's limit. */
static const pfsm_complex NORMALS[FACES] = ${wiener.NORMALS};
static const real FACE_LIMITS[CHANNELS][BINS][FACES] = ${adapting.wiener.limits};
static const real FIRST_EXCESS[CHANNELS] = ${adapting.wiener.standing.excess};
/* Steps round the unit circle */
static const pfsm_complex CIRCLE[TURNS] = ${adapting.wiener.circle};

static const real BARRIER = ${wiener._BARRIER}; /* over the cost */
static const real TO_BOUNDARY = ${wiener._TO_BOUNDARY}; /* of the way to the nearest face, that a step may go */
static const real FIRST_MULTIPLIER = ${wiener._FIRST_MULTIPLIER};
static const real LEAST_MULTIPLIER = ${wiener._LEAST_MULTIPLIER}; /* over its last value */
static const real LEAST_SLACK = ${precision.rounding}; /* rounding must not put T on a face, or beyond it */
static const real LOADING = ${precision.loading}; /* of the diagonal, so that rounding cannot spoil a pivot */

/* A^k at this bin */
static inline pfsm_complex all_pass(int k, int bin) { return CIRCLE[k * (2 * bin + 1) & (TURNS - 1)]; }

/* Work T out from the taps. If it were only ever updated, rounding would carry the two apart. */
static void find_cancelled(pfsm_wiener *wiener, int channel, int bin)
{
    pfsm_complex sum = complex_of(0, 0);
    for (int k = 0; k < TAPS; k++)
        add_scaled(&sum, wiener->taps[k][channel], all_pass(k, bin));
    wiener->cancelled[channel][bin] = BASE[channel][bin];
    add_scaled(&wiener->cancelled[channel][bin], 1, product_of(SLOPE[channel][bin], sum));
}

static void reset_wiener(pfsm_wiener *wiener)
{
    for (int channel = 0; channel < CHANNELS; channel++) {
        wiener->excess[channel] = FIRST_EXCESS[channel];
        for (int k = 0; k < TAPS; k++)
            wiener->taps[k][channel] = PLANNED_TAPS[k][channel];
        for (int bin = 0; bin < BINS; bin++) {
            find_cancelled(wiener, channel, bin);
            for (int face = 0; face < FACES; face++)
                wiener->multipliers[channel][bin][face] = FIRST_MULTIPLIER;
        }
    }
    wiener->length = 1;
}

static inline real slack_of(const pfsm_wiener *wiener, int channel, int bin, int face)
{
    const real limit = FACE_LIMITS[channel][bin][face] * (1 + wiener->excess[channel]);
    return larger(limit - along(NORMALS[face], wiener->cancelled[channel][bin]), LEAST_SLACK);
}

static real present_cost(const pfsm_wiener *wiener, int channel)
{
    real total = 0;
    for (int bin = 0; bin < BINS; bin++) {
        const pfsm_complex cancelled = wiener->cancelled[channel][bin];
        total += wiener->power[channel][bin] * (square(1 - cancelled.re) + square(cancelled.im));
    }
    return total;
}

/* Add one bin's terms to the Newton system. The cost is scaled to one, so that the spectrum's size is no matter. */
static void assemble(pfsm_wiener *wiener, int channel, int bin)
{
    const pfsm_complex cancelled = wiener->cancelled[channel][bin], slope = SLOPE[channel][bin];
    const real power = wiener->power[channel][bin] / wiener->cost;
    /* The curvature in T is round_part |dT|^2 + Re(oval_part dT^2), and `force` is the gradient, negated. */
    real round_part = power;
    pfsm_complex oval_part = complex_of(0, 0), force = complex_of(power * (1 - cancelled.re), -power * cancelled.im);
    for (int face = 0; face < FACES; face++) {
        const pfsm_complex normal = NORMALS[face];
        const real closeness = 1 / slack_of(wiener, channel, bin, face);
        const real stiffness = wiener->multipliers[channel][bin][face] * closeness;
        const real enlargement = wiener->excess[channel] * FACE_LIMITS[channel][bin][face];
        round_part += stiffness / 2;
        add_scaled(&oval_part, stiffness / 2, conjugate(product_of(normal, normal)));
        add_scaled(&force, -(BARRIER * closeness + stiffness * enlargement), normal);
    }
    round_part *= along(slope, slope);
    oval_part = product_of(oval_part, product_of(slope, slope));
    const pfsm_complex pull = product_of(conjugate(force), slope);
    for (int k = 0; k < PFSM_HANKEL; k++)
        wiener->hankel[k] += product_of(oval_part, all_pass(k, bin)).re;
    for (int k = 0; k < TAPS; k++) {
        wiener->toeplitz[k] += round_part * all_pass(k, bin).re;
        wiener->direction[k] += product_of(pull, all_pass(k, bin)).re;
    }
}

/* One row of the Cholesky factor, with its diagonal inverted. A spoilt pivot leaves that tap as it is. */
static void factorise(pfsm_wiener *wiener, int row)
{
    real (*factor)[TAPS] = wiener->factor;
    for (int column = 0; column <= row; column++) {
        real entry = wiener->toeplitz[row - column] + wiener->hankel[row + column];
        for (int k = 0; k < column; k++)
            entry -= factor[row][k] * factor[column][k];
        if (column < row) {
            factor[row][column] = entry * factor[column][column];
        } else {
            entry += LOADING * wiener->toeplitz[0];
            factor[row][row] = entry > 0 ? 1 / root(entry) : 0;
        }
    }
}

static void solve_for_direction(pfsm_wiener *wiener)
{
    real *direction = wiener->direction;
    for (int row = 0; row < TAPS; row++) {
        direction[row] *= wiener->factor[row][row];
        for (int later = row + 1; later < TAPS; later++)
            direction[later] -= wiener->factor[later][row] * direction[row];
    }
    for (int row = TAPS - 1; row >= 0; row--) {
        direction[row] *= wiener->factor[row][row];
        for (int earlier = 0; earlier < row; earlier++)
            direction[earlier] -= wiener->factor[row][earlier] * direction[row];
    }
}

/* Find what the step does at one bin. Shorten it to stay inside the polygon, and update the multipliers. */
static void measure(pfsm_wiener *wiener, int channel, int bin)
{
    pfsm_complex sum = complex_of(0, 0);
    for (int k = 0; k < TAPS; k++)
        add_scaled(&sum, wiener->direction[k], all_pass(k, bin));
    const pfsm_complex change = product_of(SLOPE[channel][bin], sum);
    wiener->change[bin] = change;
    for (int face = 0; face < FACES; face++) {
        real *multiplier = &wiener->multipliers[channel][bin][face];
        const real slack = slack_of(wiener, channel, bin, face);
        const real nearing = wiener->excess[channel] * FACE_LIMITS[channel][bin][face] + along(NORMALS[face], change);
        if (wiener->length * nearing > TO_BOUNDARY * slack)
            wiener->length = TO_BOUNDARY * slack / nearing;
        *multiplier = larger((BARRIER + *multiplier * nearing) / slack, LEAST_MULTIPLIER * *multiplier);
    }
}

/* Take the step, unless it is not finite, and clear the work space for the next. */
static void move_taps(pfsm_wiener *wiener, int channel)
{
    if (wiener->length > 0 && is_number(wiener->change[0].re)) {
        wiener->excess[channel] *= 1 - wiener->length;
        for (int k = 0; k < TAPS; k++)
            wiener->taps[k][channel] += wiener->length * wiener->direction[k];
        for (int bin = 0; bin < BINS; bin++)
            add_scaled(&wiener->cancelled[channel][bin], wiener->length, wiener->change[bin]);
    }
    for (int k = 0; k < TAPS; k++)
        wiener->toeplitz[k] = wiener->direction[k] = 0;
    for (int k = 0; k < PFSM_HANKEL; k++)
        wiener->hankel[k] = 0;
    wiener->length = 1;
}

/* The next slice of a Newton step. */
static void design_a_little(pfsm_wiener *wiener)
{
    const int channel = wiener->channel, first = wiener->next;
    int finished = 1;
    switch (wiener->stage) {
    case ASSEMBLE:
        if (first == 0)
            wiener->cost = present_cost(wiener, channel);
        for (int bin = first; bin < first + ASSEMBLED_BINS; bin++) {
            find_cancelled(wiener, channel, bin);
            assemble(wiener, channel, bin);
        }
        wiener->next += ASSEMBLED_BINS;
        finished = wiener->next == BINS;
        break;
    case FACTORISE:
        for (int row = first; row < first + FACTORISED_ROWS; row++)
            factorise(wiener, row);
        wiener->next += FACTORISED_ROWS;
        finished = wiener->next == TAPS;
        break;
    case SOLVE:
        solve_for_direction(wiener);
        break;
    case MEASURE:
        for (int bin = first; bin < first + MEASURED_BINS; bin++)
            measure(wiener, channel, bin);
        wiener->next += MEASURED_BINS;
        finished = wiener->next == BINS;
        break;
    default:
        move_taps(wiener, channel);
        wiener->channel = (channel + 1) % CHANNELS;
    }
    if (finished) {
        wiener->next = 0;
        wiener->stage = wiener->stage == MOVE ? ASSEMBLE : wiener->stage + 1;
    }
}
