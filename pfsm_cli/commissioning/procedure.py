"""The `commission` stage: check, listen, probe, excite, identify, validate and reduce."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.commissioning.bottlenecks import find_bottlenecks
from pfsm_cli.commissioning.excitation import amplification_of, design_excitation
from pfsm_cli.commissioning.linear_range import LINEAR, find_linear_range
from pfsm_cli.commissioning.probe import probe_resonances, record_rest, voltage_room
from pfsm_cli.commissioning.session import Session
from pfsm_cli.design.rig_choice import implied_rig
from pfsm_cli.devices.device import check_name
from pfsm_cli.errors import InputError, check_kinds
from pfsm_cli.files.paths import PathLike, check_output, new_path
from pfsm_cli.identification.search import identify
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.notes import Commissioning
from pfsm_cli.model.reduction import reduce_model
from pfsm_cli.model.store import save_model
from pfsm_cli.rig import Rig
from pfsm_cli.trajectories.disturbance import fitted_disturbance
from pfsm_cli.trajectories.trajectory import Trajectory

log = logging.getLogger(__name__)

_VALIDATION = 0.4  # of the excitation's length
_LEAST_ROOM = 0.02  # of the voltage range, on either side of neutral


class Models(NamedTuple):
    full: Model
    reduced: Model


def _where_finite(values: Array) -> list[float | None]:
    return [value if np.isfinite(value) else None for value in values.tolist()]


def commission_in(session: Session, name: str) -> Models:
    """All the steps, on a bench that is ready."""
    rig = session.rig
    log.info("checking the wiring.")
    wiring = session.check()
    gains = np.array([axis["on_each_sensor"] for axis in wiring["axes"]]).T / rig.half_range[:, None]

    log.info("recording the bench at rest, and probing for its resonances and its range.")
    rest = record_rest(session)
    peaks = probe_resonances(session, rest, gains)
    linear = find_linear_range(session, rest, gains, amplification_of(peaks, gains))

    excitation = design_excitation(rig, rest, peaks, linear)
    log.info("recording the excitation, and a fresh one to validate on.")
    data = session.record("data", excitation.moves(seed=0))
    fresh = session.record("validation", excitation.moves(seed=1, duration=_VALIDATION * excitation.duration))

    log.info("the mirror is parked; identifying it.")
    model = identify(
        [
            data,
            replace(
                rest.record,
                inputs=rest.record.inputs[:6000],
                outputs=rest.record.outputs[:6000],
                usable=rest.record.usable[:6000],
            ),
        ],
        validate=[fresh],
        name=name,
        progress=session.progress,
    )
    linear_range = np.sqrt(1 - LINEAR) * linear.saturation
    disturbance = rest.rms_above(model.noise / rig.half_range)
    notes = Commissioning(
        simulated=wiring["simulated"],
        folder=str(session.folder),
        rotation_deg=wiring["rotation_deg"],
        mirrored=wiring["mirrored"],
        measured_range=linear.angle.tolist(),
        linear_range=_where_finite(linear_range),
        saturation=_where_finite(linear.saturation),
        disturbance_rms=disturbance.tolist(),
        excitation_s=len(data.inputs) / rig.rate,
        bottlenecks=find_bottlenecks(model, rig, linear_range, disturbance * rig.half_range),
    )
    model = replace(model, notes=model.notes | {"commissioning": notes})
    return Models(model, reduce_model(model))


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
) -> Model:
    """From an unknown bench to its reduced model, which is saved to `output` if that is given.

    Each step's files are kept in `folder`: by default a new one in runs/. `notes["commissioning"]` of the result says
    what was found. `plant` and `disturbance` are for "sim", and `may_end_process` is as for `run`. Bad wiring raises
    CheckError, a run that stops DeviceError, and Ctrl-C KeyboardInterrupt, each once the mirror is parked.
    """
    check_kinds(rig=(rig, Rig), plant=(plant, Model), disturbance=(disturbance, Trajectory))
    rig = rig or usual_rig(plant)
    _check_request(hw, rig, plant, disturbance)
    steps = _new_folder(folder)
    if output is not None and check_output(output, force).resolve().parent == steps.resolve():
        raise InputError(f"{output}: that folder is for the steps' files; choose another name for the model.")
    disturbance = disturbance and fitted_disturbance(disturbance, rig)

    session = Session(hw, rig, steps, plant, disturbance, progress, may_end_process)
    models = commission_in(session, "mirror" if output is None else Path(output).stem)
    records = [steps / f"{name}.h5" for name in ("data", "rest", "validation")]
    save_model(models.full, steps / "identified.h5", inputs=records)
    save_model(models.reduced, steps / "reduced.h5", inputs=[steps / "identified.h5"])
    if output is not None:
        save_model(models.reduced, output, force=force, inputs=[steps / "identified.h5"])
    return models.reduced
