"""Runs that each wake one mechanism of a stored `mpc` plan. The mirror is the simulated s330.

The results in tests/stored/v2-release came from these very runs, so they must stay as they are.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

import pfsm_cli as pfsm

RATE = 2000  # Hz


class Scenario(NamedTuple):
    plan: str
    shape: str
    frequency: float  # Hz
    scored: tuple[float, float]  # s, from and to
    gain: float = 1.0  # of the mirror, over the model's
    lateness: float = 0.0  # samples
    line: tuple[float, float] = (0.0, 0.0)  # Hz and mrad of a vibration


SCENARIOS = {
    "gain off": Scenario("default", "sine", 50, (1, 1.5), gain=0.92),
    "third harmonic": Scenario("default", "sine", 200, (1.5, 2), line=(600, 0.02)),
    "learning a gain error": Scenario("learn", "triangle", 37, (1, 1.5), gain=0.92),
    "vibration between harmonics": Scenario("learn", "sine", 200, (2, 3), line=(125, 0.03)),
    "vibration, long lag": Scenario("learn-long", "sine", 50, (2, 3), line=(75, 0.03)),
    "short repeat, late mirror": Scenario("learn", "triangle", 100, (1, 1.5), lateness=0.4),
    "long run, late mirror": Scenario("learn", "sine", 50, (10, 60), lateness=0.4),
    "one line": Scenario("adapt", "sine", 10, (2, 3), line=(120, 0.05)),
}


def play(plan, scenario):
    s330 = pfsm.load_model("s330")
    dynamics, delay = s330.dynamics.scaled(scenario.gain), s330.delay + scenario.lateness / RATE
    plant = replace(s330, dynamics=dynamics, delay=delay)
    duration, (frequency, size) = scenario.scored[1], scenario.line
    time = np.arange(round(duration * RATE))[:, None] / RATE
    line = pfsm.Trajectory("line", size * np.sin(2 * np.pi * frequency * time + [1, 2]), len(time), RATE, "mrad")
    reference = pfsm.make_trajectory(scenario.shape, freq=scenario.frequency, amp=0.6, rate=RATE, duration=duration)
    return pfsm.simulate(plan, reference, plant=plant, disturbance=line)


def error_of(plan, scenario):
    """Eq. 38, as `pfsm report` gives it."""
    run = play(plan, scenario)
    return pfsm.score(run, scenario.scored[0]).rmse if run.status == "complete" else np.inf
