/* ---- The state. Callers may read the first seven fields of pfsm_state, and should write none. ---- */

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

#if ${has.qp}
#define PFSM_LIMITS ${size.limits} /* values that the QP keeps within bounds */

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

#endif
#if ${has.complex_numbers}
typedef struct {
    pfsm_real re;
    pfsm_real im;
} pfsm_complex;

#endif
${kernels.types}
struct pfsm_state {
    int fault;
    int culprit;
    int outcome;
    pfsm_real angle[PFSM_SENSORS]; /* as last seen */
    pfsm_real voltage[PFSM_ACTUATORS]; /* piezo V, as last commanded */
    int mode;
    int cause;

    pfsm_real held[1];
#if ${has.qp}
    pfsm_qp qp;
#endif
    pfsm_hysteresis actuators[PFSM_ACTUATORS];
${kernels.members}
};
