"""The rivals of the MPC's feedback: the best decoupled integrator within the margin, and Bode's bound on any loop."""

from dataclasses import replace

import numpy as np
from scipy import optimize, signal

import pfsm_cli as pfsm
from pfsm_cli.controllers.pid.settings import PidSettings
from pfsm_cli.design.closed_loop import Plants
from pfsm_cli.design.margin import NOMINAL_PEAK, PERTURBED_PEAK
from pfsm_cli.model.linear import norms
from testbed.hard_bench import linear_model
from testbed.hard_bench.harness import rig_of, true_model

JITTER_VOLTS = 4.0  # amplitude of the loops that 60 µrad rms takes; the hysteresis is linearised there
GAINS = np.geomspace(0.0003, 1, 160)


def off_by_the_margin(bench, steps=1):
    """The bench with its gain, its latency or its resonances off, the last in `steps` steps to each side."""
    shifts = np.delete(np.linspace(-0.05, 0.05, 2 * steps + 1), steps)
    return [
        *(bench.but(gain=gain) for gain in (0.85, 1.15)),
        *(bench.but(extra_latency=samples) for samples in (-0.2, 0.2)),
        *(bench.but(resonance_scale=1 + shift) for shift in shifts),
    ]


def _modelled_loops(model):
    """From the demand of one tick to the readings, on the model and on its perturbed plants."""
    plants = Plants(model, model.rig)
    delay = np.exp(-2j * np.pi * plants.frequencies / plants.rate)[:, None, None]
    return plants.frequencies, delay * plants.gains @ np.linalg.pinv(model.static_gain())


def _sensitivity(loops, cycles, gains):
    integrator = gains / (1 - np.exp(-2j * np.pi * cycles))[:, None, None]
    return np.linalg.inv(np.eye(len(gains)) + loops * integrator)


def _highest_gains(loops, cycles):
    """Raised together and then one axis at a time, in steps too small to pass an instability unseen."""

    def keeps_margin(steps):
        peaks = norms(_sensitivity(loops, cycles, GAINS[steps])).max(axis=1)
        return peaks[0] <= NOMINAL_PEAK and peaks.max() <= PERTURBED_PEAK

    axes = loops.shape[-1]
    steps = np.zeros(axes, dtype=int)
    for raised in (np.ones(axes, dtype=int), *np.eye(axes, dtype=int)):
        while (steps + raised).max() < len(GAINS) and keeps_margin(steps + raised):
            steps = steps + raised
    return GAINS[steps]


class Integrators:
    """They keep the margin on the plants that `compile` makes by perturbing the model."""

    def __init__(self, bench, model):
        self.bench = bench
        self.frequencies = np.linspace(0, bench.rate / 2, round(bench.rate / 5) + 1)[1:]
        to_demand = np.linalg.pinv(true_model(bench, JITTER_VOLTS).static_gain())
        self.loop = linear_model(bench, JITTER_VOLTS).response(self.frequencies) @ to_demand
        frequencies, loops = _modelled_loops(model)
        self.highest = _highest_gains(loops, frequencies / bench.rate)

    def best_for(self, record):
        """The plan with the gains, up to the highest, that leave least of `record`."""
        density = signal.welch(record, nperseg=2 * len(self.frequencies), axis=0)[1][1:]

        def residual(share):
            sensitivity = _sensitivity(self.loop, self.frequencies / self.bench.rate, share * self.highest)
            return np.sum(np.abs(sensitivity) ** 2 * density[:, None, :])

        gains = min(np.geomspace(0.05, 1, 20), key=residual) * self.highest
        model = true_model(self.bench, JITTER_VOLTS)
        model = replace(model, dynamics=model.dynamics.scaled(1 / gains))  # so that one ki gives each axis its own
        return pfsm.Plan("pid", PidSettings(kp=0.0, ki=1.0, kd=0.0), model, rig_of(self.bench))


def least_residual(record, noise, rate=2000.0):
    """rms per axis that no linear loop with the margin's sensitivity peak can beat, whatever its mirror.

    Bode's integral keeps the mean of log |S| at zero or above, so the best S comes from filling the spectrum to one
    level. It knows of no delay beyond one sample, and of no model error.
    """
    differences = np.diff(record, axis=0).T
    cycles, cross = signal.csd(differences[None], differences[:, None], nperseg=round(0.512 * rate), detrend=False)
    density = np.linalg.eigvalsh(cross.transpose(2, 0, 1))[1:-1] / (2 * np.sin(np.pi * cycles[1:-1, None])) ** 2
    power = density / 2 + noise**2

    def squared_sensitivity(log_level):
        return np.minimum(np.exp(log_level) / power, NOMINAL_PEAK**2)

    level = optimize.brentq(lambda each: np.log(squared_sensitivity(each)).mean(), -80, 20)
    return np.sqrt(np.mean(squared_sensitivity(level) * power) - noise**2)
