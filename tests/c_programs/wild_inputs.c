/* Runs the self-test, and then gives the controller what broken hardware might. The rig's commands are 0 to 10 V. */
#define PFSM_SELFTEST_NO_MAIN
#include "selftest.c"

#include <float.h>
#include <stdlib.h>

enum { REFERENCES = PFSM_PREVIEW * PFSM_SENSORS };

static pfsm_real between(double low, double high) { return (pfsm_real)(low + (high - low) * rand() / RAND_MAX); }

int main(void)
{
    const pfsm_real wild[] = {NAN, INFINITY, -INFINITY, FLT_MAX, 1e29f, -1e29f, 1e19f, -1e9f, 1e3f, 1e-42f, 0, 10};
    const int kinds = sizeof wild / sizeof *wild;
    pfsm_state *state = malloc(sizeof *state);
    if (pfsm_selftest(state))
        return 10;
    for (int trial = 0; trial < 6 * kinds; trial++) {
        pfsm_real inputs[PFSM_INPUTS], reference[REFERENCES], command[PFSM_ACTUATORS];
        const int first_wild_tick = trial < 2 * kinds ? 0 : rand() % 50, in_reference = trial / kinds % 2;
        const pfsm_real value = wild[trial % kinds];
        int stopped = 0;
        pfsm_reset(state);
        for (int tick = 0; tick < 80; tick++) {
            for (int i = 0; i < PFSM_INPUTS; i++)
                inputs[i] = between(4.9, 5.1);
            for (int i = 0; i < REFERENCES; i++)
                reference[i] = between(-0.05, 0.05);
            if (tick >= first_wild_tick)
                *(in_reference ? reference + rand() % REFERENCES : inputs + rand() % PFSM_SENSORS) = value;
            const int fault = pfsm_step(state, inputs, reference, command);
            if (stopped && fault != stopped)
                return 11;
            if (tick >= first_wild_tick && !isfinite(value) && !stopped
                && (in_reference ? fault != PFSM_BAD_REFERENCE : state->outcome != PFSM_BLOCKED))
                return 12;
            for (int i = 0; i < PFSM_ACTUATORS; i++)
                if (!(command[i] >= 0 && command[i] <= 10))
                    return 13;
            stopped = fault;
        }
    }
    free(state);
    return 0;
}
