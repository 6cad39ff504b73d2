/* ==== Asymmetric Bouc-Wen hysteresis (Eq. 1) ====
 *
 * v = u + h, where dh/du = alpha + delta u - (beta sign(du) sign(h) + gamma) |h|^n. Each table has a row per actuator.
 */

enum { POWER_STEPS = ${bouc_wen._POWER_STEPS}, MOST_STRIDES = ${size.strides} /* enough to cross the range */ };

static const real ALPHA[ACTUATORS] = ${actuator.table.alpha};
static const real BETA[ACTUATORS] = ${actuator.table.beta};
static const real GAMMA[ACTUATORS] = ${actuator.table.gamma};
static const real DELTA[ACTUATORS] = ${actuator.table.delta};
static const real STRIDE[ACTUATORS] = ${actuator.table.stride}; /* V; the longest step of integration */
static const real POWERS_PER_VOLT[ACTUATORS] = ${actuator.table.powers_per_volt};
/* |h|^n at even steps of |h| */
static const real POWERS[ACTUATORS][POWER_STEPS + 1] = ${actuator.table.powers};

/* dh/du while u moves in `direction` (+1 or -1) */
static inline real bouc_wen_slope(int index, real u, real h, real direction)
{
    const real friction = BETA[index] * direction * copysign${suffix}(1, h) + GAMMA[index];
    const real place = magnitude(h) * POWERS_PER_VOLT[index];
    const int entry = (int)smaller(place, POWER_STEPS - 1);
    const real below = POWERS[index][entry], above = POWERS[index][entry + 1];
    return ALPHA[index] + DELTA[index] * u - friction * below - friction * (above - below) * (place - (real)entry);
}

#if ${actuator.by_euler}
/* Eq. 29, with u kept in range and a long move taken in several steps. */
static void bouc_wen_invert(pfsm_hysteresis *memory, int index, const voltage_goal *goal)
{
    const real last = memory->u, u = clamp(goal->v - memory->h, goal->low, goal->high);
    const int steps = (int)ceil${suffix}(smaller(magnitude(u - last) / STRIDE[index], MOST_STRIDES));
    for (int i = 1; i <= steps; i++) {
        const real step = (u - last) / (real)steps;
        memory->h += step * bouc_wen_slope(index, last + (real)i * step, memory->h, copysign${suffix}(1, step));
    }
    memory->u = u;
}
#else
static const real OVERSHOOT = ${bouc_wen._OVERSHOOT}; /* aim past v, so that it nearly always lies within the step */

/* Where in [0, 1] the cubic from 0 to `total`, with these end slopes, equals `wanted` (Newton's method). */
static real cubic_crossing(real wanted, real total, real start, real end)
{
    const real quadratic = 3 * total - 2 * start - end, cubic = start + end - 2 * total;
    real t = wanted / total;
    for (int i = 0; i < 3; i++)
        t -= (t * (start + t * (quadratic + t * cubic)) - wanted) / (start + t * (2 * quadratic + 3 * t * cubic));
    return clamp(t, 0, 1);
}

/* One actuator's way towards its v, and the Runge-Kutta step that it is now taking */
typedef struct {
    int is_moving;
    real wanted; /* change of v */
    real direction;
    real limit; /* of u, in that direction */
    real room; /* up to there */
    real step; /* of u */
    real slopes[4];
} bouc_wen_walk;

static inline void begin_stride(bouc_wen_walk *walk, const pfsm_hysteresis *memory, int index, const voltage_goal *goal)
{
    walk->wanted = goal->v - memory->u - memory->h;
    walk->direction = copysign${suffix}(1, walk->wanted);
    walk->limit = walk->direction > 0 ? goal->high : goal->low;
    walk->room = walk->direction * (walk->limit - memory->u);
    walk->is_moving &= magnitude(walk->wanted) > ${precision.rounding} * STRIDE[index] && walk->room > 0;
    walk->slopes[0] = bouc_wen_slope(index, memory->u, memory->h, walk->direction);
    const real aim = OVERSHOOT * magnitude(walk->wanted), gain = 1 + walk->slopes[0];
    const real length = smaller(STRIDE[index], walk->room);
    walk->step = walk->direction * (aim < length * gain ? aim / gain : length);
}

