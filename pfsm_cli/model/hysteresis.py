"""The rate-independent part of the model: one operator per axis, from input u to v, in volts."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np

from pfsm_cli import limits
from pfsm_cli.arrays import Array
from pfsm_cli.files.fields import Fields
from pfsm_cli.model import hysteresis_kernels as kernels


@dataclass(frozen=True)
class NoHysteresis:
    kind: ClassVar[str] = "none"

    def row(self, low: float, high: float) -> list[float]:
        return [kernels.NONE]

    def least_slope(self, low: float, high: float) -> float:
        return 1.0


@dataclass(frozen=True)
class BoucWen:
    """The paper's asymmetric Bouc-Wen operator, Eq. 1."""

    kind: ClassVar[str] = "bouc-wen"
    alpha: float
    beta: float
    gamma: float
    delta: float
    n: float

    def largest_h(self, low: float, high: float) -> float:
        """A bound on |h| for inputs in [low, high]."""
        drive = max(abs(self.alpha + self.delta * u) for u in (low, high)) + 1e-9
        friction = self.beta - abs(self.gamma)
        return min((drive / friction) ** (1 / self.n) if friction > 0 else np.inf, drive * (high - low))

    def row(self, low: float, high: float) -> list[float]:
        """The kernels' parameters. The integration stride is half the least distance over which h relaxes."""
        largest = self.largest_h(low, high)
        stiffness = self.n * (self.beta + abs(self.gamma)) * largest ** (self.n - 1)
        stride = 0.5 / max(stiffness, 4 / (high - low))
        sizes = np.linspace(0, 1.5 * largest, kernels.POWER_STEPS + 1)
        constants = [self.alpha, self.beta, self.gamma, self.delta, stride, 1 / sizes[1]]
        return [kernels.BOUC_WEN, *constants, *(sizes**self.n).tolist()]

    def least_slope(self, low: float, high: float) -> float:
        """The least dv/du, onwards or reversing, anywhere on the major loops."""
        sweep = np.linspace(low, high, 40)
        u = np.concatenate([sweep[20:], sweep[::-1], sweep, sweep[::-1]])
        h = apply_hysteresis([self], np.array([[low, high]]), u[:1], u[:, None])[:, 0] - u
        with np.errstate(over="ignore", invalid="ignore"):
            slopes = 1 + self.alpha + self.delta * u - (self.beta + self.gamma) * np.abs(h) ** self.n
        return float(np.nan_to_num(slopes, nan=-np.inf).min())


@dataclass(frozen=True)
class Prandtl:
    """Prandtl-Ishlinskii: v = u + curvature (u - centre)² - Σ weight stop(u).

    Each stop is u less a play operator of that threshold; the curvature makes the loops asymmetric.
    """

    kind: ClassVar[str] = "prandtl"
    thresholds: tuple[float, ...]
    weights: tuple[float, ...]
    centre: float = 0.0
    curvature: float = 0.0

    def row(self, low: float, high: float) -> list[float]:
        pairs = sorted(zip(self.thresholds, self.weights, strict=True))
        return [kernels.PRANDTL, len(pairs), self.centre, self.curvature, *np.ravel(pairs)]

    def least_slope(self, low: float, high: float) -> float:
        return 1 - sum(self.weights) + min(2 * self.curvature * (u - self.centre) for u in (low, high))


Hysteresis: TypeAlias = NoHysteresis | BoucWen | Prandtl


def pack(operators: Sequence[Hysteresis], ranges: Array, start: Array) -> tuple[Array, Array]:
    """The kernels' `table`, and their `memory` at rest at input `start`. `ranges` has shape (axes, 2)."""
    rows = [operator.row(low, high) for operator, (low, high) in zip(operators, ranges, strict=True)]
    table = np.zeros((len(rows), max(2, *map(len, rows))))
    for axis, row in enumerate(rows):
        table[axis, : len(row)] = row
    memory = np.zeros_like(table)
    memory[:, 0] = start
    return table, memory


def apply_hysteresis(operators: Sequence[Hysteresis], ranges: Array, start: Array, inputs: Array) -> Array:
    """v for `inputs` of shape (samples, axes), from rest at `start`."""
    out = np.empty(inputs.shape)
    kernels.advance_series(*pack(operators, ranges, start), np.array(inputs, dtype=float, order="C"), out)
    return out


def describe_hysteresis(operator: Hysteresis) -> dict[str, Any]:
    """The mapping that `parse_hysteresis` reads."""
    return {"kind": operator.kind, **asdict(operator)}


def _parse_prandtl(fields: Fields, middle: float) -> Prandtl:
    fields.allow(["kind", "thresholds", "weights", "centre", "curvature"])
    thresholds = fields.array("thresholds", (None,))
    limits.PLAY_OPERATORS.check(len(thresholds), fields.source)
    weights = fields.array("weights", thresholds.shape)
    for key, values in (("thresholds", thresholds), ("weights", weights)):
        if (values < 0).any():
            fields.reject(key, "give no negative values")
    return Prandtl(
        tuple(thresholds.tolist()),
        tuple(weights.tolist()),
        fields.number("centre", middle),
        fields.number("curvature", 0.0),
    )


def _parse_bouc_wen(fields: Fields) -> BoucWen:
    fields.allow(["kind", "alpha", "beta", "gamma", "delta", "n"])
    beta = fields.number("beta", least=0)
    return BoucWen(
        alpha=fields.number("alpha", least=-1, most=100),
        beta=beta,
        gamma=fields.number("gamma", least=-beta),
        delta=fields.number("delta", 0.0),
        n=fields.number("n", 1.0, least=1, most=10),
    )


def parse_hysteresis(fields: Fields, low: float, high: float) -> Hysteresis:
    """An operator that is invertible for inputs in [low, high]."""
    kind = fields.text("kind", choices=[BoucWen.kind, Prandtl.kind, NoHysteresis.kind])
    if kind == NoHysteresis.kind:
        fields.allow(["kind"])
        return NoHysteresis()
    operator = _parse_bouc_wen(fields) if kind == BoucWen.kind else _parse_prandtl(fields, (low + high) / 2)
    slope = operator.least_slope(low, high)
    if not slope > 0:
        fields.reject(
            "kind", f"its slope falls to {slope:.2g} within {low:g} to {high:g} V, so it has no inverse: weaken it"
        )
    return operator
