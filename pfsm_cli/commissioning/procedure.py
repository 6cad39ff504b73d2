"""The `commission` stage: check the bench, measure the mirror past its aliases, and model it at the loop's rate."""

import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pfsm_cli import maxima
from pfsm_cli.arrays import Array
from pfsm_cli.commissioning.bottlenecks import find_bottlenecks
from pfsm_cli.commissioning.experiments import Experiments, StepStopped
from pfsm_cli.commissioning.linear_range import LINEAR
from pfsm_cli.commissioning.probe import voltage_room
from pfsm_cli.commissioning.rates import (
    Held,
    best_rate,
    cut_to_held,
    fastest_on_the_clock,
    figures_at,
    highest_sought,
    revealing_rates,
    worth_trying,
)
from pfsm_cli.commissioning.unaliasing import unalias
from pfsm_cli.commissioning.views import View, Views
from pfsm_cli.design.rig_choice import implied_rig
from pfsm_cli.devices.device import check_name
from pfsm_cli.errors import InputError, check_kinds
from pfsm_cli.files.fields import Fields
from pfsm_cli.files.paths import PathLike, check_output, new_path
from pfsm_cli.model.mirror import Continuous, Model
from pfsm_cli.model.notes import Commissioning
from pfsm_cli.model.piezo_range import within_stated_range
from pfsm_cli.model.store import save_model
from pfsm_cli.rig import Rig
from pfsm_cli.trajectories.disturbance import fitted_disturbance
from pfsm_cli.trajectories.trajectory import Trajectory

log = logging.getLogger(__name__)

AUTO = "auto"
_LEAST_ROOM = 0.02  # of the voltage range, on either side of neutral


class Commissioned(NamedTuple):
    full: Model
    reduced: Model
    records: list[str]  # the names of the runs that `full` was fitted to and validated on


def _where_finite(values: Array) -> list[float | None]:
    return [value if np.isfinite(value) else None for value in values.tolist()]


def _held_rates(experiments: Experiments, chooses: bool) -> tuple[Held, dict[str, Any]]:
    """And the findings of the check. If the rate is to be chosen, the experiments go on at one that is held."""
    rig = experiments.rig
    wanted = worth_trying(rig, chooses)
    kept = experiments.nearest_rates([rig.rate, *wanted.loop, *wanted.second])
    if kept and chooses:
        experiments.set_rate(kept[0])
    wiring = experiments.check(timing=kept is None)
    if kept:
        return Held(sorted(set(kept[: -len(wanted.second)])), kept[-len(wanted.second) :]), wiring
    fastest = max(fastest_on_the_clock(wiring, rig), wanted.loop[0])
    held = Held(*([rate for rate in rates if rate <= fastest] for rates in wanted))
    if chooses:
        experiments.set_rate(min(rig.rate, held.loop[-1]))
    return held._replace(second=wanted.second), wiring


def _past_the_aliases(views: Views, held: Held) -> list[Model]:
    """Reduced models at the rates that show the true resonances; none if there are no such, or a run at one stops."""
    fastest = max(*held.loop, views.rig.rate)
    try:
        return [views.at(rate).reduced for rate in revealing_rates(held, views.rig, fastest)]
    except StepStopped as error:
        if views.experiments.rig.rate == views.rig.rate:
            raise
        log.warning("%s Going on without that rate.", error)
        return []


def _unaliased(models: list[Model], rig: Rig) -> Continuous | None:
    return unalias(models, highest_sought(rig, max(model.rate or 0 for model in models)))


def _chooser(revealing: list[Model], rig: Rig) -> Callable[[list[float]], float]:
    """From the rates that may be had to the one for the loop."""
    if revealing and (continuous := _unaliased(revealing, rig)):
        return lambda rates: best_rate(revealing[0], continuous, rates)["rate_hz"]
    log.warning("the true resonances could not be measured, so the rate is not raised from %g Hz.", rig.rate)
    return lambda rates: min(rig.rate, max(rates))


def _notes(views: Views, view: View, wiring: dict[str, Any], model: Model) -> Commissioning:
    rig, linear = views.rig.at_rate(view.data.rate), views.linear
    if model.notes["diagnosis"]["cause"] == "intensity":  # a dimmer beam has a lower slope too
        linear = linear._replace(saturation=np.full(rig.sensors, np.inf))
    linear_range = np.sqrt(1 - LINEAR) * linear.saturation
    disturbance = view.rest.rms_above(model.noise / rig.half_range)
    return Commissioning(
        simulated=wiring["simulated"],
        folder=str(views.experiments.folder),
        rotation_deg=wiring["rotation_deg"],
        mirrored=wiring["mirrored"],
        measured_range=linear.angle.tolist(),
        linear_range=_where_finite(linear_range),
        saturation=_where_finite(linear.saturation),
        disturbance_rms=disturbance.tolist(),
        excitation_s=len(view.data.inputs) / rig.rate,
        bottlenecks=find_bottlenecks(model, rig, linear_range, disturbance * rig.half_range),
        measured_at_hz=views.rates,
    )


