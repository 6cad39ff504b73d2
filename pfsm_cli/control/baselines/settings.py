"""What can be chosen about each baseline. The laws' own files give the equations."""

from dataclasses import dataclass

from pfsm_cli.control.options import Settings, Shapes, Tables, TuningRange, number, switch
from pfsm_cli.rig import Rig

DIM_AHEAD, DIM_BEHIND = 24, 40  # taps of the inverse filter on future and on past targets


@dataclass(frozen=True)
class PidSettings(Settings):
    """Per sample, for a plant of unit static gain."""

    kp: float = number(search=TuningRange(0.1, 1e-4, 30))
    ki: float = number(search=TuningRange(0.1, 1e-4, 3))
    kd: float = number(search=TuningRange(0.02, 1e-5, 10))
    margin: bool = switch(False)  # whether tuning keeps the MPC's robustness margin, or only stability


@dataclass(frozen=True)
class DimSettings(Settings):
    damping: float = number(above=0, search=TuningRange(1e-3, 1e-6, 10))  # Tikhonov weight on Δv, over the static gain²

    def table_shapes(self, rig: Rig, tables: Tables) -> Shapes:
        return {"taps": (rig.actuators, (DIM_BEHIND + 1 + DIM_AHEAD) * rig.sensors)}


@dataclass(frozen=True)
class LmsSettings(Settings):
    least_step: float = number(search=TuningRange(0.03, 1e-4, 1))
    step_span: float = number(search=TuningRange(0.05, 1e-4, 1))  # from the least step to the largest
    step_gain: float = number(search=TuningRange(0.3, 1e-3, 1e3))  # how fast the squared error raises the step


@dataclass(frozen=True)
class SlidingSettings(Settings):
    gain: float = number(search=TuningRange(0.1, 1e-3, 3))  # k from the prescribed time on
    slope: float = number(search=TuningRange(0.5, 1e-2, 30))  # λ, in samples
    adaptation: float = number(search=TuningRange(1e-4, 1e-6, 0.1))
    prescribed_time: float = number(10.0, above=0)  # T, in samples
