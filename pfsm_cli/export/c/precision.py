"""The two kinds of `pfsm_real`, and all that differs between them."""

import math
from typing import Any, NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.controllers.mpc import solvers

_ROUNDINGS = 8  # a result within this many times the precision is taken for rounding
_LONG_SUM_ROUNDINGS = 100  # the same, after a long sum or a factorisation


class Precision(NamedTuple):
    name: str  # in C
    suffix: str  # of literals, and of the functions in <math.h>
    kind: Any  # in NumPy
    simulated_bits: int  # of mantissa, to which a simulation rounds
    agreement: float  # of the command range, within which the self-test wants the Python loop's commands

    @property
    def size(self) -> int:
        """Bytes."""
        return np.dtype(self.kind).itemsize

    @property
    def rounding(self) -> float:
        """Relative."""
        return _ROUNDINGS * float(np.finfo(self.kind).eps)

    @property
    def loading(self) -> float:
        """Share of its diagonal that keeps the pivots of a nearly singular matrix positive."""
        return _LONG_SUM_ROUNDINGS * float(np.finfo(self.kind).eps)

    @property
    def qp_tolerance(self) -> float:
        return max(solvers.TOLERANCE, self.rounding)

    def literal(self, value: float) -> str:
        """The shortest that gives this value. A subnormal one would be slow, and is zero."""
        limits = np.finfo(self.kind)
        if math.isnan(value):
            return "(real)NAN"
        if abs(value) > float(limits.max):
            return f"{'-' if value < 0 else ''}(real)INFINITY"
        return "0" if abs(value) < float(limits.tiny) else f"{self.kind(value)!s}{self.suffix}"

    def rounded(self, values: Array) -> Array:
        mantissa, exponent = np.frexp(values)
        return np.ldexp(np.rint(math.ldexp(1, self.simulated_bits) * mantissa), exponent - self.simulated_bits)

    def soften(self, problem: solvers.Problem) -> None:
        """A soft limit's pivot can be as small as its softness, so raise any softness that rounding would swamp."""
        diagonal = np.diag(problem.gram)
        extra = np.where(problem.softness > 0, np.maximum(self.loading * diagonal - problem.softness, 0), 0)
        problem.gram[:] += np.diag(extra)


# Python works in double too, so there a simulation drops a few bits to stand for another order of operations.
DOUBLE = Precision("double", "", np.float64, simulated_bits=50, agreement=1e-8)
SINGLE = Precision("float", "f", np.float32, simulated_bits=24, agreement=1e-3)
