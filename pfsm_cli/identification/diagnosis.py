"""Whether a fit is poor, judged against its noise, and what the likely cause is."""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pfsm_cli.arrays import Array, axis_names
from pfsm_cli.identification.cost import SEEN, Cost, Weighting
from pfsm_cli.identification.dataset import Dataset
from pfsm_cli.identification.disturbance import Findings
from pfsm_cli.identification.excitation import FAIR_SHARE, covers_band
from pfsm_cli.identification.feedback import RICHER
from pfsm_cli.identification.normal_equations import normal_equations
from pfsm_cli.identification.scales import TRANSIENT
from pfsm_cli.identification.structure import Found
from pfsm_cli.model.notes import Cause, Diagnosis, Fit

log = logging.getLogger(__name__)

_FAIR = 0.06  # of the output's spread; the best published models of real mirrors leave about as much
_FAIR_IF_MENDABLE = 0.02  # when the cause is known, and a new record would remove it
_CLEARLY = 2  # times the rms of something else, from which a response or an error is told from that
_SEGMENTS = 6  # of the sensor's curve
_SATURATED = 0.85  # of the slope in the middle, at either end


class _Verdict(NamedTuple):
    cause: Cause
    words: str


def _share_explained(columns: Array, values: Array) -> float:
    left = values - columns @ np.linalg.lstsq(columns, values, rcond=1e-8)[0]
    return float(1 - np.sum(left**2) / (np.sum(values**2) + 1e-300))


def _saturation(simulated: Array, residual: Array) -> float:
    """If the reading levels off towards an end of its travel, the rms by which it leaves a straight line; else zero."""
    low, high = np.quantile(simulated, [0.005, 0.995])
    knots = np.linspace(low, high, _SEGMENTS + 1)
    ramps = np.clip(simulated[:, None], np.r_[-np.inf, knots[1:-1]], np.r_[knots[1:-1], np.inf])
    ramps = ramps - ramps.mean(axis=0)
    changes = np.linalg.lstsq(ramps, residual, rcond=1e-8)[0]
    slopes = 1 + changes
    if not min(slopes[0], slopes[-1]) < _SATURATED * slopes[1:-1].max():
        return 0.0
    curve = ramps @ changes
    is_most_of_it = curve.var() > 0.3 * residual.var()
    return float(curve.std()) if is_most_of_it else 0.0


def _output_leads(data: Dataset, residuals: list[Array]) -> bool:
    """Whether the residual's steps follow the inputs' later steps, far more than their earlier ones."""
    stretch, residual = max(zip(data.stretches, residuals, strict=True), key=lambda pair: pair[0].level)
    steps = np.diff(stretch.inputs, axis=0)[:50_000]
    windows = sliding_window_view(steps, 2 * TRANSIENT, axis=0)
    now = slice(TRANSIENT - 1, TRANSIENT - 1 + len(windows))
    used = stretch.used[now] & stretch.used[1:][now]
    if used.sum() < 20 * TRANSIENT * data.inputs:
        return False
    jumps = np.diff(residual, axis=0)[now][used]
    earlier = _share_explained(windows[used, :, :TRANSIENT].reshape(len(jumps), -1), jumps)
    both = _share_explained(windows[used].reshape(len(jumps), -1), jumps)
    return 1 - both < 0.6 * (1 - earlier)


def _chance_error(found: Found) -> float:
    """The mean square by which the noise and the disturbance are likely to have moved the simulated outputs.

    It is the trace of JᵀJ times the parameters' covariance, over the samples.
    """
    candidate, data = found.best, found.cost.data
    errors = found.cost.errors(candidate)
    vector, bounds = candidate.vector(), candidate.bounds()
    free = candidate.free(data) & (vector > bounds[0]) & (vector < bounds[1])
    information = normal_equations(candidate, found.cost, errors).hessian[np.ix_(free, free)] / (
        found.cost.of(errors) + 1e-300
    )
    plain = Cost(data, Weighting.by_spread(data, drifts=False), SEEN)
    # How each record began is no part of the model.
    effect = normal_equations(replace(candidate, starts=0 * candidate.starts), plain, errors).hessian
    starts = candidate.layout().starts
    effect[starts] = effect[:, starts] = 0
    effect = effect[np.ix_(free, free)]
    scale = np.sqrt(np.outer(np.diag(information), np.diag(information))) + 1e-150
    spread = np.linalg.solve(information / scale + 1e-9 * np.eye(len(scale)), effect / scale)
    return float(np.abs(np.nan_to_num(np.trace(spread)))) / (sum(map(data.count, SEEN)) * data.outputs)


class _Budget(NamedTuple):
    """Mean squares per output, in the dataset's spreads."""

    signal: Array  # what the model gives
    own: Array  # the model's error, `chance` included
    chance: float
    saturation: Array  # a part of `own`


def _budget(found: Found, residuals: list[Array], findings: Findings) -> _Budget:
    pairs = [pair for pair in zip(found.cost.data.stretches, residuals, strict=True) if pair[0].is_driven]
    left = np.vstack([(residual - stretch.drift(residual))[stretch.seen] for stretch, residual in pairs])
    simulated = np.vstack([stretch.centred(stretch.outputs - residual)[stretch.seen] for stretch, residual in pairs])
    saturation = np.array([_saturation(*columns) for columns in zip(simulated.T, left.T, strict=True)]) ** 2
    if found.cost.data.is_closed_loop:  # the inputs undo the disturbance, which looks like a loss of gain
        saturation *= 0
    chance = _chance_error(found)
    return _Budget(simulated.var(axis=0), np.maximum(findings.left, saturation) + chance, chance, saturation)


