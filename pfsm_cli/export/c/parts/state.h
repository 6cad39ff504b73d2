/* ---- The state. Callers may read the first five fields of pfsm_state, and should write none. ---- */

#define PFSM_TARGET_ROWS ${size.target_rows} /* this tick, and those that the MPC looks ahead */
#define PFSM_FEATURES ${size.features} /* numbers that the MPC plans from */
#define PFSM_LIMITS ${size.limits} /* values that the QP keeps within bounds */
#define PFSM_PRODUCTS ${size.products} /* those, and the observer's memory */
#define PFSM_MODEL_INPUTS ${size.model_inputs} /* states and voltages of the guards' model */

/* How much a signal moves fast. Powers are running mean squares. */
typedef struct {
    pfsm_real slow; /* the signal through a first-order low-pass */
    pfsm_real fast; /* what that leaves out */
    pfsm_real fast_power;
    pfsm_real last;
    pfsm_real before_last;
    pfsm_real bend_power; /* of a quarter of the second difference */
} pfsm_motion;

/* Whether one sensor answers the voltage. Angles are from rest, in shares of the travel to one side. */
typedef struct {
    pfsm_motion seen;
    pfsm_motion predicted;
    pfsm_motion asked;
    pfsm_real offset; /* the gap that has lasted since the first reading; the beam may rest there */
    pfsm_real expected; /* for this tick */
    pfsm_real failed_ticks; /* lately */
} pfsm_answer;

typedef struct {
    pfsm_motion seen; /* these two are from the centre, in shares of half the range */
    pfsm_motion asked;
    pfsm_real railed; /* ticks in a row at the end of the range; harmless ones count for less */
    pfsm_real reading; /* V, as it last changed */
    pfsm_real least_expected; /* of the prediction, since then */
    pfsm_real most_expected;
    pfsm_real frozen; /* ticks since those two were far apart */
    pfsm_real direction; /* of the last swing */
    pfsm_real astray_power;
    int near_end; /* ticks in a row near the end of the range */
    int swings; /* since the fast motion passed its limit */
} pfsm_sensor_watch;

typedef struct {
    pfsm_sensor_watch sensors[PFSM_SENSORS];
    pfsm_answer answers[PFSM_SENSORS];
    pfsm_real model[PFSM_MODEL_INPUTS]; /* its state, and then the voltages from neutral */
    pfsm_real travel[PFSM_ACTUATORS]; /* running mean of |change|, piezo V per tick */
    pfsm_real since_low[PFSM_ACTUATORS]; /* ticks since each voltage was at its lower limit */
    pfsm_real since_high[PFSM_ACTUATORS];
    pfsm_real since_limit; /* the least of those */
    pfsm_real since_full_swing; /* ticks since one voltage had been at both limits */
    pfsm_real spilt_power; /* of fast motion, that the references may cause on any axis */
    int started;
} pfsm_guards;

#if ${has.prandtl}
#define PFSM_STOPS ${size.stops}

#endif
typedef struct {
    pfsm_real u; /* piezo V */
#if ${has.bouc_wen}
    pfsm_real h;
#endif
#if ${has.prandtl}
    pfsm_real stops[PFSM_STOPS];
#endif
} pfsm_hysteresis;

#if ${mpc.solves_exactly}
#define PFSM_TRIANGLE ${size.triangle}

#endif
typedef struct {
    pfsm_real low[PFSM_LIMITS];
    pfsm_real high[PFSM_LIMITS];
    pfsm_real values[PFSM_LIMITS]; /* the answer */
#if ${mpc.solves_exactly}
    /* The active set: the limits that now hold a value, in the order in which they were added */
    int limits[PFSM_LIMITS];
    pfsm_real sides[PFSM_LIMITS]; /* +1 at the upper limit, -1 at the lower */
    pfsm_real multipliers[PFSM_LIMITS];
    pfsm_real factor[PFSM_TRIANGLE]; /* L of the LDL' factorisation of GRAM over these limits, row after row */
    pfsm_real inverse_pivots[PFSM_LIMITS]; /* 1 / D */
    pfsm_real scaled_row[PFSM_LIMITS]; /* the newest row of L, times D */
    pfsm_real direction[PFSM_LIMITS]; /* how fast each multiplier falls as a new one grows */
#else
    pfsm_real upper_multipliers[PFSM_LIMITS];
    pfsm_real lower_multipliers[PFSM_LIMITS];
#endif
} pfsm_qp;

#if ${has.complex_numbers}
typedef struct {
    pfsm_real re;
    pfsm_real im;
} pfsm_complex;

#endif
#if ${mpc.forecasts}
#define PFSM_TAPS ${laguerre.TAPS}

/* One sensor's estimate of how the mirror differs from its model. */
typedef struct {
    pfsm_real gain_error; /* the mirror's gain over the model's is 1 / (1 - gain_error) */
    pfsm_real lag_error;
    pfsm_real last_target;
    pfsm_real mean_target; /* slow means, for a high-pass */
    pfsm_real mean_surprise;
    pfsm_real target_power; /* mean squares after it */
    pfsm_real change_power;
    pfsm_real surprise_power;
} pfsm_gain_tracker;

