/* The controller of one mirror, from sensor volts to command volts. Exported by pfsm ${version}; do not edit.
 *
${facts}
 *
 * It is C99 and C++, and needs only <math.h>. There is no heap, and nothing changes outside the caller's state.
 * Build and run selftest.c with your own compiler and flags before you connect a mirror.
 */
#ifndef PFSM_H
#define PFSM_H

#ifdef __cplusplus
extern "C" {
#endif

typedef ${real} pfsm_real;

#define PFSM_RATE_HZ ${rig.rate}
#define PFSM_SENSORS ${rig.sensors}
#define PFSM_ACTUATORS ${rig.actuators}
#define PFSM_INPUTS ${size.inputs} /* the sensors, and then any intensity */
#define PFSM_PREVIEW ${size.preview} /* rows of the reference that a tick reads */
#define PFSM_NEUTRAL_VOLTS ${neutral_volts} /* the command at which to start */

/* What a tick returns. After a fault, `culprit` in the state is the input, actuator or axis concerned. */
enum {
${faults}
};

/* How the last tick ended: `outcome` in the state. None of these is a fault. */
enum {
${outcomes}
};

/* What the loop is doing: `mode` in the state. None of these is a fault. */
enum {
${states}
};

/* Why it began to: `cause` in the state. `culprit` is the input or actuator concerned. */
enum {
${causes}
};

/* All that changes. Keep one for each mirror. Its fields are at the end of this file. */
typedef struct pfsm_state pfsm_state;

/* Start afresh, and clear any fault. The mirror must be at rest, with every command at PFSM_NEUTRAL_VOLTS. */
void pfsm_reset(pfsm_state *state);

/* One tick. Call it PFSM_RATE_HZ times a second, between reading the sensors and writing the commands.
 *
 *   sensor_volts   PFSM_INPUTS readings, in the card's volts
 *   reference      PFSM_PREVIEW rows of PFSM_SENSORS angles, row-major, from this tick on
 *   command_volts  gets PFSM_ACTUATORS commands, in the card's volts; they are always within the command range
 *
 * Returns PFSM_OK or a fault. A fault stays until the next reset: its own tick repeats the last command, and later
 * ticks ramp to the parking voltage. So go on calling, and writing the commands.
 */
int pfsm_step(pfsm_state *state, const pfsm_real *sensor_volts, const pfsm_real *reference, pfsm_real *command_volts);

/* Open the loop and hold the voltage, as for realignment; or with 0, close it again without a bump. */
void pfsm_hold(pfsm_state *state, int held);

/* "RAILED" for PFSM_RAILED, and so on. */
const char *pfsm_fault_name(int fault);

#include "state.h"

#ifdef __cplusplus
}
#endif

#endif
