"""Simulated benches of the kinds that labs own, each behind one of the shipped rig files. All values are assumed.

`--hw testbed.optical_benches:Device` takes the options `kind` and `seed`, and optionally `flexure`; `jitter`, an
.npy file at JITTER_RATE; and `log`, an .npz file that gets the beam and the commands. No model of pfsm's is used.
"""

import itertools
from collections import deque
from typing import NamedTuple

import numpy as np
import yaml
from scipy import linalg, signal, special

import pfsm_cli as pfsm
from pfsm_cli.files.paths import find_input

PLUGIN = "testbed.optical_benches:Device"
RIGS = {
    "two_mirrors": "two-mirrors",
    "quad": "quadrant-cell",
    "quad_divided": "quadrant-cell",  # by its own electronics
    "camera": "camera",
    "camera_lossless": "camera",
    "gauges": "strain-gauges",
    "coil": "voice-coil",
    "servo": "own-servo",
    "mems": "mems",
}
JITTER_RATE = 2000.0  # Hz
SUBSTEPS = 4  # in a tick, at which the beam is logged
_SLIPS = np.linspace(0.05, 0.6, 6)[:, None]  # of Maxwell's elements, as shares of half the drive


class Optics(NamedTuple):
    """Drives go from -1 to 1."""

    modes: list  # per actuator, rows of Hz, damping and share of the static gain
    driver: float  # Hz, its corner
    mixing: np.ndarray  # (sensors, actuators): share of the sensor's half range per unit of drive
    noise: float  # rms, share of the sensor's half range
    hysteresis: float = 0.0  # share of the gain that small moves lack
    cubic: float = 0.0


def _turn(degrees):
    return linalg.expm(np.radians(degrees) * np.array([[0, -1], [1, 0]]))


def draw_optics(kind, seed, flexure=None):
    """Kinds that share a rig file have the same optics for the same seed. `flexure` is a coil's resonance, in Hz."""
    random = np.random.default_rng([seed, len(RIGS[kind])])
    between = random.uniform

    def each_actuator(*modes, count=2):
        return [np.array(modes) * [between(0.95, 1.05), 1, 1] for _ in range(count)]

    first = between(700, 1400)
    share = between(0.75, 0.95)
    stiff = (first, between(0.02, 0.06), share), (first * between(1.9, 2.8), between(0.02, 0.05), 1 - share)
    mixing = between(0.85, 1.1) * _turn(between(-15, 15))
    piezo = Optics(each_actuator(*stiff), between(1500, 4000), mixing, between(1.5e-4, 5e-4), between(0.1, 0.25))
    if kind == "two_mirrors":
        spacing, near, far = between(0.3, 0.7), between(0.2, 0.6), between(1.5, 2.5)  # m; the last two from mirror 2
        levers = np.array([[near + spacing, near], [far + spacing, far]]) / (far + spacing) * between(1.2, 1.6)
        mixing = np.kron(levers, np.eye(2)) @ linalg.block_diag(_turn(between(-5, 5)), _turn(between(-5, 5)))
        return piezo._replace(modes=each_actuator((first, between(0.02, 0.06), 1), count=4), mixing=mixing)
    if kind.startswith("quad"):
        return piezo._replace(mixing=2 * mixing, noise=2 * piezo.noise)
    if kind.startswith("camera"):
        return piezo._replace(mixing=[[0.6], [0.8]] * mixing, noise=between(1e-4, 3e-4))
    if kind == "coil":
        flexure, plate = flexure or between(30, 120), between(1100, 2200)
        modes = (flexure, between(0.02, 0.1), 1), (plate, between(0.008, 0.02), -0.4 * (flexure / plate) ** 2)
        return Optics(each_actuator(*modes), between(3000, 8000), mixing, between(3e-5, 1e-4))
    if kind == "servo":
        return Optics(each_actuator((between(150, 500), between(0.5, 0.8), 1)), 5000.0, mixing, piezo.noise)
    if kind == "mems":
        modes = each_actuator((between(500, 1500), between(0.005, 0.015), 1))
        return Optics(modes, between(5000, 12_000), 0.9 * mixing, between(5e-5, 2e-4), cubic=between(0, 0.1))
    return piezo


def rig_text(kind, seed, **options):
    described = yaml.safe_load(find_input(RIGS[kind], "rigs").read_text())
    if kind == "quad_divided":
        del described["sensor"]["intensity"]["normalise"]
    return yaml.safe_dump(described | {"options": {"kind": kind, "seed": seed, **options}})


def _partial_fractions(modes, driver):
    """The poles and residues of one actuator, driver included."""
    corner = 2 * np.pi * driver
    poles, residues = [], []
    for frequency, damping, share in modes:
        natural = 2 * np.pi * frequency
        own = np.r_[np.roots([1, 2 * damping * natural, natural**2]), -corner]
        poles += list(own)
        residues += [share * natural**2 * corner / np.prod(np.delete(pole - own, i)) for i, pole in enumerate(own)]
    return poles, residues


