"""What can be chosen about the MPC. docs/method.md explains each option."""

from dataclasses import dataclass

import numpy as np

from pfsm_cli import maxima
from pfsm_cli.control.linear_form import LinearForm
from pfsm_cli.control.settings import Settings, Shapes, Tables, choice, integer, number, switch
from pfsm_cli.controllers.mpc.laguerre import BINS, FACES, TAPS
from pfsm_cli.controllers.mpc.unconstrained import whole_form
from pfsm_cli.model.mirror import Model
from pfsm_cli.rig import Rig


@dataclass(frozen=True)
class MpcSettings(Settings):
    horizon: int = integer(least=1, most=maxima.HORIZON.most)  # N: steps with limits
    tail: int = integer(most=maxima.HORIZON.most)  # further steps without limits
    terminal: bool = switch(False)  # whether the cost includes all later steps, with the last target held
    rho: float = number(above=0)  # Eq. 17, (unit/V)²
    ki: float = number(0.0)  # Eq. 8
    antiwindup: bool = switch(True)  # hold Eq. 8 while a voltage is at its limit
    discretisation: str = choice("exact", "tustin")
    state: str = choice("balanced", "ccf", "nmss")
    observer: str = choice("forecast", "disturbance", "kalman", left_open=True)  # the first is predictor.py
    gain_range: float = number(0.25, most=0.5)  # how far the predictor follows the gain, as a share
    harmonics: bool = switch(False)  # whether it foresees the harmonics of a fast reference
    adapt: bool = switch(False)
    bandwidth: float = number(above=0)  # Hz, of the disturbance observer's offset estimate
    drift: float = number()  # Hz, of its drift estimate
    process_noise: float = number(200.0, above=0)  # the Kalman filter's Q
    sensor_noise: float = number(4000.0, above=0)  # and its R
    preview: bool = switch(True)
    solver: str = choice("exact", "sweep")
    inverse: str = choice("exact", "euler", "none")
    bounds: str = choice("reachable", "fixed")
    learn: bool = switch(False)
    comb: bool = switch(False)  # period averaging, once learning has converged
    secant: bool = switch(False)  # whether a reference that repeats within a few samples is learnt by secant.py
    wary: bool = switch(False)  # has no effect; plans and scripts of format 2 give it

    takes_jitter = True
    steadier = "raise rho"

    @property
    def ticks_ahead(self) -> int:
        return self.horizon + self.tail

    def linear_form(self, tables: Tables, model: Model, rig: Rig) -> LinearForm:
        return whole_form(tables, 1 / rig.rate)

    def table_shapes(self, rig: Rig, tables: Tables) -> Shapes:
        actuators, sensors = rig.actuators, rig.sensors
        memory = len(np.atleast_1d(tables.get("start", [])))
        steps = actuators if rig.limits.slew else 0
        limited = self.horizon * (actuators + sensors + steps)
        features = memory + actuators + sensors * (2 + self.horizon + self.tail)
        shapes: Shapes = {
            "advance": (limited + memory, features),
            "gram": (limited, limited),
            "softness": (limited,),
            "expect": (sensors, memory + actuators),
            "start": (max(memory, sensors if self.ki else 0), sensors),
            "smoothing": (None,),
        }
        if "bold_smoothing" in tables:
            shapes["bold_smoothing"] = np.shape(tables.get("smoothing", []))
        if self.observer == "forecast":
            shapes |= {"to_channels": (sensors, sensors), "forecast_pole": (), "forecast_taps": (sensors, TAPS)}
        if self.adapt:
            shapes |= {"forecast_reach": (sensors, BINS, 2), "forecast_limits": (sensors, BINS, FACES)}
        return shapes

    def table_problem(self, tables: Tables) -> str | None:
        if self.observer != "forecast":
            return "has a predictor that its settings lack" if self.adapt or "forecast_taps" in tables else None
        if not 0 <= tables["forecast_pole"] < 1 or np.linalg.cond(tables["to_channels"]) > 1e12:
            return "has a predictor that cannot work"
        return "has limits that no filter keeps" if self.adapt and tables["forecast_limits"].min() <= 0 else None


PAPER = MpcSettings(
    horizon=4,
    tail=0,
    rho=1e-8,
    ki=1.0,
    antiwindup=False,
    discretisation="tustin",
    state="ccf",
    observer="kalman",
    solver="sweep",
    inverse="euler",
    bounds="fixed",
)
DEFAULTS = {"mpc": MpcSettings(harmonics=True, comb=True, secant=True, dither=True), "paper": PAPER}
