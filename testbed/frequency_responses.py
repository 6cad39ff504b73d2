"""`identify` on the noisy swept sine of a seeded linear system."""

import time
from typing import NamedTuple

import numpy as np

import pfsm_cli as pfsm
from testbed.linear_systems import linear_system, swept_sine

TARGET = 0.005


class Trial(NamedTuple):
    resonance_error: float  # of the worst resonance, as a share of it
    extra_states: int
    delay_error: float  # s
    response_error: float  # rms against the true response, in units of the noise
    seconds: float


def trial(seed):
    system = linear_system(seed)
    sweep = swept_sine(system)
    start = time.process_time()
    model = pfsm.identify_response(pfsm.FrequencyResponse(sweep.frequencies, sweep.response))
    seconds = time.process_time() - start
    poles = model.dynamics.poles()
    found = np.r_[np.abs(poles[poles.imag > 0]) / (2 * np.pi), np.inf]
    truth = system.response(sweep.frequencies)
    shares = np.abs(model.response(sweep.frequencies)[:, 0, 0] / truth - 1)
    return Trial(
        resonance_error=max(np.abs(found / resonance - 1).min() for resonance in system.resonances),
        extra_states=model.order - system.order,
        delay_error=abs(model.delay - system.delay),
        response_error=np.sqrt(np.mean(shares**2)) / sweep.noise,
        seconds=seconds,
    )
