/* ==== The hysteresis inverse: from the v that the linear model wants (Eq. 5) to the voltage u ====
 *
 * A move is a v less NEUTRAL.
 */

static const real NEUTRAL[ACTUATORS] = ${mpc.actuator.limits.neutral};
static const int MOST_STRIDES = ${size.strides}; /* enough to cross the voltage range */
#if ${has.hysteresis}

enum { BOUC_WEN = ${family.bouc_wen}, PRANDTL = ${family.prandtl} };
static const int FAMILY[ACTUATORS] = ${mpc.actuator.table.family};
#endif
#if ${mpc.follows_reach}

/* The lowest and highest v that the voltage range can give from the present state */
static void find_reach(const pfsm_hysteresis *actuators, int index, real *lowest, real *highest)
{
    *lowest = LOWEST_VOLTAGE;
    *highest = HIGHEST_VOLTAGE;
#if ${has.bouc_wen}
    if (FAMILY[index] == BOUC_WEN)
        bouc_wen_reach(&actuators[index], index, lowest, highest);
#endif
#if ${has.prandtl}
    if (FAMILY[index] == PRANDTL) {
        *lowest = prandtl_output(&actuators[index], index, LOWEST_VOLTAGE);
        *highest = prandtl_output(&actuators[index], index, HIGHEST_VOLTAGE);
    }
#endif
#if !${has.hysteresis}
    (void)actuators;
    (void)index;
#endif
}
#endif
#if !${mpc.actuator.by_euler}

static real present_output(const pfsm_hysteresis *actuators, int index)
{
    const pfsm_hysteresis *memory = &actuators[index];
#if ${has.bouc_wen}
    if (FAMILY[index] == BOUC_WEN)
        return memory->u + memory->h;
#endif
#if ${has.prandtl}
    if (FAMILY[index] == PRANDTL)
        return prandtl_output(memory, index, memory->u);
#endif
    return memory->u;
}
#endif

/* One step towards v, within the voltage and slew limits. Returns whether there is further to go. */
static int approach(pfsm_hysteresis *actuators, int index, real v, real last_voltage)
{
    pfsm_hysteresis *memory = &actuators[index];
    const real low = larger(LOWEST_VOLTAGE, last_voltage - SLEW), high = smaller(HIGHEST_VOLTAGE, last_voltage + SLEW);
#if ${has.bouc_wen}
#if ${mpc.actuator.by_euler}
    if (FAMILY[index] == BOUC_WEN) {
        bouc_wen_invert(memory, index, v, low, high);
        return 0;
    }
#else
    if (FAMILY[index] == BOUC_WEN)
        return bouc_wen_approach(memory, index, v, low, high);
#endif
#endif
#if ${has.prandtl}
    if (FAMILY[index] == PRANDTL) {
        prandtl_move(memory, index, clamp(prandtl_input(memory, index, v), low, high));
        return 0;
    }
#endif
    memory->u = clamp(v, low, high);
    return 0;
}

/* From the wanted `moves`, set each `voltage`, and the move that the observer should believe was `applied`. */
static void drive(pfsm_hysteresis *actuators, const real *moves, real *voltage, real *applied)
{
    real v[ACTUATORS], last_voltage[ACTUATORS];
    int is_moving[ACTUATORS], any_moving = 1;
    for (int index = 0; index < ACTUATORS; index++) {
#if ${mpc.actuator.by_euler}
        v[index] = clamp(moves[index] + NEUTRAL[index], LOWEST_VOLTAGE, HIGHEST_VOLTAGE);
#else
        v[index] = moves[index] + NEUTRAL[index];
#endif
        last_voltage[index] = actuators[index].u;
        is_moving[index] = 1;
    }
    for (int stride = 0; stride < MOST_STRIDES && any_moving; stride++) {
        any_moving = 0;
        for (int index = 0; index < ACTUATORS; index++) { /* in turns, so that a processor can overlap their steps */
            if (is_moving[index])
                is_moving[index] = approach(actuators, index, v[index], last_voltage[index]);
            any_moving |= is_moving[index];
        }
    }
    for (int index = 0; index < ACTUATORS; index++) {
#if ${mpc.actuator.by_euler}
        applied[index] = v[index] - NEUTRAL[index]; /* the paper takes its inverse to be exact */
#else
        applied[index] = present_output(actuators, index) - NEUTRAL[index];
#endif
        voltage[index] = actuators[index].u + 0 * moves[index]; /* a NaN must reach the guards */
    }
}
