"""What can be chosen about it. law.py has the equations."""

from dataclasses import dataclass

from pfsm_cli.control.settings import Settings, Shapes, Tables, TuningRange, number
from pfsm_cli.rig import Rig

AHEAD, BEHIND = 24, 40  # taps of the inverse filter on future and on past targets


@dataclass(frozen=True)
class DimSettings(Settings):
    damping: float = number(above=0, search=TuningRange(1e-3, 1e-6, 10))  # Tikhonov weight on Δv, over the static gain²

    @property
    def ticks_ahead(self) -> int:
        return AHEAD

    def table_shapes(self, rig: Rig, tables: Tables) -> Shapes:
        return {"taps": (rig.actuators, (BEHIND + 1 + AHEAD) * rig.sensors)}


DEFAULTS = {"dim": DimSettings()}
