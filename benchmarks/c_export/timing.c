/* Times the exported tick, DAQP and OSQP's generated solver: once per problem, in the recorded order. */
#include <string.h>
#include <time.h>

#include "pfsm.h"

#include "api.h"
#include "utils.h"

#include "osqp.h"
#include "workspace.h"

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return 1e9 * (double)(time.tv_sec % 100000) + (double)time.tv_nsec;
}

/* Each tick's row of `problems` gets the QP's values without limits, its lower and upper bounds, and its answer. */
void time_ours(int ticks, const double *inputs, const double *reference, double *nanoseconds, double *problems)
{
    static pfsm_state state;
    double command[PFSM_ACTUATORS];
    pfsm_reset(&state);
    for (int k = 0; k < ticks; k++) {
        const double start = now();
        pfsm_step(&state, inputs + k * PFSM_INPUTS, reference + k * PFSM_SENSORS, command);
        nanoseconds[k] = now() - start;
        const double *parts[] = {state.observed.product, state.qp.low, state.qp.high, state.qp.values};
        for (int part = 0; part < 4; part++)
            memcpy(problems + (4 * k + part) * PFSM_LIMITS, parts[part], PFSM_LIMITS * sizeof(double));
    }
}

/* `updating` is the time to take in a tick's vectors, and `solving` is that of daqp_solve alone. */
void time_daqp(int ticks, int moves, double *hessian, double *rows, double *gradients, double *lows, double *highs,
               double *updating, double *solving, double *answers)
{
    int sense[PFSM_LIMITS] = {0};
    double multipliers[PFSM_LIMITS];
    DAQPProblem qp = {moves, PFSM_LIMITS, moves, hessian, gradients, rows, highs, lows, sense, NULL, 0, 0};
    DAQPWorkspace work = {0};
    DAQPResult result = {0};
    setup_daqp(&qp, &work, NULL);
    result.lam = multipliers;
    for (int k = 0; k < ticks; k++) {
        qp.f = gradients + k * moves;
        qp.blower = lows + k * PFSM_LIMITS;
        qp.bupper = highs + k * PFSM_LIMITS;
        result.x = answers + k * moves;
        const double start = now();
        daqp_update_ldp(DAQP_UPDATE_v | DAQP_UPDATE_d, &work, &qp);
        const double updated = now();
        daqp_solve(&result, &work);
        solving[k] = now() - updated;
        updating[k] = updated - start;
    }
    free_daqp_workspace(&work);
    free_daqp_ldp(&work);
}

void time_osqp(int ticks, int moves, double tolerance, double *gradients, double *lows, double *highs, double *solving,
               double *answers)
{
    solver.settings->eps_abs = solver.settings->eps_rel = tolerance;
    for (int k = 0; k < ticks; k++) {
        osqp_update_data_vec(&solver, gradients + k * moves, lows + k * PFSM_LIMITS, highs + k * PFSM_LIMITS);
        const double start = now();
        osqp_solve(&solver);
        solving[k] = now() - start;
        memcpy(answers + k * moves, solver.solution->x, moves * sizeof(double));
    }
}
