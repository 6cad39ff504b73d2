/* ==== Hysteresis: each actuator's voltage u gives a v, on which the linear model acts (Eq. 5) ==== */

/* What an inverse is asked for: this v, or the nearest with u between `low` and `high` */
typedef struct {
    real v;
    real low;
    real high;
} voltage_goal;

enum { NO_HYSTERESIS = ${family.none}, BOUC_WEN = ${family.bouc_wen}, PRANDTL = ${family.prandtl} };
static const int FAMILY[ACTUATORS] = ${actuator.table.family};