#if ${has.harmonics}
/* One sensor's fit of the reference's harmonics. */
typedef struct {
    pfsm_complex second; /* shares of the amplitude */
    pfsm_complex third;
    pfsm_real centre; /* these four make a phasor of the targets */
    pfsm_real amplitude;
    pfsm_real per_middle;
    pfsm_real per_change;
    pfsm_real weight; /* of this tick's error */
    pfsm_complex second_left; /* the error's harmonics, in this span so far */
    pfsm_complex third_left;
    pfsm_complex last_second_left; /* and in the last span */
    pfsm_complex last_third_left;
    pfsm_real step; /* 0 while there is no fit */
    pfsm_real found; /* size of the harmonics before the fit */
    pfsm_real pace; /* the reference's mean squared change per tick, at its start */
    int paused_spans; /* still to go */
    int ticks; /* in this span */
} pfsm_harmonics;

#endif
/* The forecast filter has one channel per sensor. */
typedef struct {
    pfsm_gain_tracker trackers[PFSM_SENSORS];
#if ${has.harmonics}
    pfsm_harmonics harmonics[PFSM_SENSORS];
#endif
    pfsm_real level[PFSM_SENSORS];
    pfsm_real change[PFSM_TAPS][PFSM_SENSORS];
#if ${has.adaptation}
    pfsm_real taps[PFSM_TAPS][PFSM_SENSORS];
#endif
#if ${wiring.has_intensity}
    pfsm_real last_input[PFSM_SENSORS];
#endif
} pfsm_forecast;

#endif
typedef struct {
    pfsm_real features[PFSM_FEATURES];
    pfsm_real product[PFSM_PRODUCTS];
    pfsm_qp qp;
    pfsm_hysteresis actuators[PFSM_ACTUATORS];
#if ${mpc.forecasts}
    pfsm_forecast forecast;
#endif
    int started;
#if ${wiring.has_intensity}
    int missed; /* ticks without light, as far as they are made up for */
#endif
} pfsm_mpc;

#if ${has.learning}
#define PFSM_LESSONS ${size.lessons} /* a power of two */
#define PFSM_Q_TAPS ${size.q_taps}
#define PFSM_SHORTFALL ${size.shortfall}

/* Errors are squares, summed over the sensors. */
typedef struct {
    pfsm_real trust;
    pfsm_real ceiling;
    pfsm_real total; /* of the errors in this span */
    pfsm_real unlearnt; /* mean error without learning; 0 until the first span has given it */
    pfsm_real best; /* least recent mean error */
    pfsm_real last; /* mean error in the last span */
    pfsm_real left; /* as `total`, of the tracking errors alone */
    int noisy_ticks; /* for which bold learning has not made it quiet */
    int has_diverged;
    int ticks; /* in this span so far */
} pfsm_trust;

#if ${has.search}
#define PFSM_UNKNOWNS ${size.unknowns} /* ticks in a repeat of the reference, times sensors */

typedef struct {
    pfsm_real correction[PFSM_UNKNOWNS];
    pfsm_real error[PFSM_UNKNOWNS]; /* summed, and then the mean */
    pfsm_real last_error[PFSM_UNKNOWNS];
    pfsm_real last_step[PFSM_UNKNOWNS];
    pfsm_real jacobian[PFSM_UNKNOWNS][PFSM_UNKNOWNS]; /* transposed */
    pfsm_real covariance[PFSM_UNKNOWNS][PFSM_UNKNOWNS];
    pfsm_real factor[PFSM_UNKNOWNS][PFSM_UNKNOWNS]; /* Cholesky's, with its diagonal inverted */
    pfsm_real work[PFSM_UNKNOWNS];
    pfsm_real squares; /* sum of this round's squared errors */
    pfsm_real noise; /* expected squared length of the mean error's random part */
    pfsm_real unlearnt; /* squared length of the first error */
    int is_searching;
    int phase; /* this tick's place in the repeat */
    int measured; /* ticks in this round so far */
    int next_row; /* of the factor */
    int has_last;
    int setbacks; /* of noisy or harmful rounds in a row */
} pfsm_search;

#endif
typedef struct {
    pfsm_real lessons[PFSM_LESSONS][PFSM_SENSORS]; /* two rings */
    pfsm_real corrections[PFSM_LESSONS][PFSM_SENSORS];
    pfsm_real q_filter[PFSM_Q_TAPS];
    pfsm_real shortfall[PFSM_SHORTFALL]; /* what the voltage limits have cost: memory, voltages, angles */
    pfsm_trust watch;
#if ${has.search}
    pfsm_search search;
#endif
    int now; /* this tick's row in the rings */
    int settling; /* ticks until errors are learnt */
#if ${wiring.has_intensity}
    int missed;
#endif
} pfsm_learner;

