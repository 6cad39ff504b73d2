"""The `identify` stage: delay, order and kind of hysteresis, each chosen on samples that the fit does not see."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from pfsm_cli import limits
from pfsm_cli.errors import InputError
from pfsm_cli.files.fields import Fields
from pfsm_cli.identification import quality
from pfsm_cli.identification.dataset import CHOOSE, FIT, REPORT, Dataset, check_alike, prepare
from pfsm_cli.identification.modal import Modes
from pfsm_cli.identification.nonlinearity import InputNonlinearity
from pfsm_cli.identification.realisation import find_delay, impulse_response, realise, realise_paths, weak_lags
from pfsm_cli.identification.records import Record
from pfsm_cli.identification.refinement import Candidate, mean_squares, refine
from pfsm_cli.model.hysteresis import KINDS, NoHysteresis
from pfsm_cli.model.mirror import Model
from pfsm_cli.progress import progress_bar

log = logging.getLogger(__name__)

_KINDS = list(KINDS)  # simplest first
_ORDERS = (0, 1, 2, 3, 4, 6, 8, 10, 12, 15, 20)  # per output
_WORTHWHILE = 0.97  # what a larger model must bring the held-out error down to
_EXACT = 1e-5  # an error below this is rounding
_STEPS = 25
_FEW_TONES = 8
_FASTEST_CREEP = 10  # samples
_POOR = 0.15


class _Search:
    def __init__(self, data: Dataset, structure: str, progress: Callable[[float], None]) -> None:
        self.data, self._progress, self._fits = data, progress, 0
        self._realise = realise_paths if structure == "paths" else realise

    def fit(self, candidate: Candidate) -> Candidate:
        self._fits += 1
        self._progress(1 - 0.85**self._fits)
        return refine(candidate, self.data, [FIT], _STEPS, 0.003)

    def settled(self, candidate: Candidate) -> Candidate:
        """With the dynamics alone fitted, so that a poor first guess at them does not drag the hysteresis off."""
        plain = tuple(
            replace(f, family=NoHysteresis, values=np.zeros(0), creep_times=np.zeros(0), neutral=0.0, half_swing=1.0)
            for f in candidate.fronts
        )
        data = replace(self.data, stretches=candidate.linear_part(self.data))
        return replace(candidate, modes=refine(Candidate(plain, 0, candidate.modes), data, [FIT], 6, 0.01).modes)

    def error(self, candidate: Candidate) -> float:
        residuals = candidate.residuals(self.data, [FIT])[0]
        return max(float(np.sqrt(mean_squares(self.data, residuals, [CHOOSE]).mean())), _EXACT)

    def simplest_good(self, candidates: list[Candidate]) -> Candidate:
        errors = np.array([self.error(candidate) for candidate in candidates])
        return candidates[int(np.argmax(_WORTHWHILE * errors <= np.nanmin(errors)))]

    def restarted(self, candidate: Candidate, order: int) -> Candidate:
        """With fresh dynamics of this order behind the same front ends."""
        modes = self._realise(impulse_response(candidate.linear_part(self.data), order), order)
        return self.settled(replace(candidate, modes=modes))

    def choose_order(self, best: Candidate, most: int) -> Candidate:
        orders = sorted({min(n * self.data.outputs, most) for n in _ORDERS})
        tried, stale = [], 0
        for order in orders:
            tried.append(self.fit(self.restarted(best, order)))
            errors = [self.error(each) for each in tried]
            stale = stale + 1 if errors[-1] > _WORTHWHILE * min(errors[:-1], default=np.inf) else 0
            best = min(best, tried[-1], key=self.error)
            if stale >= 2 and order >= best.modes.order:
                break
        return self.simplest_good(sorted([*tried, best], key=lambda each: each.modes.order))

    def static_fit(self, start: Candidate, delays: Sequence[int]) -> Candidate:
        """For data without dynamics, where only the fit can tell delay from hysteresis."""
        return min((self.fit(self.settled(replace(start, delay=delay))) for delay in delays), key=self.error)


def _front_ends(data: Dataset, creep: int | None) -> tuple[InputNonlinearity, ...]:
    slowest = max(data.longest_creep, 2 * _FASTEST_CREEP)
    if creep is None:
        times = np.geomspace(_FASTEST_CREEP, slowest, round(1.3 * np.log10(slowest / _FASTEST_CREEP)) + 1)
        # Over one record a far slower term is an integrator, like Eq. 40's. Periodic data cannot show one.
        times = times if data.periodic else np.r_[times, 30 * slowest]
    else:
        times = np.geomspace(_FASTEST_CREEP, slowest, 2 * creep + 1)[1::2]
    swings = np.ptp(np.vstack([stretch.inputs for stretch in data.stretches]), axis=0) / 2
    return tuple(
        InputNonlinearity(NoHysteresis, np.zeros(len(times)), times, limits_, float(neutral), float(swing))
        for limits_, neutral, swing in zip(data.input_range, data.neutral, swings, strict=True)
    )


def _switched(candidate: Candidate, kind: str) -> Candidate:
    return replace(candidate, fronts=tuple(front.with_family(KINDS[kind]) for front in candidate.fronts))


def _search(
    search: _Search, kinds: list[str], order: int | None, delay: int | None, creep: int | None, least_delay: int
) -> dict[str, Candidate]:
    """The best candidate with each of `kinds`, and without hysteresis."""
    data = search.data
    no_modes = Modes(np.zeros((0, 1 + data.inputs + data.outputs), dtype=complex), np.eye(data.outputs, data.inputs))
    plain = Candidate(_front_ends(data, creep), 0, no_modes)
    most = min(
        data.count(FIT) * data.outputs // (20 * (1 + data.inputs + data.outputs)),
        limits.ORDER.most - len(plain.fronts[0].creep_times) * data.inputs,
    )
    if order and order > 4 * most:
        raise InputError(f"--order {order} is too high for {data.count(FIT)} samples; lower it, or record longer.")
    if data.tones < _FEW_TONES:
        log.warning(
            "the input is one tone or all slow, so it shows no dynamics%s; record `pfsm gentraj excite` for those.",
            "" if order else ", and only hysteresis, creep and delay are fitted",
        )
        best = search.static_fit(_switched(plain, kinds[-1]), range(least_delay, 4) if delay is None else [delay])
        best = search.fit(replace(best, modes=weak_lags(best.modes.direct, order))) if order else best
    else:
        plain = replace(plain, delay=find_delay(plain.linear_part(data), least_delay) if delay is None else delay)
        first = min(3 * data.outputs, most) if order is None else order
        best = search.fit(_switched(search.restarted(plain, first), kinds[-1]))
        if order is None:
            best = search.choose_order(best, most)
        else:  # a fit at just this order can miss a mode; one with states to spare rarely does
            larger = search.fit(search.restarted(best, order + min(order // 3, 10)))
            pruned = search.settled(replace(larger, modes=larger.modes.strongest(order)))
            starts = [search.restarted(best, order)] + ([pruned] if pruned.modes.order == order else [])
            best = min(best, *map(search.fit, starts), key=search.error)
    others = [kind for kind in _KINDS if kind != kinds[-1] and kind in (*kinds, NoHysteresis.kind)]
    return {kind: search.fit(_switched(best, kind)) for kind in others} | {kinds[-1]: best}


def _as_model(data: Dataset, candidate: Candidate, record: Record, name: str) -> Model:
    residuals, offsets = candidate.residuals(data, [FIT, CHOOSE])
    swings = np.array([front.half_swing for front in candidate.fronts])
    noise = quality.noise_level(data, candidate, residuals)
    creep = [
        [axis, data.rate / time, weight]
        for axis, front in enumerate(candidate.fronts)
        for time, weight in zip(front.creep_times, front.creep_weights, strict=True)
        if weight > 0
    ]
    model = Model(
        name=name,
        hysteresis=tuple(front.operator() for front in candidate.fronts),
        creep=np.reshape(creep, (-1, 3)),
        dynamics=candidate.modes.state_space(1 / data.rate, swings, data.spread),
        delay=candidate.delay / data.rate,
        input_range=data.input_range,
        neutral=data.neutral,
        rest=offsets.mean(axis=0) * data.spread,
        output_units=data.output_units,
        noise=noise,
        sensor_offset=np.zeros(data.outputs),
        rig=record.rig,
    )
    return replace(model, uncertainty=quality.uncertainty(data, candidate, residuals, noise, model))


def _held_out(data: Dataset, candidate: Candidate) -> list[float]:
    errors: list[float] = np.sqrt(mean_squares(data, candidate.residuals(data, [FIT, CHOOSE])[0], [REPORT])).tolist()
    return errors


def identify(
    records: Record | Sequence[Record],
    *,
    order: int | None = None,
    hysteresis: str = "auto",
    structure: str = "state-space",
    delay: int | None = None,
    creep: int | None = None,
    period: int | None = None,
    validate: Sequence[Record] = (),
    name: str | None = None,
    progress: bool = False,
) -> Model:
    """Fit a stable, invertible, discrete Hammerstein model. What is left as None is found from the data.

    `order` is the states in all, `creep` the terms per input among them (none if only `order` is given), and
    `delay` and `period` are in samples. `notes["fit"]` of the result has the errors on unseen data.
    """
    records = [records] if isinstance(records, Record) else list(records)
    given = {"order": order, "hysteresis": hysteresis, "structure": structure, "delay": delay, "creep": creep}
    fields = Fields({**given, "period": period, "records": records}, "identify", None)
    fields.items("records")
    order = fields.integer("order", None, most=limits.ORDER.most)
    delay = fields.integer("delay", None, most=limits.DELAY.most)
    creep = fields.integer("creep", None if order is None else 0, most=12)
    period = fields.integer("period", None, least=2)
    kinds = _KINDS if fields.text("hysteresis", choices=["auto", *_KINDS]) == "auto" else [hysteresis]
    fields.text("structure", choices=["state-space", "paths"])
    check_alike([*records, *validate])
    data = prepare(records, period)
    if order is not None and (order := order - creep * data.inputs) < 0:
        fields.reject("order", f"it counts the {creep * data.inputs} states of creep too: raise it")

    # One thread is as quick at these sizes, and gives the same model on every machine.
    with threadpool_limits(1), progress_bar("fitting", progress) as show, np.errstate(over="ignore", invalid="ignore"):
        search = _Search(data, structure, show)
        found = _search(search, kinds, order, delay, creep, least_delay=1 if records[0].rig else 0)
        chosen = search.simplest_good([found[kind] for kind in kinds])
        best = refine(chosen, data, [FIT, CHOOSE], 60, 0.0005)
        is_linear = chosen is found[NoHysteresis.kind]
        linear = best if is_linear else refine(found[NoHysteresis.kind], data, [FIT, CHOOSE], 10, 0.003)
        model, linear_model = (
            _as_model(data, each, records[0], name or Path(records[0].name).stem) for each in (best, linear)
        )
        fit: dict[str, Any] = {"held_out": _held_out(data, best), "held_out_linear": _held_out(data, linear)}
    for key, each in (("validation", model), ("validation_linear", linear_model)) if validate else ():
        fit[key] = np.mean([quality.validation_error(each, record, period) for record in validate], axis=0).tolist()
    if (worst := max(fit["held_out"] + fit.get("validation", []))) > _POOR:
        log.warning(
            "the fit is poor (%.0f %% error); check the columns and the wiring, and look at --plot.", 100 * worst
        )
    return replace(model, notes={"fit": fit})
