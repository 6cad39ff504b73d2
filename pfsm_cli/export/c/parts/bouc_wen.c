/* ==== Asymmetric Bouc-Wen hysteresis (Eq. 1) ====
 *
 * v = u + h, where dh/du = alpha + delta u - (beta sign(du) sign(h) + gamma) |h|^n. Each table has a row per actuator.
 */

enum { POWER_STEPS = ${bouc_wen._POWER_STEPS} };

static const real ALPHA[ACTUATORS] = ${mpc.actuator.table.alpha};
static const real BETA[ACTUATORS] = ${mpc.actuator.table.beta};
static const real GAMMA[ACTUATORS] = ${mpc.actuator.table.gamma};
static const real DELTA[ACTUATORS] = ${mpc.actuator.table.delta};
static const real STRIDE[ACTUATORS] = ${mpc.actuator.table.stride}; /* V; the longest step of integration */
static const real POWERS_PER_VOLT[ACTUATORS] = ${mpc.actuator.table.powers_per_volt};
/* |h|^n at even steps of |h| */
static const real POWERS[ACTUATORS][POWER_STEPS + 1] = ${mpc.actuator.table.powers};

/* dh/du while u moves in `direction` (+1 or -1) */
static inline real bouc_wen_slope(int index, real u, real h, real direction)
{
    const real friction = BETA[index] * direction * copysign${suffix}(1, h) + GAMMA[index];
    const real place = magnitude(h) * POWERS_PER_VOLT[index];
    const int entry = (int)smaller(place, POWER_STEPS - 1);
    const real below = POWERS[index][entry], above = POWERS[index][entry + 1];
    return ALPHA[index] + DELTA[index] * u - friction * (below + (place - (real)entry) * (above - below));
}

#if ${mpc.actuator.by_euler}
/* Eq. 29, with u kept in range and a long move taken in several steps. */
static void bouc_wen_invert(pfsm_hysteresis *memory, int index, real v, real low, real high)
{
    const real last = memory->u, u = clamp(v - memory->h, low, high);
    const int steps = (int)ceil${suffix}(smaller(magnitude(u - last) / STRIDE[index], ${size.strides}));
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

/* Follow Eq. 1 for one Runge-Kutta step, and stop where it crosses v. Returns whether there is further to go. */
static int bouc_wen_approach(pfsm_hysteresis *memory, int index, real v, real low, real high)
{
    const real u = memory->u, h = memory->h, wanted = v - u - h;
    const real direction = copysign${suffix}(1, wanted);
    const real limit = direction > 0 ? high : low;
    const real room = direction * (limit - u);
    if (!(magnitude(wanted) > ${precision.rounding} * STRIDE[index] && room > 0))
        return 0;

    const real first = bouc_wen_slope(index, u, h, direction);
    real length = smaller(STRIDE[index], room);
    if (OVERSHOOT * magnitude(wanted) < length * (1 + first))
        length = OVERSHOOT * magnitude(wanted) / (1 + first);
    const real step = direction * length;
    const real second = bouc_wen_slope(index, u + step / 2, h + step / 2 * first, direction);
    const real third = bouc_wen_slope(index, u + step / 2, h + step / 2 * second, direction);
    const real last = bouc_wen_slope(index, u + step, h + step * third, direction);
    const real change = step / 6 * (first + 2 * (second + third) + last);

    if (direction * (step + change - wanted) >= 0) {
        memory->u = u + step * cubic_crossing(wanted, step + change, step * (1 + first), step * (1 + last));
        memory->h = v - memory->u;
        return 0;
    }
    memory->u = length == room ? limit : u + step;
    memory->h = h + change;
    return length < room;
}
#endif
#if ${mpc.follows_reach}

/* The v at either end of the voltage range, from each u and h on a grid: REACH_ORIGIN + REACH_UNIT * entry */
enum { GRID = ${bouc_wen._GRID} };
typedef ${reach.kind} reach_entry;
static const real REACH_ORIGIN = ${reach.origin};
static const real REACH_UNIT = ${reach.unit};
static const real LARGEST_H[ACTUATORS] = ${mpc.actuator.table.largest_h};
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
