/* Checks that pfsm.c, as your compiler builds it, gives the commands of the Python loop that it was exported from.
 *
 *     cc -O2 pfsm.c selftest.c -lm -o selftest && ./selftest
 *
 * It replays readings that were recorded on a simulated mirror, and needs no hardware. The exit status is 0 if all
 * agree. On a target without printf, define PFSM_SELFTEST_NO_MAIN, and call pfsm_selftest() from your own program.
 */
#include "pfsm.h"

#include <math.h>
#ifndef PFSM_SELFTEST_NO_MAIN
#include <stdio.h>
#endif

enum { AHEAD = PFSM_PREVIEW - 1 }; /* rows of a reference after its last tick */

static const pfsm_real TOLERANCE = ${tolerance}; /* card V */

/* A small sine */
enum { FREE_TICKS = ${free.ticks} };
static const pfsm_real FREE_READINGS[FREE_TICKS * PFSM_INPUTS] = ${free.inputs.flat};
static const pfsm_real FREE_REFERENCE[(FREE_TICKS + AHEAD) * PFSM_SENSORS] = ${free.reference.flat};
static const pfsm_real FREE_COMMANDS[FREE_TICKS * PFSM_ACTUATORS] = ${free.commands.flat};

/* Steps from end to end of the range */
enum { SATURATED_TICKS = ${saturated.ticks} };
static const pfsm_real SATURATED_READINGS[SATURATED_TICKS * PFSM_INPUTS] = ${saturated.inputs.flat};
static const pfsm_real SATURATED_REFERENCE[(SATURATED_TICKS + AHEAD) * PFSM_SENSORS] = ${saturated.reference.flat};
static const pfsm_real SATURATED_COMMANDS[SATURATED_TICKS * PFSM_ACTUATORS] = ${saturated.commands.flat};

/* The number of ticks that give a fault or a wrong command */
static int replay(pfsm_state *state, int ticks, const pfsm_real *readings, const pfsm_real *reference,
                  const pfsm_real *commands)
{
    int failures = 0;
    pfsm_reset(state);
    for (int tick = 0; tick < ticks; tick++) {
        pfsm_real command[PFSM_ACTUATORS];
        int wrong = pfsm_step(state, readings + tick * PFSM_INPUTS, reference + tick * PFSM_SENSORS, command);
        for (int actuator = 0; actuator < PFSM_ACTUATORS; actuator++) {
            const pfsm_real error = command[actuator] - commands[tick * PFSM_ACTUATORS + actuator];
            wrong |= !(-TOLERANCE <= error && error <= TOLERANCE);
        }
        failures += wrong != 0;
    }
    return failures;
}

static int misses_nan(pfsm_state *state)
{
    pfsm_real readings[PFSM_INPUTS], command[PFSM_ACTUATORS];
    for (int input = 0; input < PFSM_INPUTS; input++)
        readings[input] = (pfsm_real)NAN;
    pfsm_reset(state);
    return pfsm_step(state, readings, FREE_REFERENCE, command) != PFSM_OK || state->cause != PFSM_NOT_A_NUMBER;
}

/* Returns the number of ticks that failed. It uses `state` as work space, so reset that afterwards. */
int pfsm_selftest(pfsm_state *state);
int pfsm_selftest(pfsm_state *state)
{
    int failures = replay(state, FREE_TICKS, FREE_READINGS, FREE_REFERENCE, FREE_COMMANDS);
    failures += replay(state, SATURATED_TICKS, SATURATED_READINGS, SATURATED_REFERENCE, SATURATED_COMMANDS);
    return failures + misses_nan(state);
}

#ifndef PFSM_SELFTEST_NO_MAIN
int main(void)
{
    static pfsm_state state;
    const int failures = pfsm_selftest(&state), ticks = FREE_TICKS + SATURATED_TICKS + 1;
    if (failures)
        printf("FAILED: %d of %d ticks differ from the Python loop's\n", failures, ticks);
    else
        printf("passed: all %d ticks agree with the Python loop's\n", ticks);
    return failures != 0;
}
#endif
