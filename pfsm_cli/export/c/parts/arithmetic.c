/* ==== Arithmetic, and what all sections share ==== */

typedef pfsm_real real;

enum { SENSORS = PFSM_SENSORS, ACTUATORS = PFSM_ACTUATORS };

static const real LOWEST_VOLTAGE = ${voltage_range.0};
static const real HIGHEST_VOLTAGE = ${voltage_range.1};
static const real SLEW = ${rig.slew_per_tick}; /* V per tick */

static inline real magnitude(real x) { return fabs${suffix}(x); }
static inline real root(real x) { return sqrt${suffix}(x); }
static inline real square(real x) { return x * x; }
static inline real larger(real a, real b) { return a > b ? a : b; }
static inline real smaller(real a, real b) { return a < b ? a : b; }

/* NaN stays NaN, for the guards to find. */
static inline real clamp(real value, real low, real high) { return smaller(high, larger(low, value)); }

static inline int magnitude_int(int x) { return x < 0 ? -x : x; }
static inline int larger_int(int a, int b) { return a > b ? a : b; }
static inline int smaller_int(int a, int b) { return a < b ? a : b; }
static inline int modulo(int a, int b) { return a % b < 0 ? a % b + b : a % b; } /* for b > 0, as in Python */
static inline int quotient(int a, int b) { return (a - modulo(a, b)) / b; }
static inline long long larger_slot(long long a, long long b) { return a > b ? a : b; }
static inline long long smaller_slot(long long a, long long b) { return a < b ? a : b; }
static const int MOST_COUNT = 1000000000; /* a count stops here, so that the sum of two cannot overflow */
static inline int saturated(int count) { return larger_int(smaller_int(count, MOST_COUNT), -MOST_COUNT); }
static inline int held_to_count(long long n) { return (int)larger_slot(smaller_slot(n, MOST_COUNT), -MOST_COUNT); }
static inline int ticks_between(long long earlier, long long later) { return held_to_count(later - earlier); }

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
