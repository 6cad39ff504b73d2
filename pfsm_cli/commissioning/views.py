"""The mirror as it looks at each rate: listen, probe, excite, identify and reduce."""

import logging
from dataclasses import replace
from typing import NamedTuple

from pfsm_cli.arrays import Array
from pfsm_cli.commissioning.excitation import amplification_of, design_excitation
from pfsm_cli.commissioning.experiments import Experiments
from pfsm_cli.commissioning.linear_range import find_linear_range
from pfsm_cli.commissioning.probe import Rest, probe_resonances, record_rest
from pfsm_cli.commissioning.spectra import angles_of
from pfsm_cli.identification.records import Record
from pfsm_cli.identification.search import identify
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.reduction import reduce_model

log = logging.getLogger(__name__)

_VALIDATION = 0.4  # of the excitation's length
_REST_IN_FIT = 6000  # samples; they show the noise, and more would only slow the fit down


class View(NamedTuple):
    rest: Rest
    data: Record
    full: Model
    reduced: Model
    files: list[str]


def _first_rows(record: Record, count: int) -> Record:
    assert record.usable is not None
    inputs, outputs, usable = record.inputs[:count], record.outputs[:count], record.usable[:count]
    return replace(record, inputs=inputs, outputs=outputs, usable=usable, intensity=None)


class Views:
    """The range is found once, on the `rig` that `experiments` starts with. Files of other rates are named after them.

    `gains` are the static ones of `check`.
    """

    def __init__(self, experiments: Experiments, gains: Array, name: str) -> None:
        self.experiments, self.rig = experiments, experiments.rig
        self._gains, self._name = gains, name
        self._views: dict[float, View] = {}
        log.info("recording the bench at rest, and probing for its resonances and its range.")
        rest, peaks = self._first_survey = self._survey()
        self.linear = find_linear_range(experiments, rest, gains, amplification_of(peaks, gains))

    @property
    def rates(self) -> list[float]:
        return sorted(self._views)

    def _survey(self) -> tuple[Rest, Array]:
        rest = record_rest(self.experiments)
        return rest, probe_resonances(self.experiments, rest, self._gains)

    def _measure(self, rate: float) -> View:
        experiments, is_first = self.experiments, rate == self.rig.rate
        experiments.set_rate(rate, "" if is_first else f"-{rate:g}hz")
        log.info("recording the excitation at %g Hz, and a fresh one to validate on.", rate)
        rest, peaks = self._first_survey if is_first else self._survey()
        excitation = design_excitation(experiments.rig, rest, peaks, self.linear)
        data = experiments.record("data", excitation.moves(seed=0))
        fresh = experiments.record("validation", excitation.moves(seed=1, duration=_VALIDATION * excitation.duration))

        log.info("the mirror is parked; identifying it.")
        records = [data, _first_rows(rest.record, _REST_IN_FIT)]
        full = identify(records, validate=[fresh], name=self._name, progress=experiments.progress)
        if full.disturbance is not None and len(rest.record.outputs) > _REST_IN_FIT:
            angles = angles_of(rest.record, self.rig) * self.rig.half_range
            full = replace(full, disturbance=angles - angles.mean(axis=0))
        files = [name + experiments.suffix for name in ("data", "rest", "validation")]
        return View(rest, data, full, reduce_model(full), files)

    def at(self, rate: float) -> View:
        if rate not in self._views:
            self._views[rate] = self._measure(rate)
        return self._views[rate]
