/* ==== Adapting: the forecast filter is designed again for the disturbance that the loop now meets ====
 *
 * Each tick adds a sample to the spectrum (Welch's method), does one slice of the design, and moves the taps in use a
 * little towards the designed ones. When the error grows past what the plan's own taps gave, they are put back for a
 * trial. If the error then falls, the adapted taps were to blame, and stay out for a pause.
 */

enum { BLOCK_TICKS = ${size.block}, POINTS = PFSM_POINTS };

static const real HANN_WINDOW[BLOCK_TICKS] = ${adapting.spectrum.window};
/* 2 cos(angle) - 2. Goertzel's recursion is in Reinsch's form, which stays accurate at low frequency. */
static const real RECURSION[POINTS] = ${design.recursion};
/* From the density of the filter's first change to the disturbance's power */
static const real POINT_WEIGHTS[POINTS] = ${adapting.spectrum.weights};
static const real LEAST_DENSITY = ${adapting.spectrum.floor};

static const real EASING = ${adaptation._EASING}; /* of the way to the wanted taps, per tick */
static const real TOLERATED = ${adaptation._TOLERATED}; /* error in a span, over the usual */
static const real SUSPICIOUS = ${adaptation._SUSPICIOUS}; /* the sum of what spans have had beyond that */
static const real GUILTY = ${adaptation._GUILTY}; /* error in the trial, over the worst before it */
static const real FIRST_PAUSE = ${adaptation._FIRST_PAUSE}; /* spans */
static const real LONGEST_PAUSE = ${adaptation._LONGEST_PAUSE};
static const real PAUSE_GROWTH = ${adaptation._PAUSE_GROWTH}; /* after each harm */
static const real PAUSE_DECAY = ${adaptation._FORGIVENESS}; /* per span with the adapted taps */
static const int SPAN_TICKS = ${adapting.watch.0.span};
static const int TRIAL_SPANS = ${adaptation._TRIAL_SPANS};
static const int MEASURED_SPANS = ${adaptation._MEASURED_SPANS}; /* the last of those */

static void reset_adaptation(pfsm_state *state)
{
    for (int k = 0; k < TAPS; k++)
        for (int channel = 0; channel < CHANNELS; channel++)
            state->mpc.forecast.taps[k][channel] = PLANNED_TAPS[k][channel];
    state->adaptation.watch.trial_spans = TRIAL_SPANS;
    state->adaptation.watch.next_pause = FIRST_PAUSE;
    reset_wiener(&state->adaptation.wiener);
}

static void add_sample(pfsm_spectrum *spectrum, int channel, real sample)
{
    for (int point = 0; point < POINTS; point++) {
        spectrum->differences[channel][point] += sample + RECURSION[point] * spectrum->sums[channel][point];
        spectrum->sums[channel][point] += spectrum->differences[channel][point];
    }
}

/* Read one point of the finished block's periodogram, and clear its recursion. */
static real take_power(pfsm_spectrum *spectrum, int channel, int point)
{
    const real difference = spectrum->differences[channel][point];
    const real older = spectrum->sums[channel][point] - difference;
    const real squared_sine = -RECURSION[point] * (1 + RECURSION[point] / 4);
    const real density = square(difference - RECURSION[point] / 2 * older) + squared_sine * square(older);
    spectrum->sums[channel][point] = spectrum->differences[channel][point] = 0;
    return POINT_WEIGHTS[point] * (density + LEAST_DENSITY);
}

/* Put this block's periodogram in place of the oldest, and give the design the sum of all. */
static void finish_block(pfsm_spectrum *spectrum, pfsm_wiener *wiener)
{
    for (int channel = 0; channel < CHANNELS; channel++) {
        real lower_edge = 0;
        for (int bin = 0; bin < BINS; bin++) {
            const real middle = take_power(spectrum, channel, 2 * bin);
            const real upper_edge = take_power(spectrum, channel, 2 * bin + 1);
            spectrum->blocks[spectrum->oldest][channel][bin] = middle + (lower_edge + upper_edge) / 2;
            lower_edge = upper_edge;
            wiener->power[channel][bin] = 0;
            for (int block = 0; block < PFSM_BLOCKS; block++)
                wiener->power[channel][bin] += spectrum->blocks[block][channel][bin];
        }
    }
    spectrum->oldest = (spectrum->oldest + 1) % PFSM_BLOCKS;
    spectrum->is_known = 1;
    spectrum->tick = 0;
}

static void end_trial(pfsm_harm_watch *watch)
{
    if (watch->in_trial < GUILTY * watch->before_trial) {
        watch->paused_spans = (int)watch->next_pause;
        watch->next_pause = smaller(PAUSE_GROWTH * watch->next_pause, LONGEST_PAUSE);
    }
    watch->usual = watch->in_trial + TINY;
    watch->in_trial = watch->before_trial = watch->excess = 0;
}

static void end_span(pfsm_harm_watch *watch)
{
    if (watch->trial_spans) {
        if (watch->trial_spans <= MEASURED_SPANS)
            watch->in_trial = larger(watch->in_trial, watch->total);
        if (--watch->trial_spans == 0)
            end_trial(watch);
    } else if (watch->paused_spans) {
        watch->paused_spans--;
    } else {
        watch->excess = larger(watch->excess + watch->total / watch->usual - TOLERATED, 0);
        watch->before_trial = watch->excess > 0 ? larger(watch->before_trial, watch->total) : 0;
        watch->next_pause = larger(PAUSE_DECAY * watch->next_pause, FIRST_PAUSE);
    }
    watch->tick = 0;
    watch->total = 0;
}

/* Take in one tick's squared error, and say whether the adapted taps are now to be used. */
static int is_trusted(pfsm_harm_watch *watch, real error)
{
    const real allowed = (TOLERATED + SUSPICIOUS - watch->excess) * watch->usual;
    watch->total += error;
    if (!watch->trial_spans && !watch->paused_spans && watch->total > allowed) {
        watch->before_trial = larger(watch->before_trial, watch->total);
        watch->trial_spans = TRIAL_SPANS;
    }
    if (++watch->tick == SPAN_TICKS)
        end_span(watch);
    return !watch->trial_spans && !watch->paused_spans;
}

static void adapt(pfsm_state *state)
{
    pfsm_forecast *forecast = &state->mpc.forecast;
    pfsm_spectrum *spectrum = &state->adaptation.spectrum;
    pfsm_wiener *wiener = &state->adaptation.wiener;
    /* change[0] is a whitened disturbance, so slow motion leaks little into the bins. */
    for (int channel = 0; channel < CHANNELS; channel++)
        add_sample(spectrum, channel, HANN_WINDOW[spectrum->tick] * forecast->change[0][channel]);
    if (++spectrum->tick == BLOCK_TICKS)
        finish_block(spectrum, wiener);
    else if (spectrum->is_known)
        design_a_little(wiener);

    real error = 0;
    for (int sensor = 0; sensor < SENSORS; sensor++)
        error += square(state->targets[0][sensor] - state->angle[sensor]);
    const int trusted = is_trusted(&state->adaptation.watch, error);
    for (int k = 0; k < TAPS; k++)
        for (int channel = 0; channel < CHANNELS; channel++) {
            const real wanted = trusted ? wiener->taps[k][channel] : PLANNED_TAPS[k][channel];
            forecast->taps[k][channel] += EASING * (wanted - forecast->taps[k][channel]);
        }
}
