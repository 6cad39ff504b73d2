"""What can be chosen about it. law.py has the equations."""

from dataclasses import dataclass

from pfsm_cli.control.settings import Settings, TuningRange, number


@dataclass(frozen=True)
class SlidingSettings(Settings):
    gain: float = number(search=TuningRange(0.1, 1e-3, 3))  # k from the prescribed time on
    slope: float = number(search=TuningRange(0.5, 1e-2, 30))  # λ, in samples
    adaptation: float = number(search=TuningRange(1e-4, 1e-6, 0.1))
    prescribed_time: float = number(10.0, above=0)  # T, in samples


DEFAULTS = {"spsasmc": SlidingSettings()}
