"""The bench during commissioning: each experiment is an ordinary run, and its files are kept in one folder."""

import copy
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.devices.device import CARDS, nearest_rates
from pfsm_cli.errors import CheckError, DeviceError
from pfsm_cli.files.artifact import to_json
from pfsm_cli.files.paths import write_text
from pfsm_cli.identification.records import Record, load_record
from pfsm_cli.model.mirror import Model
from pfsm_cli.model.sampling import serves_any_rate
from pfsm_cli.rig import Rig
from pfsm_cli.runs.run import load_run
from pfsm_cli.runtime.checkup.examination import check_bench
from pfsm_cli.runtime.driving.driven_device import opened_alone
from pfsm_cli.runtime.simulating.simulation import usual_plant
from pfsm_cli.runtime.stage import run
from pfsm_cli.runtime.stopping import Ending
from pfsm_cli.trajectories.disturbance import continued
from pfsm_cli.trajectories.store import save_trajectory
from pfsm_cli.trajectories.trajectory import Trajectory

log = logging.getLogger(__name__)

_TRIAL = 3.0  # s at a rate that is to be chosen


class StepStopped(DeviceError):
    """An experiment did not finish, and the mirror is parked."""


class Experiments:
    """The mirror is parked between experiments. One that does not complete raises an error."""

    def __init__(
        self,
        hw: str,
        rig: Rig,
        folder: Path,
        plant: Model | None = None,
        disturbance: Trajectory | None = None,
        progress: bool = False,
        may_end_process: bool = False,
    ) -> None:
        self.hw, self.rig, self.folder = hw, rig, folder
        self.plant, self.disturbance = plant, disturbance
        self.progress, self.may_end_process = progress, may_end_process
        self.suffix = ""  # of each file's name
        self.runs = 0
        self.seconds = 0.0  # of the runs, without their ramps

    def set_rate(self, rate: float, suffix: str = "") -> None:
        """For the experiments that follow."""
        self.rig, self.suffix = self.rig.at_rate(rate), suffix

    def nearest_rates(self, wanted: list[float]) -> list[float] | None:
        """What a device that keeps its own time would keep for each. None if the PC must keep up with the clock."""
        if self.hw in CARDS:
            return None
        if self.hw != "sim":
            with opened_alone(self.hw, self.rig, any_rate=True) as device:
                return nearest_rates(device, self.hw, self.rig, wanted)
        plant = self.plant or usual_plant(None, self.rig)
        return wanted if serves_any_rate(plant) else [plant.rate or self.rig.rate] * len(wanted)

    def check(self, timing: bool) -> dict[str, Any]:
        """What `pfsm check` finds."""
        ending, found = check_bench(self.hw, self.rig, self.plant, timing=timing)
        self._insist_on(ending, "the check of the wiring")
        self.folder.mkdir(parents=True, exist_ok=True)
        write_text(self.folder / "check.json", to_json(found, indent=1))
        for axis in found["axes"]:
            if axis["wiring"] != "ok":
                raise CheckError(f"on command {axis['axis']}, {axis['wiring']}.")
        return found

    def record(self, name: str, moves: Array) -> Record:
        """Play `moves`, in piezo V from neutral, after `check`. The record has a row for each of theirs."""
        rig = self.rig
        voltages = np.clip(rig.neutral_voltage + moves, *rig.voltage_range)
        record = self.play(Trajectory(name + self.suffix, voltages, len(voltages), rig.rate, "V", is_voltage=True))
        self.runs += 1
        self.seconds += len(voltages) / rig.rate
        missed = len(voltages) - len(record.inputs)  # at the start: a run always makes its last tick
        assert record.usable is not None and record.rig
        return replace(
            record,
            inputs=np.pad(record.inputs, [(missed, 0), (0, 0)], "edge"),
            outputs=np.pad(record.outputs, [(missed, 0), (0, 0)], "edge"),
            usable=np.pad(record.usable, (missed, 0)),
            intensity=None if record.intensity is None else np.pad(record.intensity, (missed, 0), "edge"),
            rig=replace(rig, latency=record.rig.latency),  # a card on its own clock may have had more
        )

    def missed_at(self, rate: float) -> float:
        """The share of deadlines that a run at rest misses. No guard stops it for them."""
        rig, ticks = self.rig.at_rate(rate), round(_TRIAL * rate)
        trial = copy.copy(self)
        trial.rig = replace(rig, limits=replace(rig.limits, missed=1.0))
        voltages, name = np.full((ticks, rig.actuators), rig.neutral_voltage), f"trial-{rate:g}hz"
        trial.play(Trajectory(name, voltages, ticks, rate, "V", is_voltage=True))
        return 1 - load_run(self.folder / f"{name}.h5").samples / ticks

    def play(self, trajectory: Trajectory) -> Record:
        source, path = self.folder / f"{trajectory.name}-voltage.h5", self.folder / f"{trajectory.name}.h5"
        save_trajectory(trajectory, source)
        command = self.rig.command
        ending = run(
            self.hw,
            path,
            trajectory=trajectory,
            rig=replace(self.rig, command=replace(command, start=command.park)),  # where the last step left it
            plant=self.plant,
            seed=self.runs,
            disturbance=self.disturbance and continued(self.disturbance, self.seconds, trajectory.duration),
            inputs=[source],
            progress=self.progress,
            may_end_process=self.may_end_process,
        )
        self._insist_on(ending, f"the run '{trajectory.name}'")
        return load_record(path)

    def _insist_on(self, ending: Ending, step: str) -> None:
        if ending.status == "complete" and not ending.exit_status:
            return
        message = f"{step} did not finish: {ending.reason}."
        if ending.parked:
            message += " The mirror is parked."
        if self.folder.exists():
            message += f" The steps so far are in {self.folder}."
        if ending.signal and ending.parked is not False:
            log.warning("%s", message)
            raise KeyboardInterrupt(ending.signal)
        raise (StepStopped if ending.parked else DeviceError)(message)
