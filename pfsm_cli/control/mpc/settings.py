"""What can be chosen about the MPC. docs/method.md explains each option."""

from dataclasses import dataclass

from pfsm_cli import limits
from pfsm_cli.control.options import choice, integer, number, switch


@dataclass(frozen=True)
class MpcSettings:
    horizon: int = integer(least=1, most=limits.HORIZON.most)  # N: steps with limits
    tail: int = integer(most=limits.HORIZON.most)  # further steps without limits
    rho: float = number(above=0)  # Eq. 17, (unit/V)²
    ki: float = number(0.0)  # Eq. 8
    antiwindup: bool = switch(True)  # hold Eq. 8 while a voltage is at its limit
    discretisation: str = choice("exact", "tustin")
    state: str = choice("balanced", "ccf", "nmss")
    observer: str = choice("disturbance", "kalman")
    bandwidth: float = number(above=0)  # Hz, of the disturbance observer's offset estimate
    drift: float = number()  # Hz, of its drift estimate
    process_noise: float = number(200.0, above=0)  # the Kalman filter's Q
    sensor_noise: float = number(4000.0, above=0)  # and its R
    preview: bool = switch(True)
    solver: str = choice("exact", "sweep")
    inverse: str = choice("exact", "euler", "none")
    bounds: str = choice("reachable", "fixed")
    learn: bool = switch(False)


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
