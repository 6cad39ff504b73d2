/* What library.py calls. */
#include "pfsm.h"

const int sizes[] = {sizeof(pfsm_state), sizeof(pfsm_real), PFSM_ACTUATORS, PFSM_PREVIEW};

void replay(pfsm_state *state, int ticks, const pfsm_real *inputs, const pfsm_real *reference, pfsm_real *commands,
            int *faults, int *outcomes, int *modes)
{
    for (int k = 0; k < ticks; k++) {
        faults[k] = pfsm_step(state, inputs + k * PFSM_INPUTS, reference + k * PFSM_SENSORS,
                              commands + k * PFSM_ACTUATORS);
        outcomes[k] = state->outcome;
        modes[k] = state->mode;
    }
}
