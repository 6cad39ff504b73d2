"""Fewer states for the same response over a band. Nothing here looks at DC, where Eq. 40 is meaningless."""

import logging
from dataclasses import replace

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.errors import InputError, check_kinds
from pfsm_cli.files.fields import Fields
from pfsm_cli.model.levels import LevelDependence, projected_slope
from pfsm_cli.model.linear import StateSpace, norms
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.modes import RESONANT, balance, damping, join_modes, natural_frequency, split_modes
from pfsm_cli.model.notes import Reduction, ReductionStep
from pfsm_cli.rig import Rig

log = logging.getLogger(__name__)

TOLERANCE = 0.005  # of the gain, that cancelling may cost at any frequency
_WARN_ABOVE = 0.1  # of the gain
_POINTS = 150
_GAIN_FLOOR = 0.1  # of the median gain: errors in a notch or far down the roll-off are judged against this


class _Judge:
    """Relative error over the band and at each resonance above it, since the hold excites those too."""

    def __init__(self, system: StateSpace, band: tuple[float, float]) -> None:
        peaks = [natural_frequency(part) for part in split_modes(system) if damping(part) < RESONANT]
        self.frequencies = np.r_[np.geomspace(*band, _POINTS), [f for f in peaks if f > band[0]]]
        self.target = system.response(self.frequencies)
        gains = norms(self.target)
        self.scale = np.maximum(gains, max(_GAIN_FLOOR * np.median(gains), 1e-300))

    def gaps(self, system: StateSpace, states: Array | None = None) -> Array:
        """`states` is the system's state response, if that is at hand."""
        states = system.state_response(self.frequencies) if states is None else states
        return norms(system.c @ states + system.d - self.target)

    def error(self, system: StateSpace, states: Array | None = None) -> float:
        return float((self.gaps(system, states) / self.scale).max())

    def refit(self, system: StateSpace, states: Array) -> StateSpace:
        """The same poles with the best c and d. Paths that were not wired stay so, and keep Eq. 4's form."""
        c, d = system.c.copy(), system.d.copy()
        direct = np.broadcast_to(np.eye(system.inputs), (len(states), system.inputs, system.inputs))
        basis = np.concatenate([states, direct], axis=1) / self.scale[:, None, None]
        for output in range(system.outputs):
            row = np.r_[c[output], d[output]]
            wired = row != 0
            columns = basis[:, wired].transpose(0, 2, 1).reshape(len(states) * system.inputs, -1)
            gap = (self.target[:, output] / self.scale[:, None]).ravel() - columns @ row[wired]
            sizes = np.linalg.norm(columns, axis=0) + 1e-300
            stacked = np.vstack([columns.real, columns.imag]) / sizes
            row[wired] += np.linalg.lstsq(stacked, np.r_[gap.real, gap.imag], rcond=1e-4)[0] / sizes
            c[output], d[output] = row[: system.order], row[system.order :]
        return replace(system, c=c, d=d)


def without_slow_modes(system: StateSpace, below: float) -> StateSpace:
    """Less the real modes slower than `below` Hz, unless they are the response itself, as in an integrator."""
    parts = split_modes(system)
    fast = join_modes([p for p in parts if natural_frequency(p) >= below or damping(p) < RESONANT], system)
    probe = np.array([10 * below])
    lost = norms(system.response(probe) - fast.response(probe))
    return fast if lost < 0.2 * norms(system.response(probe)) else join_modes(parts, system)


def _cancel(system: StateSpace, judge: _Judge, tolerance: float) -> StateSpace:
    """Drop modes one by one, weakest first. A pole with a zero beside it is a mode with a small residue."""
    parts = split_modes(system)
    responses = [part.state_response(judge.frequencies) for part in parts]
    weights = [(norms(part.c @ states) / judge.scale).max() for part, states in zip(parts, responses, strict=True)]
    kept, best, nothing = list(range(len(parts))), system, np.zeros((len(judge.frequencies), 0, system.inputs))
    for candidate in np.argsort(weights):
        others = [i for i in kept if i != candidate]
        trial = join_modes([parts[i] for i in others], system)
        states = np.concatenate([nothing, *(responses[i] for i in others)], axis=1)
        if system.period is not None and system.d.any():
            trial = replace(trial, d=trial.d + 1e-300)  # any direct term may take up a dropped mode's share
        trial = judge.refit(trial, states)
        if judge.error(trial, states) <= tolerance:
            kept, best = others, trial
    return best


def _truncate(system: StateSpace, judge: _Judge, order: int | None, bound: float | None) -> StateSpace:
    """Balanced truncation, to `order` states or to the fewest that stay within `bound`."""
    if order is not None and system.order <= order:
        return system
    if any(damping(part) <= 0 or natural_frequency(part) < 1e-6 for part in split_modes(system)):
        raise InputError("a model with an integrator has no balanced form; give `reduce` no --order or --max-error.")
    balanced = balance(system)
    most = min(balanced.order, system.order - 1)
    for count in range(most + 1) if order is None else range(min(order, most), -1, -1):
        trial = balanced.keep(np.arange(count))
        if trial.is_stable():
            trial = judge.refit(trial, trial.state_response(judge.frequencies))
            if order is not None or judge.error(trial) <= (bound or 0):
                return trial
    return system


