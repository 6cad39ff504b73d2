enum { NONE = -1 }; /* in place of an index */

static const int MOST_QP_STEPS = ${solvers.STEPS_PER_LIMIT} * LIMITS; /* about one per active limit is usual */
static const real QP_TOLERANCE = ${precision.qp_tolerance}; /* of high - low: a smaller excess is rounding */

static inline real *factor_row(pfsm_qp *qp, int row) { return qp->factor + row * (row - 1) / 2; }

/* Of the limits from `first` up to `last`, the one whose enforcement costs most, or NONE if all hold. */
static inline int most_violated(const pfsm_qp *qp, int first, int last)
{
    real highest_cost = 0;
    int found = NONE;
    for (int i = first; i < last; i++) {
        if (qp->low[i] <= qp->values[i] && qp->values[i] <= qp->high[i])
            continue;
        const real excess = larger(qp->values[i] - qp->high[i], qp->low[i] - qp->values[i]);
        const real cost = excess * INVERSE_NORMS[i];
        if (cost > highest_cost && excess > QP_TOLERANCE * (qp->high[i] - qp->low[i])) {
            highest_cost = cost;
            found = i;
        }
    }
    return found;
}

/* Write row `count` of the factorisation for `limit`, and return its pivot. */
static real extend_factor(pfsm_qp *qp, int count, int limit)
{
    real *new_row = factor_row(qp, count), pivot = GRAM[limit][limit];
    for (int i = 0; i < count; i++) {
        const real *row = factor_row(qp, i);
        real entry = GRAM[limit][qp->limits[i]];
        for (int j = 0; j < i; j++)
            entry -= row[j] * qp->scaled_row[j];
        qp->scaled_row[i] = entry;
        new_row[i] = entry * qp->inverse_pivots[i];
        pivot -= entry * new_row[i];
    }
    qp->inverse_pivots[count] = 1 / pivot;
    return pivot;
}

/* Shorten `step`, the growth of a new multiplier, to where an active one reaches zero. Returns its place, or NONE. */
static int ratio_test(pfsm_qp *qp, int count, real side, real *step)
{
    int blocking = NONE;
    for (int i = count - 1; i >= 0; i--) {
        real fall = side * factor_row(qp, count)[i];
        for (int j = i + 1; j < count; j++)
            fall -= factor_row(qp, j)[i] * qp->direction[j];
        qp->direction[i] = fall;
        if (qp->sides[i] * fall * *step > magnitude(qp->multipliers[i])) {
            *step = magnitude(qp->multipliers[i] / fall);
            blocking = i;
        }
    }
    return blocking;
}

/* Take one limit out of the set, and factorise those after it again. */
static void release(pfsm_qp *qp, int count, int place)
{
    for (int i = place; i < count - 1; i++) {
        qp->limits[i] = qp->limits[i + 1];
        qp->multipliers[i] = qp->multipliers[i + 1];
        qp->sides[i] = qp->sides[i + 1];
        extend_factor(qp, i, qp->limits[i]);
    }
}

static inline void update_values(pfsm_qp *qp, const real *unlimited, int count, int first, int last)
{
    for (int i = first; i < last; i++)
        qp->values[i] = unlimited[i];
    for (int j = 0; j < count; j += 2) { /* two at a time halve the loads and stores; an odd one has no partner */
        const int partner = j + 1 < count ? j + 1 : j;
        const real *row = GRAM[qp->limits[j]], *next_row = GRAM[qp->limits[partner]];
        const real multiplier = qp->multipliers[j], next = partner > j ? qp->multipliers[partner] : 0;
        for (int i = first; i < last; i++)
            qp->values[i] -= multiplier * row[i] + next * next_row[i];
    }
    for (int j = 0; j < count; j++) /* exactly, so that rounding cannot make an active limit look violated */
        qp->values[qp->limits[j]] = bound(qp, qp->limits[j], qp->sides[j]);
}

/* The next limit to enforce, or NONE. The soft values are worked out only once the moves are within their limits. */
static int next_limit(pfsm_qp *qp, const real *unlimited, int count)
{
    update_values(qp, unlimited, count, 0, MOVES);
    const int hard = most_violated(qp, 0, MOVES);
    if (hard != NONE)
        return hard;
    update_values(qp, unlimited, count, MOVES, LIMITS);
    return most_violated(qp, MOVES, LIMITS);
}

/* Goldfarb and Idnani's dual active-set method: enforce a violated limit, until none is left.
 *
 * Enforcing a limit raises its multiplier while the active limits keep holding. If another multiplier reaches zero on
 * the way, that limit is released. Returns the outcome.
 */
static int solve_qp(pfsm_qp *qp, const real *unlimited)
{
    int count = 0, steps_left = MOST_QP_STEPS;
    for (int limit = next_limit(qp, unlimited, 0); limit != NONE; limit = next_limit(qp, unlimited, ++count)) {
        const real side = qp->values[limit] > qp->high[limit] ? 1 : -1;
        real excess = side * (qp->values[limit] - bound(qp, limit, side));
        real multiplier = 0;
        for (;;) {
            const real pivot = extend_factor(qp, count, limit);
            if (--steps_left < 0 || !(pivot > 0))
                return PFSM_UNFINISHED;
            real step = excess * qp->inverse_pivots[count];
            const int blocking = ratio_test(qp, count, side, &step);
            for (int i = 0; i < count; i++)
                qp->multipliers[i] -= step * qp->direction[i];
            multiplier += side * step;
            excess -= step * pivot;
            if (blocking == NONE)
                break;
            release(qp, count--, blocking);
        }
        qp->limits[count] = limit;
        qp->multipliers[count] = multiplier;
        qp->sides[count] = side;
    }
    for (int i = 0; i < count; i++)
        if (qp->limits[i] >= MOVES)
            return PFSM_SOFTENED;
    return count ? PFSM_LIMITED : PFSM_FREE;
}
