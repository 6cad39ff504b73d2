/* ==== Foreseeing the second and third harmonics of a fast reference ====
 *
 * Two neighbouring targets give the reference's phasor z, so this much is known ahead:
 *
 *     distortion(k) = amplitude Re(second z(k)^2 + third z(k)^3)
 *
 * The two coefficients are fitted for each sensor by leaky block LMS, once per span. A fit starts only on harmonics
 * that are steady, starts gently, and is dropped as soon as it leaves more than it found.
 */

static const int FIT_SPAN[SENSORS] = ${mpc.forecast.harmonics.span}; /* ticks */

static const real FIRST_FIT_STEP = ${harmonics._FIRST_STEP}; /* of the gradient; each span adds as much, */
static const real FULL_FIT_STEP = ${harmonics._FULL_STEP}; /* up to this */
static const real FIT_LEAK = ${harmonics._LEAK};
static const real NEGLIGIBLE_HARMONICS = ${harmonics._NEGLIGIBLE}; /* over the amplitude */
static const real STEADY_HARMONICS = ${harmonics._STEADY}; /* their change from span to span, over their size */
static const real HARMFUL_HARMONICS = ${harmonics._HARMFUL}; /* their size, over that before the fit */
static const real ANOTHER_PACE = ${harmonics._ANOTHER_PACE}; /* a change by this factor makes it another reference */
static const int FIT_PAUSE = ${harmonics._PAUSE}; /* spans after harm */

/* Its size is one for a steady sine, and less for anything else. */
static inline pfsm_complex phasor(const pfsm_harmonics *harmonics, real target, real last_target)
{
    const real cosine = ((target + last_target) / 2 - harmonics->centre) * harmonics->per_middle;
    const real sine = (last_target - target) * harmonics->per_change;
    const real shrinking = 2 / (1 + square(cosine) + square(sine));
    return complex_of(shrinking * cosine, shrinking * sine);
}

static inline real distortion(const pfsm_harmonics *harmonics, pfsm_complex z)
{
    pfsm_complex shape = product_of(harmonics->third, z);
    add_scaled(&shape, 1, harmonics->second);
    return harmonics->amplitude * product_of(product_of(z, z), shape).re;
}

/* To the reference's recent motion. The floors make the phasor of a still reference vanish. */
static void scale_phasor(pfsm_harmonics *harmonics, int sensor, const pfsm_gain_tracker *tracker)
{
    const real least = LEAST_POWER[sensor];
    const real power = larger(tracker->target_power, least);
    const real slowest = square(SLOWEST_LAG) * power;
    const real speed = tracker->change_power / (tracker->change_power + slowest);
    harmonics->amplitude = root(2 * power);
    harmonics->per_middle = 1 / root(2 * larger(power - tracker->change_power / 4, least));
    harmonics->per_change = 1 / root(2 * larger(tracker->change_power, slowest));
    harmonics->weight = 2 * speed / (harmonics->amplitude * (real)FIT_SPAN[sensor]);
}

static real size_of_both(pfsm_complex second, pfsm_complex third)
{
    return root(along(second, second) + along(third, third));
}

static void drop_fit(pfsm_harmonics *harmonics, int pause)
{
    harmonics->second = harmonics->third = complex_of(0, 0);
    harmonics->step = 0;
    harmonics->paused_spans = pause;
}

static void step_fit(pfsm_harmonics *harmonics)
{
    pfsm_complex second_gradient = harmonics->second_left, third_gradient = harmonics->third_left;
    add_scaled(&second_gradient, -FIT_LEAK, harmonics->second);
    add_scaled(&third_gradient, -FIT_LEAK, harmonics->third);
    harmonics->step = smaller(harmonics->step + FIRST_FIT_STEP, FULL_FIT_STEP);
    add_scaled(&harmonics->second, harmonics->step, second_gradient);
    add_scaled(&harmonics->third, harmonics->step, third_gradient);
}

static void end_fit_span(pfsm_harmonics *harmonics, real pace)
{
    const real left = size_of_both(harmonics->second_left, harmonics->third_left);
    pfsm_complex second_change = harmonics->second_left, third_change = harmonics->third_left;
    add_scaled(&second_change, -1, harmonics->last_second_left);
    add_scaled(&third_change, -1, harmonics->last_third_left);
    if (pace > ANOTHER_PACE * harmonics->pace || ANOTHER_PACE * pace < harmonics->pace) {
        drop_fit(harmonics, 0);
        harmonics->pace = pace;
    } else if (harmonics->paused_spans) {
        harmonics->paused_spans--;
    } else if (harmonics->step > 0 && left > HARMFUL_HARMONICS * harmonics->found) {
        drop_fit(harmonics, FIT_PAUSE);
    } else if (harmonics->step > 0) {
        step_fit(harmonics);
    } else if (left > NEGLIGIBLE_HARMONICS && size_of_both(second_change, third_change) < STEADY_HARMONICS * left) {
        harmonics->found = left;
        harmonics->pace = pace;
        step_fit(harmonics);
    }
    harmonics->last_second_left = harmonics->second_left;
    harmonics->last_third_left = harmonics->third_left;
    harmonics->second_left = harmonics->third_left = complex_of(0, 0);
    harmonics->ticks = 0;
}

/* `surprise` is what nothing foresaw of this tick's reading. */
static void learn_harmonics(pfsm_harmonics *harmonics, int sensor, const pfsm_gain_tracker *tracker, pfsm_complex z,
                            real surprise)
{
    const real error = harmonics->weight * (surprise - tracker->mean_surprise);
    const pfsm_complex squared = product_of(z, z);
    add_scaled(&harmonics->second_left, error, conjugate(squared));
    add_scaled(&harmonics->third_left, error, conjugate(product_of(squared, z)));
    if (++harmonics->ticks == FIT_SPAN[sensor]) {
        end_fit_span(harmonics, tracker->change_power);
        scale_phasor(harmonics, sensor, tracker);
    }
    harmonics->centre = tracker->mean_target;
}
