// Two controllers of different precision in one C++ program.
#include "tip/tip.h"
#include "Fine_2/Fine_2.h"

int main()
{
    static tip_state tip;
    static Fine_2_state fine;
    const tip_real tip_volts[TIP_INPUTS] = {5, 5}, tip_reference[TIP_PREVIEW * TIP_SENSORS] = {};
    const Fine_2_real fine_volts[FINE_2_INPUTS] = {5, 5}, fine_reference[FINE_2_PREVIEW * FINE_2_SENSORS] = {};
    tip_real tip_command[TIP_ACTUATORS];
    Fine_2_real fine_command[FINE_2_ACTUATORS];
    tip_reset(&tip);
    Fine_2_reset(&fine);
    return tip_step(&tip, tip_volts, tip_reference, tip_command) != TIP_OK
        || Fine_2_step(&fine, fine_volts, fine_reference, fine_command) != FINE_2_OK;
}
