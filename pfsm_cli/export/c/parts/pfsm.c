/* The controller that pfsm.h describes. Exported by pfsm ${version}; do not edit.
 *
 * Each section has its own tables, and uses only the sections above it. To follow a tick, start at the last one.
 * The numerical cores come first. The rest is translated from the Python loop that pfsm runs, with its comments.
 * Voltages are the piezo's, unless they are called card volts. Equations are those of Yang and Li, arXiv 2412.14511.
 */
#include "pfsm.h"

#include <math.h>

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "-ffast-math and -ffinite-math-only remove the checks for NaN; build this file without them"
#endif

#include "arithmetic.c"

#if ${has.complex_numbers}
#include "complex.c"

#endif
#if ${has.actuator}
#include "family.c"

#if ${has.bouc_wen}
#include "bouc_wen.c"

#endif
#if ${has.prandtl}
#include "prandtl.c"

#endif
#include "actuator.c"

#endif
#if ${has.qp}
#include "solvers.c"

#include "moves.c"

#endif
${kernels.code}

#include "interface.c"