#endif
#if ${has.adaptation}
#define PFSM_BINS ${laguerre.BINS} /* frequencies at which the taps are designed */
#define PFSM_POINTS ${size.points} /* of the spectrum: each bin, and then its upper edge */
#define PFSM_FACES ${laguerre.FACES}
#define PFSM_BLOCKS ${adaptation._BLOCKS}
#define PFSM_HANKEL ${size.hankel}

/* The design of the forecast filter. One Newton step is under way, and the channels take turns. */
typedef struct {
    pfsm_real power[PFSM_SENSORS][PFSM_BINS]; /* the disturbance's */
    pfsm_real taps[PFSM_TAPS][PFSM_SENSORS]; /* the answer so far */
    pfsm_complex cancelled[PFSM_SENSORS][PFSM_BINS]; /* T for those taps */
    pfsm_real multipliers[PFSM_SENSORS][PFSM_BINS][PFSM_FACES];
    pfsm_real excess[PFSM_SENSORS]; /* the polygons are still enlarged by this share */
    pfsm_real cost; /* before this step */
    pfsm_real toeplitz[PFSM_TAPS]; /* the step's matrix is toeplitz[|k - l|] + hankel[k + l] */
    pfsm_real hankel[PFSM_HANKEL];
    pfsm_real factor[PFSM_TAPS][PFSM_TAPS]; /* its Cholesky factor */
    pfsm_real direction[PFSM_TAPS]; /* the right-hand side, and then the change in the taps */
    pfsm_complex change[PFSM_BINS]; /* in T */
    pfsm_real length; /* of the step, as far as the faces measured so far allow */
    int channel;
    int stage;
    int next; /* bin or row */
} pfsm_wiener;

typedef struct {
    pfsm_real sums[PFSM_SENSORS][PFSM_POINTS]; /* the two states of Goertzel's recursion */
    pfsm_real differences[PFSM_SENSORS][PFSM_POINTS];
    pfsm_real blocks[PFSM_BLOCKS][PFSM_SENSORS][PFSM_BINS]; /* the power in each */
    int tick; /* in this block */
    int oldest; /* block */
    int is_known; /* once a block has ended */
} pfsm_spectrum;

/* Errors are squares, summed over the sensors and over a span. */
typedef struct {
    pfsm_real total; /* in this span */
    pfsm_real usual; /* with the plan's taps, as the last trial found it */
    pfsm_real excess; /* Page's CUSUM */
    pfsm_real before_trial; /* the largest total since the CUSUM was last zero */
    pfsm_real in_trial; /* the largest that this trial has measured */
    pfsm_real next_pause; /* spans */
    int tick; /* in this span */
    int trial_spans; /* still to go */
    int paused_spans;
} pfsm_harm_watch;

typedef struct {
    pfsm_spectrum spectrum;
    pfsm_wiener wiener;
    pfsm_harm_watch watch;
} pfsm_adaptation;

#endif
#if ${wiring.has_intensity}
typedef struct {
    pfsm_real start[PFSM_SENSORS]; /* the readings when the light came back */
    int ticks_left; /* of the fade */
} pfsm_rejoining;

#endif
#if ${has.extrapolation}
#define PFSM_ORDER ${extrapolation.ORDER}
#define PFSM_ORDERS ${size.orders} /* from 0 up */
#define PFSM_CHANGES ${size.changes}

/* The forecast of one axis of the reference. Its fit is R taps = z, where R' D R is the history's covariance. */
typedef struct {
    pfsm_real value; /* the newest sample */
    pfsm_real changes[PFSM_CHANGES]; /* latest first: the forecast, and then the history */
    pfsm_real pivots[PFSM_ORDER]; /* D */
    pfsm_real factor[PFSM_ORDER][PFSM_ORDERS]; /* [R z] */
    pfsm_real usual_miss[PFSM_ORDERS]; /* squared, one tick ahead, by order */
    pfsm_real model_miss; /* mean square, without the breaks */
    pfsm_real holding_miss;
    int known; /* changes in the history since the last break; -1 before the first sample */
} pfsm_extrapolator;

#endif
struct pfsm_state {
    int fault;
    int culprit;
    int outcome;
    pfsm_real angle[PFSM_SENSORS]; /* as last seen */
    pfsm_real voltage[PFSM_ACTUATORS]; /* piezo V, as last commanded */

    pfsm_real targets[PFSM_TARGET_ROWS][PFSM_SENSORS]; /* the reference, within the angle limits */
    pfsm_guards guards;
    pfsm_mpc mpc;
#if ${has.learning}
    pfsm_learner learner;
#endif
#if ${has.adaptation}
    pfsm_adaptation adaptation;
#endif
#if ${wiring.has_intensity}
    pfsm_rejoining rejoining;
#endif
#if ${has.extrapolation}
    pfsm_extrapolator extrapolators[PFSM_SENSORS];
#endif
};
