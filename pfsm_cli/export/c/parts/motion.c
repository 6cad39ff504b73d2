/* ==== How much a signal moves fast, for the guards ==== */

static const real FAST_FROM = ${motion._HIGH_PASS}; /* rad per tick */

static void start_motion(pfsm_motion *motion, real value)
{
    motion->slow = motion->last = motion->before_last = value;
}

/* Take in one tick's value. `weight` is that of one tick in the means. */
static inline void follow_motion(pfsm_motion *motion, real value, real weight)
{
    const real bend = (value - 2 * motion->last + motion->before_last) / 4;
    motion->fast = value - motion->slow;
    motion->slow += FAST_FROM * motion->fast + TINY;
    motion->fast_power += weight * (square(motion->fast) + TINY - motion->fast_power);
    motion->bend_power += weight * (square(bend) + TINY - motion->bend_power);
    motion->before_last = motion->last;
    motion->last = value;
}