def _with_added_error(uncertainty: Array, judge: _Judge, gaps: Array) -> Array:
    if not len(uncertainty):
        return uncertainty
    added = np.interp(uncertainty[:, 0], judge.frequencies[:_POINTS], gaps[:_POINTS])
    return np.column_stack([uncertainty[:, 0], np.hypot(uncertainty[:, 1], added)])


def _carried_over(before: Model, dynamics: StateSpace, frequencies: Array) -> LevelDependence | None:
    """The level dependence of `before`, for the reduced `dynamics` that stand for its whole linear part."""
    levels = before.level_dependence
    if levels is None:
        return None
    middle, high = before.linear(), before.at_level(levels.high).linear()
    carried = replace(levels, slope=projected_slope(middle, high, dynamics, frequencies))
    if all(carried.moved(dynamics, position).is_stable() for position in (-1, 1)):
        return carried
    return replace(carried, slope=replace(carried.slope, a=0 * dynamics.a))  # the error at the ends will show this


def reduce_model(
    model: Model,
    *,
    band: tuple[float, float] | None = None,
    tolerance: float = TOLERANCE,
    order: int | None = None,
    max_error: float | None = None,
    keep_creep: bool = False,
) -> Model:
    """Drop creep, cancel pole-zero pairs, then truncate if `order` or `max_error` asks for it.

    `band` is in Hz: by default from 10 Hz, or 1/200 of a loop rate under 2 kHz, to half the rate. Errors are the worst
    over it, as a share of the gain. `notes["reduction"]` of the result lists the order and the error after each step.
    """
    check_kinds(model=(model, Model))
    rate = model.rate or Rig.rate
    given = {"band": band, "tolerance": tolerance, "order": order, "max-error": max_error}
    fields = Fields(given, "reduce", None)
    low, high = fields.interval("band", (min(rate, Rig.rate) / 200, rate / 2))
    if low <= 0 or (model.rate and high > rate / 2):
        fields.reject("band", f"stay above 0 and, for a sampled model, at or below {rate / 2:g} Hz")
    tolerance = fields.number("tolerance", least=0, most=1)
    order, max_error = fields.integer("order", None), fields.number("max-error", None, above=0, most=1)
    if order is not None and max_error is not None:
        fields.reject("max-error", "give either this or 'order'")

    scale = model.output_scale()  # so that an output in small units is not outweighed
    model = model.with_outputs_scaled(1 / scale)
    whole = _Judge(model.linear(), (low, high))
    steps = [ReductionStep(step="full", order=model.order, error=0.0)]
    # Creep that is fast enough to show in the band is dynamics, and is kept or cancelled as such.
    slow = keep_creep | (model.creep[:, 1] < 2 * np.pi * low / 10)
    creep = model.creep if keep_creep else model.creep[:0]
    without_slow_creep = replace(model, creep=model.creep[~slow])

    def note(step: str, dynamics: StateSpace) -> None:
        system = replace(model, creep=creep, dynamics=dynamics).linear()
        steps.append(ReductionStep(step=step, order=system.order, error=whole.error(system)))

    system = without_slow_creep.linear()
    if not keep_creep:
        note("without creep", system)
    judge = _Judge(system, (low, high))
    system = _cancel(system, judge, min(tolerance, max_error or 1))
    note("pairs cancelled", system)
    if order is not None or max_error is not None:
        room = None if order is None else max(order - len(creep), 0)
        spent = 0.0 if keep_creep else steps[1]["error"]
        bound = max_error and max(max_error - spent, 0)
        system = _truncate(without_slow_modes(system, low / 10), judge, room, bound)
        note("balanced", system)
    levels = _carried_over(without_slow_creep, system, judge.frequencies)
    reduced = replace(model, creep=creep, dynamics=system, level_dependence=levels)

    gaps = whole.gaps(reduced.linear())
    for before, after in zip(model.at_extreme_levels(), reduced.at_extreme_levels(), strict=True):
        gaps = np.maximum(
            gaps, norms(after.linear().response(whole.frequencies) - before.linear().response(whole.frequencies))
        )
    if levels:
        steps.append(ReductionStep(step="at any level", order=reduced.order, error=float((gaps / whole.scale).max())))
    if steps[-1]["error"] > (max_error or _WARN_ABOVE):
        log.warning("the reduced model is off by up to %.1f %% in the band.", 100 * steps[-1]["error"])
    return replace(
        reduced.with_outputs_scaled(scale),
        uncertainty=_with_added_error(model.uncertainty, whole, gaps),
        notes={**model.notes, "reduction": Reduction(band_hz=[low, high], steps=steps)},
    )
