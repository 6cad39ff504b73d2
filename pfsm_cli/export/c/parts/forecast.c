/* ==== The feedback: a forecast of all that the model does not know (internal model control) ====
 *
 *     unknown(k + j) = foreseen(k + j) + H [unexplained - foreseen](k)
 *
 * H works in channels: the directions in which the mirror's axes disturb each other least. It is a Laguerre filter:
 * a low-pass `level`, plus taps on a chain of all-passes that starts from that level's change.
 */

enum { TAPS = PFSM_TAPS, CHANNELS = SENSORS };

static const real TO_CHANNELS[SENSORS * CHANNELS] = ${mpc.forecast.to_channels.flat};
static const real FROM_CHANNELS[CHANNELS * SENSORS] = ${mpc.forecast.from_channels.flat};
static const real POLE = ${mpc.forecast.filter.pole};
static const real PLANNED_TAPS[TAPS][CHANNELS] = ${mpc.forecast.filter.taps.T};

static void step_filter(pfsm_forecast *h, const real *disturbance, real *forecast)
{
#if ${has.adaptation}
    real (*taps)[CHANNELS] = h->taps;
#else
    const real (*taps)[CHANNELS] = PLANNED_TAPS;
#endif
    for (int channel = 0; channel < CHANNELS; channel++) {
        const real rise = (1 - POLE) * (disturbance[channel] - h->level[channel]);
        real older = rise + TINY, newer = 0; /* a stage's input, on the last tick and on this one */
        real sum = h->level[channel] += rise;
        /* change[k] = older + POLE (change[k] - newer). Two stages at a time halve the wait for `newer`. */
        for (int k = 0; k < TAPS; k += 2) {
            real *first = &h->change[k][channel], *second = &h->change[k + 1][channel];
            const real first_known = older + POLE * *first;
            const real second_known = *first + POLE * (*second - first_known);
            older = *second;
            *first = first_known - POLE * newer;
            *second = newer = second_known + POLE * POLE * newer;
            sum += taps[k][channel] * *first + taps[k + 1][channel] * *second;
        }
        forecast[channel] = sum;
    }
}

#if ${wiring.has_intensity}
/* Missed ticks are filled in along a straight line: H would take a jump for the start of a fast motion. */
static void fill_in(pfsm_forecast *h, const real *disturbance, int missed)
{
    for (int ago = missed; ago > 0; ago--) {
        real between[CHANNELS], unused[CHANNELS];
        for (int channel = 0; channel < CHANNELS; channel++) {
            const real slope = (disturbance[channel] - h->last_input[channel]) / (real)(1 + missed);
            between[channel] = disturbance[channel] - (real)ago * slope;
        }
        step_filter(h, between, unused);
    }
    for (int channel = 0; channel < CHANNELS; channel++)
        h->last_input[channel] = disturbance[channel];
}

#endif
/* Take what is first seen to have been there for long. */
static void start_forecast(pfsm_forecast *forecast, const real *unexplained, const real *targets)
{
    for (int sensor = 0; sensor < SENSORS; sensor++) {
        pfsm_gain_tracker *tracker = &forecast->trackers[sensor];
        tracker->last_target = tracker->mean_target = targets[sensor];
        tracker->mean_surprise = unexplained[sensor];
    }
    multiply(TO_CHANNELS, SENSORS, CHANNELS, unexplained, forecast->level);
}

/* Fit what goes with the reference, and return the surprise: the part that was not foreseen. */
static real learn_from_reading(pfsm_forecast *forecast, int sensor, real target, real unexplained)
{
    pfsm_gain_tracker *tracker = &forecast->trackers[sensor];
    real surprise = unexplained - foreseen(tracker, target, tracker->last_target);
#if ${has.harmonics}
    pfsm_harmonics *harmonics = &forecast->harmonics[sensor];
    const pfsm_complex z = phasor(harmonics, target, tracker->last_target);
    surprise -= distortion(harmonics, z);
    learn_harmonics(harmonics, sensor, tracker, z, surprise);
#endif
    learn_gain(tracker, sensor, target, surprise);
    return surprise;
}

/* Lower `targets`, TARGET_ROWS rows measured from rest, by the forecast. */
static void take_off_unknown(pfsm_mpc *mpc, const real *unexplained, real *targets)
{
    pfsm_forecast *forecast = &mpc->forecast;
    real surprise[SENSORS], disturbance[CHANNELS], in_channels[CHANNELS], filtered[SENSORS];
    for (int sensor = 0; sensor < SENSORS; sensor++)
        surprise[sensor] = learn_from_reading(forecast, sensor, targets[sensor], unexplained[sensor]);

    multiply(TO_CHANNELS, SENSORS, CHANNELS, surprise, disturbance);
#if ${wiring.has_intensity}
    fill_in(forecast, disturbance, mpc->missed);
#endif
    step_filter(forecast, disturbance, in_channels);
    multiply(FROM_CHANNELS, CHANNELS, SENSORS, in_channels, filtered);

    for (int sensor = 0; sensor < SENSORS; sensor++) {
        const pfsm_gain_tracker tracker = forecast->trackers[sensor];
#if ${has.harmonics}
        const pfsm_harmonics harmonics = forecast->harmonics[sensor];
#endif
        real last_target = targets[sensor];
        for (int ahead = 0; ahead < TARGET_ROWS; ahead++) {
            const real target = targets[ahead * SENSORS + sensor];
            real lowered = target - foreseen(&tracker, target, last_target) - filtered[sensor];
#if ${has.harmonics}
            lowered -= distortion(&harmonics, phasor(&harmonics, target, last_target));
#endif
            targets[ahead * SENSORS + sensor] = lowered;
            last_target = target;
        }
    }
}
