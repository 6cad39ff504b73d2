/* ==== Arithmetic, and what all sections share ==== */

typedef pfsm_real real;

enum { SENSORS = PFSM_SENSORS, ACTUATORS = PFSM_ACTUATORS, TARGET_ROWS = PFSM_TARGET_ROWS };

static const real LOWEST_VOLTAGE = ${wiring.low};
static const real HIGHEST_VOLTAGE = ${wiring.high};
static const real SLEW = ${wiring.slew}; /* V per tick */
static const real LOWEST_TARGET[SENSORS] = ${rig.angle_limits.0};
static const real HIGHEST_TARGET[SENSORS] = ${rig.angle_limits.1};
static const real TINY = ${jit.TINY}; /* keeps what decays from becoming subnormal, which is slow */

static inline real magnitude(real x) { return fabs${suffix}(x); }
static inline real root(real x) { return sqrt${suffix}(x); }
static inline real square(real x) { return x * x; }
static inline real larger(real a, real b) { return a > b ? a : b; }
static inline real smaller(real a, real b) { return a < b ? a : b; }

/* NaN stays NaN, for the guards to find. */
static inline real clamp(real value, real low, real high) { return smaller(high, larger(low, value)); }

/* out += matrix * vector, where `columns` has the matrix's `count` columns one after another.
 * Four columns at a time save most of the loads and stores of `out`. */
static inline void add_product(const real *columns, int count, int rows, const real *vector, real *out)
{
    const int grouped = count - count % 4;
    for (int j = 0; j < grouped; j += 4) {
        const real a = vector[j], b = vector[j + 1], c = vector[j + 2], d = vector[j + 3];
        const real *column = columns + j * rows;
        for (int i = 0; i < rows; i++)
            out[i] += a * column[i] + b * column[rows + i] + c * column[2 * rows + i] + d * column[3 * rows + i];
    }
    for (int j = grouped; j < count; j++) {
        const real a = vector[j];
        for (int i = 0; i < rows; i++)
            out[i] += a * columns[j * rows + i];
    }
}

/* out = matrix * vector */
static inline void multiply(const real *columns, int count, int rows, const real *vector, real *out)
{
    for (int i = 0; i < rows; i++)
        out[i] = 0;
    add_product(columns, count, rows, vector, out);
}
