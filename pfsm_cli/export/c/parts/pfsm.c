/* The controller that pfsm.h describes. Exported by pfsm ${version}; do not edit.
 *
 * Each section has its own tables, and uses only the sections above it. To follow a tick, start at the last one.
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
#include "motion.c"

#include "response_guard.c"

#include "guards.c"

#include "family.c"

#if ${has.bouc_wen}
#include "bouc_wen.c"

#endif
#if ${has.prandtl}
#include "prandtl.c"

#endif
#include "actuator.c"

#include "solvers.c"

#if ${mpc.forecasts}
#include "gain_tracking.c"

#if ${has.harmonics}
#include "harmonics.c"

#endif
#include "forecast.c"

#endif
#include "law.c"

#if ${has.learning}
#include "trust.c"

#if ${has.search}
#include "secant.c"

#endif
#include "learning.c"

#endif
#if ${has.adaptation}
#include "wiener.c"

#include "adaptation.c"

#endif
#if ${wiring.has_intensity}
#include "rejoining.c"

#endif
#if ${has.extrapolation}
#include "extrapolation.c"

#endif
#include "tick.c"
