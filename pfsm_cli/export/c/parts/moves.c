/* ==== The MPC's moves: the product that gives the best ones if no limit acts, and then the limits ====
 *
 * Written by hand: the targets ahead reach only the moves, and through them the soft limits, so the matrix is kept in
 * three parts. That saves a third of the flash and of the work.
 */

enum { PRESENT = ${size.present}, AHEAD = ${size.ahead}, PRODUCTS = ${size.products} };

/* Column by column */
static const real FROM_PRESENT[PRESENT * PRODUCTS] = ${advance.from_present.flat};
static const real MOVES_FROM_AHEAD[AHEAD * MOVES] = ${advance.moves_from_ahead.flat};
static const real SOFT_FROM_MOVES[MOVES * (LIMITS - MOVES)] = ${advance.soft_from_moves.flat};

static void find_product(const real *features, real *product)
{
    real moves[MOVES];
    multiply(FROM_PRESENT, PRESENT, PRODUCTS, features, product);
    multiply(MOVES_FROM_AHEAD, AHEAD, MOVES, features + PRESENT, moves);
    for (int i = 0; i < MOVES; i++)
        product[i] += moves[i];
    add_product(SOFT_FROM_MOVES, MOVES, LIMITS - MOVES, moves, product + MOVES);
}

/* Solve the QP, and turn its first move into each `voltage`, and the move that was `applied`. Returns the outcome. */
static int move_within_limits(pfsm_state *state, const real *product, real *voltage, real *applied)
{
#if ${has.reach}
    for (int index = 0; index < ACTUATORS; index++) {
        real lowest, highest;
        find_reach(state->actuators, index, &lowest, &highest);
        for (int move = index; move < MOVES; move += ACTUATORS) {
            state->qp.low[move] = lowest - NEUTRAL[index];
            state->qp.high[move] = highest - NEUTRAL[index];
        }
    }
#endif
    const int outcome = solve_qp(&state->qp, product);
    drive(state->actuators, state->qp.values, voltage, applied);
    return outcome;
}
