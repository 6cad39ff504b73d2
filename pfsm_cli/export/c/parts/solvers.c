/* ==== The QP of Eq. 19, solved through its dual (Eq. 24) ====
 *
 * `unlimited` has the limited values at the optimum without limits: the moves, the angles and, with a slew limit, the
 * steps. Multipliers, one per limit, move them to
 *
 *     values = unlimited - GRAM * multipliers
 *
 * and must bring them within [low, high]. A multiplier is positive at an upper limit, and negative at a lower one.
 *
 * Written by hand: the factor is a packed triangle, and the tolerances and the order of work suit single precision.
 */

enum { LIMITS = PFSM_LIMITS, HORIZON = ${plan.settings.horizon}, MOVES = HORIZON * ACTUATORS };

/* What was added to the diagonal of a soft limit turns it into a quadratic penalty. */
static const real GRAM[LIMITS][LIMITS] = ${mpc.problem.gram};
/* 1 / sqrt of that diagonal, or 0 for an angle that no move reaches in time */
static const real INVERSE_NORMS[LIMITS] = ${mpc.problem.inverse_norms};
static const real LOW_BOUNDS[LIMITS] = ${mpc.problem.low};
static const real HIGH_BOUNDS[LIMITS] = ${mpc.problem.high};

static void reset_qp(pfsm_qp *qp)
{
    for (int i = 0; i < LIMITS; i++) {
        qp->low[i] = LOW_BOUNDS[i];
        qp->high[i] = HIGH_BOUNDS[i];
    }
}

static inline real bound(const pfsm_qp *qp, int limit, real side)
{
    return side > 0 ? qp->high[limit] : qp->low[limit];
}

#if ${mpc.solves_exactly}
#include "active_set.c"
#else
static inline void apply_multiplier(pfsm_qp *qp, int limit, real multiplier)
{
    for (int i = 0; i < LIMITS; i++)
        qp->values[i] -= multiplier * GRAM[limit][i];
}

/* Eq. 25 and 26 for one side of these limits: each multiplier to its own optimum. */
static void descend(pfsm_qp *qp, int first, int last, real side)
{
    real *multipliers = side > 0 ? qp->upper_multipliers : qp->lower_multipliers;
    for (int i = first; i < last; i++) {
        const real excess = side * (qp->values[i] - bound(qp, i, side));
        const real change = larger(excess * square(INVERSE_NORMS[i]), -multipliers[i]);
        if (change != 0) {
            multipliers[i] += change;
            apply_multiplier(qp, i, side * change);
        }
    }
}

/* Algorithm 1: one sweep of Hildreth's coordinate descent, from the last tick's multipliers. Returns the outcome. */
static int solve_qp(pfsm_qp *qp, const real *unlimited)
{
    real *upper = qp->upper_multipliers, *lower = qp->lower_multipliers;
    for (int i = 0; i < LIMITS; i++)
        qp->values[i] = unlimited[i];
    for (int i = 0; i < LIMITS; i++)
        if (upper[i] != lower[i])
            apply_multiplier(qp, i, upper[i] - lower[i]);
    descend(qp, MOVES, LIMITS, 1);
    descend(qp, MOVES, LIMITS, -1);
    descend(qp, 0, MOVES, 1);
    descend(qp, 0, MOVES, -1);

    real total = 0;
    for (int i = 0; i < LIMITS; i++)
        total += upper[i] + lower[i];
    if (!isfinite(total)) /* hard angle limits can be infeasible, and then the multipliers grow for ever */
        for (int i = 0; i < LIMITS; i++)
            upper[i] = lower[i] = 0;
    return total == 0 ? PFSM_FREE : PFSM_UNFINISHED;
}
#endif