def _misfitted_record(data: Dataset, findings: Findings, fit: Fit) -> str | None:
    """A record whose error, as it is shown, is poor, and well above its noise, its disturbance and the best other's."""
    errors = np.array([record["held_out"] for record in fit["records"]] if "records" in fit else [fit["held_out"]])
    best_other = errors.min(axis=0) if len(errors) > 1 else 0
    for stretch, error in zip(data.driven, errors, strict=True):
        floor = np.sqrt(findings.noise + findings.power) / (stretch.outputs[stretch.used].std(axis=0) + 1e-100)
        if (error > np.maximum(_FAIR, _CLEARLY * np.maximum(floor, best_other))).any():
            return stretch.name
    return None


def _verdict(data: Dataset, residuals: list[Array], findings: Findings, budget: _Budget, fit: Fit) -> _Verdict | None:
    """It goes by the model's own error. A disturbance excuses more than the response only if it was seen alone."""

    def named(is_so: Array) -> str:
        return "output " + ", ".join(np.compress(is_so, axis_names(data.outputs)))

    held_out = np.array(fit["held_out"])
    is_off = held_out.max() > _FAIR or (budget.own + findings.power > _FAIR_IF_MENDABLE**2).any()
    if is_off and not data.is_closed_loop and _output_leads(data, residuals):
        return _Verdict(
            "swapped columns",
            "the output moves before the input does, so the columns are likely swapped, or the loop was closed; "
            "check which is input and which is output, or save the loop's set-point as a column called 'reference'.",
        )
    saturated = budget.saturation > _FAIR_IF_MENDABLE**2
    if saturated.any():
        return _Verdict(
            "saturation",
            f"{named(saturated)} levels off at large angles, so the sensor likely saturates; "
            "record again with a smaller amplitude, as with `gentraj excite --amp`.",
        )
    weak = budget.signal < _CLEARLY**2 * (findings.noise + budget.chance)
    unsure = budget.chance > _FAIR**2
    if data.is_closed_loop and (weak.any() or unsure or not covers_band(data.driven, FAIR_SHARE)):
        return _Verdict("closed loop", f"the loop was closed, and its reference has too little in it; {RICHER}.")
    if (weak.any() or unsure) and not findings.matters:
        return _Verdict(
            "little signal",
            f"{named(weak if weak.any() else ~weak)} has too little signal for its noise; drive it harder or for "
            "longer, and check the columns and the wiring.",
        )
    if weak.any() or unsure or (not findings.is_proven and (budget.signal < findings.power).any()):
        return _Verdict(
            "disturbance",
            "much of the output is not caused by the input; quieten the bench, or drive it harder or for longer, and "
            "check the columns.",
        )
    if (np.array(fit.get("validation", held_out)) > np.maximum(_FAIR, _CLEARLY * held_out)).any():
        return _Verdict("unknown", "the validation record shows something that the fitted ones do not; fit on both.")
    misfitted = _misfitted_record(data, findings, fit)
    if misfitted and "records" in fit:
        return _Verdict("unknown", f"{misfitted} is fitted far worse than the others; check it, or leave it out.")
    if (held_out > np.maximum(_FAIR, _CLEARLY * np.array(fit["held_out_linear"]))).any():
        return _Verdict("unknown", "a linear model does far better; try `identify --hysteresis none`.")
    if misfitted or (budget.own > np.maximum(_CLEARLY**2 * findings.noise, _FAIR**2)).any():
        return _Verdict(
            "unknown", "the noise does not explain it; look at `identify --plot`, and leave free what flags have fixed."
        )
    return None


def diagnose(found: Found, residuals: list[Array], findings: Findings, fit: Fit) -> Diagnosis:
    data = found.cost.data
    budget = _budget(found, residuals, findings)
    verdict = _verdict(data, residuals, findings, budget, fit)
    own, power, lines = budget.own, findings.power, findings.lines
    is_shaken = findings.matters and len(data.driven) < len(data.stretches)  # and that was seen at rest too
    if verdict and verdict.cause in ("swapped columns", "saturation") and not is_shaken:  # those can pass for one
        own, power, lines = np.maximum(own, power), 0 * power, []
    elif not (verdict or findings.is_proven) and (power > _FAIR**2).any():
        log.warning(
            "%.0f %% of the output is taken as a disturbance, but could be a response that the model lacks; "
            "to tell them apart, add a record of the bench at rest.",
            100 * np.sqrt(power.max()),
        )
    worst = np.sqrt(own.max())
    if not (is_shaken and verdict and verdict.cause == "saturation"):
        worst = max(worst, *fit["held_out"], *fit.get("validation", []))
    return Diagnosis(
        model_error=np.sqrt(own).tolist(),
        disturbance_rms=(np.sqrt(power) * data.spread).tolist(),
        lines_hz=[line.frequency * data.rate for line in lines],
        cause=verdict.cause if verdict else None,
        warning=f"the fit is poor ({100 * worst:.0f} % error): {verdict.words}" if verdict else None,
    )
