"""Seeded simulated mirrors whose physics differs from the controller's model, and how each is commissioned."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import pfsm_cli as pfsm
from pfsm_cli.model.hysteresis import NoHysteresis, Prandtl
from pfsm_cli.model.linear import StateSpace, equilibrate, from_paths, from_polynomials
from pfsm_cli.model.modes import balance
from pfsm_cli.model.sampling import sample_exactly, split_latency


def _path(gain, resonance, damping, lag):
    """A resonance behind the amplifier's first-order lag; both in Hz."""
    w, p = 2 * np.pi * resonance, 2 * np.pi * lag
    denominator = np.polymul([1, 2 * damping * w, w**2], [1, p])
    return equilibrate(from_polynomials(np.array([gain * w**2 * p]), denominator, None))


def _play_operators(random):
    """Thresholds of their own, not the fit's; together they take 20 to 40 % off the small-signal gain."""
    thresholds, weights = np.sort(random.uniform(1, 35, 6)), random.dirichlet(np.full(6, 2.0))
    return Prandtl(tuple(thresholds), tuple(weights * random.uniform(0.2, 0.4)), 50.0, random.uniform(-4e-4, 4e-4))


def random_mirror(seed, resonance=None, damping=None, latency=None, sign=None, lag=None):
    """The plant, and its true rig. Every value is assumed; those not given are drawn.

    The resonance in Hz, its damping and the sign are for both axes, or a pair. `latency` is in samples, and `lag` is
    the amplifier's corner in Hz.
    """
    random = np.random.default_rng(seed)
    resonances = np.exp(random.uniform(np.log(600), np.log(3000), 2)) if resonance is None else np.full(2, resonance)
    dampings = np.exp(random.uniform(np.log(0.03), np.log(0.3), 2)) if damping is None else np.full(2, damping)
    signs = random.choice([-1, 1], 2) if sign is None else np.full(2, sign)
    gains = random.uniform(0.023, 0.028) * np.where(np.eye(2), 1, random.uniform(-0.06, 0.06, (2, 2)))
    lag = random.uniform(1000, 4000) if lag is None else lag
    paths: list[list[StateSpace]] = [
        [_path(signs[i] * gains[i, j], resonances[i], dampings[i], lag) for j in range(2)] for i in range(2)
    ]
    creep = [
        [axis, pole * random.uniform(0.5, 2), random.uniform(0.005, 0.025)] for axis in (0, 1) for pole in (0.5, 5, 50)
    ]
    plant = replace(
        pfsm.load_model("s330"),
        name=f"mirror {seed}",
        hysteresis=(_play_operators(random), _play_operators(random)),
        creep=np.array(creep),
        dynamics=from_paths(paths),
        sensor_offset=random.uniform(-0.04, 0.04, 2),
    )
    return plant, pfsm.Rig(latency=(random.uniform(0.2, 1) if latency is None else latency) / 2000)


def excitation_record(plant, rig, seed=0, **settings):
    """What `gentraj excite | run | identify` reads."""
    with tempfile.TemporaryDirectory() as folder:
        path, trajectory = Path(folder) / "data.h5", pfsm.make_trajectory("excite", seed=seed, **settings)
        ending = pfsm.run("sim", path, trajectory=trajectory, plant=plant, rig=rig, seed=seed)
        assert ending.status == "complete", ending.reason
        return pfsm.load_record(path)


def commission(plant, rig):
    """Excite, identify and reduce, with default flags."""
    return pfsm.reduce_model(pfsm.identify(excitation_record(plant, rig)))


def two_resonances(x, y, damping=0.02):
    """A continuous linear mirror with a resonance of these Hz on each axis, behind a lag at 3 kHz."""
    paths = [[_path(0.02 * (0.03 + (i == j)), hz, damping, 3000) for j in range(2)] for i, hz in enumerate((x, y))]
    dynamics = balance(from_paths(paths))
    return replace(pfsm.load_model("s330"), dynamics=dynamics, hysteresis=(NoHysteresis(),) * 2)


def sampled_mirror(mirror, rate, latency):
    """What a perfect fit at this rate would find."""
    whole, part = split_latency(latency, 1 / rate)
    return replace(mirror, dynamics=sample_exactly(mirror, rate, part), delay=(whole + 1) / rate)
