/* ==== Following slow changes of the mirror's gain and lag ====
 *
 * Of what the model leaves unexplained, a part goes with the target r, and so can be foreseen:
 *
 *     gain_error r(k) + lag_error (r(k) - r(k - 1))
 *
 * The two coefficients are fitted for each sensor by normalised LMS.
 */

static const real TRACKING_RATE[SENSORS] = ${mpc.forecast.trackers.rate}; /* per tick */
static const real LEAST_POWER[SENSORS] = ${mpc.forecast.trackers.least_power}; /* a smaller reference teaches slowly */
static const real LEAST_GAIN_ERROR[SENSORS] = ${mpc.forecast.trackers.least_gain_error};
static const real MOST_GAIN_ERROR[SENSORS] = ${mpc.forecast.trackers.most_gain_error};
static const real LARGEST_LAG[SENSORS] = ${mpc.forecast.trackers.largest_lag}; /* ticks */

static const real MEAN_RATE = ${gain_tracking._HIGH_PASS}; /* over TRACKING_RATE; it keeps creep out of the fit */
static const real CAUTION = ${gain_tracking._CAUTION}; /* weight of the unexplained power, which slows the fit */
static const real SUDDEN = ${gain_tracking._SUDDEN}; /* one tick may teach this many times the usual */
static const real SLOWEST_LAG = ${gain_tracking.SLOWEST_LAG}; /* rad per tick; below it hysteresis passes for lag */

static inline real foreseen(const pfsm_gain_tracker *tracker, real target, real last_target)
{
    return tracker->gain_error * target + tracker->lag_error * (target - last_target);
}

/* `surprise` is what neither the model nor `foreseen` explains of this tick's reading. */
static void learn_gain(pfsm_gain_tracker *tracker, int sensor, real target, real surprise)
{
    const real rate = TRACKING_RATE[sensor];
    const real change = target - tracker->last_target;
    const real motion = target - tracker->mean_target;
    const real error = surprise - tracker->mean_surprise;
    tracker->last_target = target;
    tracker->mean_target += MEAN_RATE * rate * motion + TINY;
    tracker->mean_surprise += MEAN_RATE * rate * error + TINY;
    tracker->target_power += rate * (square(motion) + TINY - tracker->target_power);
    tracker->change_power += rate * (square(change) + TINY - tracker->change_power);
    tracker->surprise_power += rate * (square(error) + TINY - tracker->surprise_power);

    const real power = larger(tracker->target_power, square(motion) / SUDDEN);
    const real step = rate / (power + CAUTION * tracker->surprise_power + LEAST_POWER[sensor]);
    const real gain_error = tracker->gain_error + step * motion * error;
    tracker->gain_error = clamp(gain_error, LEAST_GAIN_ERROR[sensor], MOST_GAIN_ERROR[sensor]);

    const real leak = square(SLOWEST_LAG) * power;
    const real change_power = larger(tracker->change_power, square(change) / SUDDEN) + leak;
    const real lag_step = step * (power / change_power) * (change * error - leak * tracker->lag_error);
    tracker->lag_error = clamp(tracker->lag_error + lag_step, -LARGEST_LAG[sensor], LARGEST_LAG[sensor]);
}
