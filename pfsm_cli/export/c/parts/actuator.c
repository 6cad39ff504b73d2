/* ==== The hysteresis inverse: from the v that the law wants to the voltage u ====
 *
 * A move is a v less NEUTRAL. Written by hand: the tables are cut down for a small flash, and hold only the families
 * of hysteresis that the mirror has.
 */

static const real NEUTRAL[ACTUATORS] = ${actuator.limits.neutral};
#if ${has.reach}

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
#if !${actuator.by_euler}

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

static void invert(pfsm_hysteresis *actuators, const voltage_goal *goals)
{
    for (int index = 0; index < ACTUATORS; index++) {
        pfsm_hysteresis *memory = &actuators[index];
        const voltage_goal *goal = &goals[index];
        if (FAMILY[index] == NO_HYSTERESIS)
            memory->u = clamp(goal->v, goal->low, goal->high);
#if ${has.prandtl}
        if (FAMILY[index] == PRANDTL)
            prandtl_move(memory, index, clamp(prandtl_input(memory, index, goal->v), goal->low, goal->high));
#endif
#if ${has.bouc_wen}
#if ${actuator.by_euler}
        if (FAMILY[index] == BOUC_WEN)
            bouc_wen_invert(memory, index, goal);
#endif
#endif
    }
#if ${has.bouc_wen}
#if !${actuator.by_euler}
    bouc_wen_invert_all(actuators, goals);
#endif
#endif
}

/* From the wanted `moves`, set each `voltage`, and the move that the observer should believe was `applied`. */
static void drive(pfsm_hysteresis *actuators, const real *moves, real *voltage, real *applied)
{
    voltage_goal goals[ACTUATORS];
    for (int index = 0; index < ACTUATORS; index++) {
#if ${actuator.by_euler}
        goals[index].v = clamp(moves[index] + NEUTRAL[index], LOWEST_VOLTAGE, HIGHEST_VOLTAGE);
#else
        goals[index].v = moves[index] + NEUTRAL[index];
#endif
        goals[index].low = larger(LOWEST_VOLTAGE, actuators[index].u - SLEW);
        goals[index].high = smaller(HIGHEST_VOLTAGE, actuators[index].u + SLEW);
    }
    invert(actuators, goals);
    for (int index = 0; index < ACTUATORS; index++) {
#if ${actuator.by_euler}
        applied[index] = goals[index].v - NEUTRAL[index]; /* the paper takes its inverse to be exact */
#else
        applied[index] = present_output(actuators, index) - NEUTRAL[index];
#endif
        voltage[index] = actuators[index].u + 0 * moves[index]; /* a NaN must reach the guards */
    }
}