class Mirrors:
    """Exact between the commands, which take effect after `latency` s."""

    def __init__(self, optics, rate, latency):
        self.optics = optics
        poles, residues = np.transpose([_partial_fractions(each, optics.driver) for each in optics.modes], (1, 0, 2))
        whole, part = divmod(latency * rate, 1)
        times = np.arange(1, SUBSTEPS + 1)[:, None, None] / SUBSTEPS / rate
        self.decay = np.exp(poles * times)
        self.from_new = residues * np.expm1(poles * np.maximum(times - part / rate, 0)) / poles
        self.from_old = residues * np.expm1(poles * times) / poles - self.from_new
        self.state = np.zeros_like(poles)
        self.sliders = np.zeros((len(_SLIPS), len(poles)))
        self.drives = deque([np.zeros((len(poles), 1))] * (int(whole) + 2), int(whole) + 2)

    def advance(self, drive):
        """Each actuator's tilt at the substeps of the coming tick, shape (SUBSTEPS, actuators)."""
        optics = self.optics
        if optics.hysteresis:
            self.sliders = np.minimum(np.maximum(self.sliders, drive - _SLIPS), drive + _SLIPS)
            drive = drive + optics.hysteresis * (self.sliders.sum(axis=0) / len(_SLIPS) - drive)
        self.drives.append((drive + optics.cubic * drive**3)[:, None])
        states = self.decay * self.state + self.from_old * self.drives[0] + self.from_new * self.drives[1]
        self.state = states[-1]
        return states.real.sum(axis=2)


class Device:
    """It keeps its own time, at the rate of its rig file."""

    self_paced = True

    def __init__(self, options):
        self.kind, self.options = options["kind"], options
        self.rig = rig = pfsm.load_rig(RIGS[self.kind])
        self.optics = draw_optics(self.kind, options["seed"], options.get("flexure"))
        self.mirrors = Mirrors(self.optics, rig.rate, rig.latency)
        self.random = np.random.default_rng(options.get("noise_seed"))
        self.noise = self.optics.noise * self.random.standard_normal((1 << 16, rig.sensors))
        self.power = self._laser_power(len(self.noise))
        self.is_lost = self._lost_frames(len(self.noise))
        self.jitter = np.zeros((1, SUBSTEPS, rig.sensors))
        if "jitter" in options:
            fine = signal.resample_poly(np.load(options["jitter"]), SUBSTEPS * rig.rate, JITTER_RATE)
            self.jitter = (fine / rig.half_range).reshape(-1, SUBSTEPS, rig.sensors)
        self.raw_middle, self.raw_half = rig.raw_range.mean(axis=0), np.ptp(rig.raw_range, axis=0) / 2
        self.middle, self.half = np.mean(rig.command.range), np.ptp(rig.command.range) / 2
        self.tilts, self.last = np.zeros((1, rig.actuators)), self.jitter[0]
        self.readings, self.beam, self.commands = itertools.count(), [], []

    def _laser_power(self, ticks):
        """Over the usual one: a slow swell of 18 %, and 5 % rms of flicker below 30 Hz."""
        flicker = signal.lfilter(*signal.butter(2, 30, fs=self.rig.rate), self.random.standard_normal(ticks))
        swell = np.sin(2 * np.pi * (np.arange(ticks) / ticks + self.random.random()))
        return (1 + 0.18 * swell) * (1 + 0.05 * flicker / flicker.std())

    def _lost_frames(self, ticks):
        """One in a hundred; a third of the losses are of two frames."""
        starts = self.random.random(ticks) < 0.0075 * (self.kind == "camera")
        return starts | np.roll(starts & (self.random.random(ticks) < 1 / 3), 1)

    def read(self):
        tick = next(self.readings) % len(self.noise)
        seen, others = self.last[-1], []
        if self.rig.sensor.pixels:
            seen = np.nan * seen if self.is_lost[tick] else self.last[1:].mean(axis=0)
        elif self.rig.sensor.intensity:
            seen = 0.8 * special.erf(seen / 0.8 * np.sqrt(np.pi) / 2)  # a Gaussian spot
            seen = seen * self.power[tick] if self.kind == "quad" else seen
            others = [7 * self.power[tick]]
        elif self.rig.monitor:
            others = 5 + 4 * self.tilts[-1] + 5 * self.noise[tick - 99]
        shares = np.minimum(np.maximum(seen + self.noise[tick], -1), 1)
        return [*(self.raw_middle + self.raw_half * shares), *others]

    def write(self, volts):
        self.tilts = self.mirrors.advance((volts - self.middle) / self.half)
        self.last = self.tilts @ self.optics.mixing.T + self.jitter[len(self.beam) % len(self.jitter)]
        self.beam.append(self.last)
        self.commands.append(volts)

    def logged_beam(self):
        """In the sensors' unit, shape (ticks, SUBSTEPS, sensors). Each tick's last is at the next reading."""
        return np.array(self.beam) * self.rig.half_range

    def close(self):
        if "log" in self.options and self.beam:
            np.savez(self.options["log"], beam=self.logged_beam(), commands=self.commands)
