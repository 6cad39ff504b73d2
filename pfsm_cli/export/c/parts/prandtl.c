/* ==== Prandtl-Ishlinskii hysteresis ====
 *
 * v = u + curvature (u - centre)^2 - sum of weight * stop(u). A stop operator follows the input's moves, but is held
 * within +- its threshold. Each table has a row per actuator.
 */

static const real CURVE_CENTRE[ACTUATORS] = ${actuator.table.centre};
static const real CURVATURE[ACTUATORS] = ${actuator.table.curvature};
static const real THRESHOLDS[ACTUATORS][PFSM_STOPS] = ${stops.thresholds}; /* rising */
static const real STOP_WEIGHTS[ACTUATORS][PFSM_STOPS] = ${stops.weights};

static inline real stop_after(const pfsm_hysteresis *memory, int index, int stop, real u)
{
    return clamp(memory->stops[stop] + (u - memory->u), -THRESHOLDS[index][stop], THRESHOLDS[index][stop]);
}

/* v if the input moved to u */
static real prandtl_output(const pfsm_hysteresis *memory, int index, real u)
{
    real held_back = 0;
    for (int stop = 0; stop < PFSM_STOPS; stop++)
        held_back += STOP_WEIGHTS[index][stop] * stop_after(memory, index, stop, u);
    return u + CURVATURE[index] * square(u - CURVE_CENTRE[index]) - held_back;
}

static void prandtl_move(pfsm_hysteresis *memory, int index, real u)
{
    for (int stop = 0; stop < PFSM_STOPS; stop++)
        memory->stops[stop] = stop_after(memory, index, stop, u);
    memory->u = u;
}

#if ${actuator.by_euler}
/* Eq. 29, which subtracts the last tick's v - u */
static real prandtl_input(const pfsm_hysteresis *memory, int index, real v)
{
    return v - (prandtl_output(memory, index, memory->u) - memory->u);
}
#else
/* The u that gives v. The stops fill in order of threshold, and between them v is quadratic in u. */
static real prandtl_input(const pfsm_hysteresis *memory, int index, real v)
{
    const real gap = v - prandtl_output(memory, index, memory->u);
    const real direction = copysign${suffix}(1, gap), bend = direction * CURVATURE[index];
    real slope = 1 + 2 * CURVATURE[index] * (memory->u - CURVE_CENTRE[index]);
    for (int stop = 0; stop < PFSM_STOPS; stop++)
        slope -= STOP_WEIGHTS[index][stop];
    real left = magnitude(gap), travelled = 0;
    for (int stop = 0; stop < PFSM_STOPS; stop++) {
        const real span = THRESHOLDS[index][stop] - direction * memory->stops[stop] - travelled; /* until it is full */
        const real rise = span * (slope + bend * span);
        if (rise >= left || slope + 2 * bend * span <= 0)
            break;
        left -= rise;
        travelled += span;
        slope += 2 * bend * span + STOP_WEIGHTS[index][stop];
    }
    const real last_span = 2 * left / (slope + root(larger(square(slope) + 4 * bend * left, 0)));
    return memory->u + direction * (travelled + last_span);
}
#endif