/* Each actuator's slope at this stage of the Runge-Kutta step, which is this `share` of the way along it */
static inline void find_slopes(bouc_wen_walk *walks, const pfsm_hysteresis *actuators, int stage, real share)
{
    for (int index = 0; index < ACTUATORS; index++) {
        bouc_wen_walk *walk = &walks[index];
        const real part = share * walk->step;
        const real u = actuators[index].u + part, h = actuators[index].h + part * walk->slopes[stage - 1];
        walk->slopes[stage] = bouc_wen_slope(index, u, h, walk->direction);
    }
}

/* Take the step, or the part of it up to where it crosses v. */
static inline void end_stride(bouc_wen_walk *walk, pfsm_hysteresis *memory, real v)
{
    const real *slopes = walk->slopes, step = walk->step;
    const real change = step / 6 * (slopes[0] + 2 * (slopes[1] + slopes[2]) + slopes[3]);
    if (walk->direction * (step + change - walk->wanted) >= 0) {
        memory->u += step * cubic_crossing(walk->wanted, step + change, step * (1 + slopes[0]), step * (1 + slopes[3]));
        memory->h = v - memory->u;
        walk->is_moving = 0;
    } else {
        walk->is_moving = magnitude(step) < walk->room;
        memory->u = walk->is_moving ? memory->u + step : walk->limit;
        memory->h += change;
    }
}

/* The exact inverse: follow Eq. 1 until it crosses v. Each slope waits for the one before, so the actuators go side by
 * side, which lets a processor overlap them. */
static void bouc_wen_invert_all(pfsm_hysteresis *actuators, const voltage_goal *goals)
{
    bouc_wen_walk walks[ACTUATORS];
    int any_moving = 1;
    for (int index = 0; index < ACTUATORS; index++)
        walks[index].is_moving = FAMILY[index] == BOUC_WEN;
    for (int stride = 0; stride < MOST_STRIDES && any_moving; stride++) {
        for (int index = 0; index < ACTUATORS; index++)
            begin_stride(&walks[index], &actuators[index], index, &goals[index]);
        find_slopes(walks, actuators, 1, (real)1 / 2);
        find_slopes(walks, actuators, 2, (real)1 / 2);
        find_slopes(walks, actuators, 3, 1);
        any_moving = 0;
        for (int index = 0; index < ACTUATORS; index++) {
            if (walks[index].is_moving)
                end_stride(&walks[index], &actuators[index], goals[index].v);
            any_moving |= walks[index].is_moving;
        }
    }
}
#endif
#if ${has.reach}

/* The v at either end of the voltage range, from each u and h on a grid: REACH_ORIGIN + REACH_UNIT * entry */
enum { GRID = ${bouc_wen._GRID} };
typedef ${reach.kind} reach_entry;
static const real REACH_ORIGIN = ${reach.origin};
static const real REACH_UNIT = ${reach.unit};
static const real LARGEST_H[ACTUATORS] = ${actuator.table.largest_h};
static const reach_entry LOWEST_V[ACTUATORS][GRID][GRID] = ${reach.lowest};
static const reach_entry HIGHEST_V[ACTUATORS][GRID][GRID] = ${reach.highest};

typedef struct {
    int first; /* the grid's interval */
    real share; /* of that interval */
} grid_place;

static inline grid_place find_place(real share_of_span)
{
    const real position = smaller(larger(share_of_span, 0), 1) * (GRID - 1); /* NaN becomes 0 */
    grid_place place;
    place.first = (int)smaller(position, GRID - 2);
    place.share = position - (real)place.first;
    return place;
}

static inline real interpolate(const reach_entry grid[GRID][GRID], grid_place u, grid_place h)
{
    const reach_entry *below = &grid[u.first][h.first], *above = &grid[u.first + 1][h.first];
    const real at_below = (1 - h.share) * below[0] + h.share * below[1];
    const real at_above = (1 - h.share) * above[0] + h.share * above[1];
    return REACH_ORIGIN + REACH_UNIT * ((1 - u.share) * at_below + u.share * at_above);
}

static void bouc_wen_reach(const pfsm_hysteresis *memory, int index, real *lowest, real *highest)
{
    const grid_place u = find_place((memory->u - LOWEST_VOLTAGE) / (HIGHEST_VOLTAGE - LOWEST_VOLTAGE));
    const grid_place h = find_place((1 + memory->h / LARGEST_H[index]) / 2);
    *lowest = interpolate(LOWEST_V[index], u, h);
    *highest = interpolate(HIGHEST_V[index], u, h);
}
#endif
