"""What can be chosen about it. law.py has the equations."""

from dataclasses import dataclass

from pfsm_cli.control.settings import Settings, TuningRange, number


@dataclass(frozen=True)
class LmsSettings(Settings):
    least_step: float = number(search=TuningRange(0.03, 1e-4, 1))
    step_span: float = number(search=TuningRange(0.05, 1e-4, 1))  # from the least step to the largest
    step_gain: float = number(search=TuningRange(0.3, 1e-3, 1e3))  # how fast the squared error raises the step


DEFAULTS = {"fxvsnlms": LmsSettings()}