def commission_in(experiments: Experiments, name: str, chooses_rate: bool = False) -> Commissioned:
    """All the steps, on a bench that is ready."""
    log.info("checking the wiring.")
    held, wiring = _held_rates(experiments, chooses_rate)
    rate = experiments.rig.rate
    gains = np.array([axis["on_each_sensor"] for axis in wiring["axes"]]).T / experiments.rig.half_range[:, None]
    views = Views(experiments, gains, name)
    if not chooses_rate:
        views.at(rate)  # first, since nothing else is of use if this one fails

    revealing = _past_the_aliases(views, held)
    loop_rates = held.loop
    if chooses_rate:
        choose = _chooser(revealing, views.rig)
        if "missed_share" in wiring:  # the PC must keep up with a clock
            loop_rates = cut_to_held(loop_rates, choose, experiments.missed_at)
        rate = choose(loop_rates)
    view = views.at(rate)
    others = [model for model in revealing if model.rate != view.reduced.rate]
    continuous = _unaliased([view.reduced, *others], views.rig) if revealing else None

    full = replace(view.full, continuous=continuous)
    notes = _notes(views, view, wiring, full)
    if continuous:
        notes["best_rate"] = best_rate(full, continuous, [*loop_rates, rate])
        notes["this_rate"] = figures_at(full, continuous, rate, notes["best_rate"]["sine_hz"])
    full = replace(full, notes=full.notes | {"commissioning": notes})
    reduced = replace(view.reduced, continuous=continuous, notes=view.reduced.notes | full.notes)
    return Commissioned(full, reduced, view.files)


def usual_rig(plant: Model | None) -> Rig:
    """When none is given: the one that suits the simulated mirror, or else the paper's."""
    return implied_rig(plant) if plant else Rig()


def _check_request(hw: str, rig: Rig, plant: Model | None, disturbance: Trajectory | None) -> None:
    check_name(hw)
    if hw != "sim" and (plant or disturbance):
        flag = "--plant" if plant else "--disturbance"
        raise InputError(f"{flag} is for the simulator; leave it out with --hw {hw}.")
    if hw != "sim" and rig.placeholder:
        raise InputError("this rig's wiring is made up; give the real one with --rig.")
    if voltage_room(rig) < _LEAST_ROOM * np.ptp(rig.voltage_range):
        raise InputError("the rig's 'command.neutral' is at an end of its range; set it near the middle.")


def _new_folder(folder: PathLike | None) -> Path:
    """Checked, but not yet made."""
    path = Path(folder) if folder else new_path("runs", "commission", "")
    if not path.exists():
        return check_output(path)
    if not path.is_dir() or any(path.iterdir()):
        raise InputError(f"{path}: this is not an empty folder; give --folder a new name.")
    return check_output(path / "check.json").parent


def commission(
    hw: str,
    output: PathLike | None = None,
    *,
    rig: Rig | None = None,
    folder: PathLike | None = None,
    plant: Model | None = None,
    disturbance: Trajectory | None = None,
    force: bool = False,
    progress: bool = False,
    may_end_process: bool = False,
    rate: float | str | None = None,
) -> Model:
    """From an unknown bench to its reduced model, which is saved to `output` if that is given.

    `rate` is the loop's in Hz, in place of the rig's, or "auto" to choose the one that suits the bench.
    Each step's files are kept in `folder`: by default a new one in runs/. `notes["commissioning"]` of the result says
    what was found. `plant` and `disturbance` are for "sim", and `may_end_process` is as for `run`. Bad wiring raises
    CheckError, a run that stops DeviceError, and Ctrl-C KeyboardInterrupt, each once the mirror is parked.
    """
    check_kinds(rig=(rig, Rig), plant=(plant, Model), disturbance=(disturbance, Trajectory))
    rig = within_stated_range(rig or usual_rig(plant))
    if rate not in (None, AUTO):
        rig = rig.at_rate(Fields({"rate": rate}, "commission", None).number("rate", least=1, most=maxima.RATE.most))
        maxima.DELAY.check(rig.latency * rig.rate, "the rig's 'latency'")
    _check_request(hw, rig, plant, disturbance)
    steps = _new_folder(folder)
    if output is not None and check_output(output, force).resolve().parent == steps.resolve():
        raise InputError(f"{output}: that folder is for the steps' files; choose another name for the model.")
    disturbance = disturbance and fitted_disturbance(disturbance, rig)

    experiments = Experiments(hw, rig, steps, plant, disturbance, progress, may_end_process)
    models = commission_in(experiments, "mirror" if output is None else Path(output).stem, rate == AUTO)
    records = [steps / f"{name}.h5" for name in models.records]
    save_model(models.full, steps / "identified.h5", inputs=records)
    save_model(models.reduced, steps / "reduced.h5", inputs=[steps / "identified.h5"])
    if output is not None:
        save_model(models.reduced, output, force=force, inputs=[steps / "identified.h5"])
    return models.reduced
