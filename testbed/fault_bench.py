"""One or two hard-bench mirrors, seen by detectors or a camera, with a fault: `--hw testbed.fault_bench:Card`.

The rig's `options` are the fields of `Setup`. All values are assumed. Only `stated_model` uses pfsm, and only what
every release has, so that releases can be compared on it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from testbed.hard_bench import Bench, Device, Fault, linear_model, synthetic_jitter

PLUGIN = "testbed.fault_bench:Card"
LEVERS = np.array([[0.6, 0.25], [0.3, 0.65]])  # from two mirrors to two detectors, in x and in y alike
FRAME = np.array([640.0, 480.0])  # px
PARK = 5.0  # card V
_TABLE_TIME = 8.0  # s, after which noise and jitter repeat

# The new order of the cables. With one mirror, x and y change places.
_CROSSED_COMMANDS = {
    "swapped_commands": [1, 0, 2, 3],
    "swapped_x_cables": [2, 1, 0, 3],
    "swapped_mirrors": [2, 3, 0, 1],
}
_CROSSED_SENSORS = {"swapped_sensors": [1, 0, 2, 3], "swapped_detectors": [2, 3, 0, 1]}


class Setup(NamedTuple):
    """Each sensor spans -1 to +1 mrad. The faults, besides the swaps above, are:

    dead           `channel` reads mid-range plus its usual noise
    frozen         `channel` repeats its last reading; a camera, its last frame
    grounded       `channel` reads the low end of its range
    reversed       `channel` reads mirrored about mid-range
    lost           `channel` reads NaN; a camera loses the whole frame
    blocked        no light: detectors read noise about mid-range, any intensity falls, and a camera gives NaN
    pushed         the beam is `size` mrad off along `channel`. A camera gives NaN for a beam off its frame
    amplifier_off  the stack of actuator `channel` discharges
    soften         the resonances are `size` times what they were
    gain           the sensors' gain is `size` times what it was
    """

    bench: dict  # fields of `Bench`; a second mirror has the next seed
    mirrors: int = 1
    camera: bool = False
    jitter: float = 0.0  # mrad rms
    drift: float = 0.0  # mrad: the amplitude of a sine of 0.25 Hz on the beam
    fault: str | None = None
    at: float = 0.0  # s from the first write, which starts the ramp to neutral
    lasts: float = math.inf  # s
    channel: int = 0
    size: float = 0.0
    log: str | None = None  # an .npz file, written on closing: see `read_log`

    @property
    def benches(self):
        first = Bench(**self.bench)
        return [first.but(seed=first.seed + index) for index in range(self.mirrors)]

    @property
    def mixing(self):
        return np.kron(LEVERS, np.eye(2)) if self.mirrors == 2 else np.eye(2)

    def rig_settings(self, **limits):
        """The mapping that a correct rig file holds."""
        rig = self.benches[0].rig_settings()
        sensors = len(self.mixing)
        rig["command"]["channels"] = list(range(self.mirrors * self.benches[0].actuators))
        rig["sensor"] |= {"channels": list(range(sensors)), "angles": [-1, 1], "unit": "mrad"}
        if "intensity" in rig["sensor"]:
            rig["sensor"]["intensity"]["channel"] = sensors
        if self.camera:
            rig["sensor"] |= {"pixels": FRAME.tolist(), "bits": 16}
        options = {key: value for key, value in self._asdict().items() if value != self._field_defaults.get(key)}
        return rig | {"limits": limits, "options": options}


class Log(NamedTuple):
    """A row per write."""

    command: np.ndarray  # (ticks, actuators), card V
    signal: np.ndarray  # (ticks, sensors), mrad: what sound sensors with no noise would have read before it


def read_log(path):
    with np.load(path) as arrays:
        return Log(**arrays)


def _disturbance(setup, ticks):
    """(ticks, sensors), mrad."""
    rate, seed = setup.benches[0].rate, setup.benches[0].noise_seed
    lines = np.random.default_rng(seed).uniform(0.015, 0.125, 3) * min(rate, 2000)  # Hz
    shaking = np.hstack([synthetic_jitter(seed + index, _TABLE_TIME, rate, 1, lines) for index in range(setup.mirrors)])
    phases = 2 * np.pi * 0.25 * np.arange(ticks)[:, None] / rate
    return setup.jitter * shaking + setup.drift * np.sin(phases) * np.resize([1, -1], shaking.shape[1])


class Card:
    """It moves one period on at each write, whatever the clock says."""

    self_paced = True

    def __init__(self, options):
        self.setup = setup = Setup(**options)
        benches = setup.benches
        self.bench, self.mixing = benches[0], setup.mixing
        if setup.fault == "amplifier_off":
            mirror, actuator = divmod(setup.channel, self.bench.actuators)
            outage = Fault("amplifier_off", setup.at, setup.at + setup.lasts, actuator)
            benches[mirror] = benches[mirror].but(faults=[outage])
        self.mirrors = [Device(bench) for bench in benches]
        shape = round(_TABLE_TIME * self.bench.rate), len(self.mixing)
        self.noise = self.bench.noise * np.random.default_rng(self.bench.noise_seed).standard_normal(shape)
        self.disturbance = _disturbance(setup, shape[0])
        self.commands, self.signals = [], []
        self.reading, self.is_soft = np.zeros(shape[1]), False
        self._move_on()

    def _move_on(self):
        """Works out the fault that acts at the coming reading, and the beam there."""
        setup, tick = self.setup, len(self.commands)
        self.fault = setup.fault if 0 <= tick / self.bench.rate - setup.at < setup.lasts else None
        tilts = np.concatenate([mirror.plant.state.sensed for mirror in self.mirrors])
        self.signal = self.mixing @ tilts + self.disturbance[tick % len(self.disturbance)]
        if self.fault == "pushed":
            self.signal[setup.channel] += setup.size
        if self.fault == "soften" and not self.is_soft:
            self.is_soft = True
            for mirror in self.mirrors:
                plant = mirror.plant
                plant.poles[:] *= setup.size
                plant.turns[:] = np.exp(plant.poles * plant.period / plant.substeps)

    def _spoilt(self, reading, noise):
        """mrad."""
        fault, channel = self.fault, self.setup.channel
        affected = slice(None) if self.setup.camera else channel
        if fault == "dead":
            reading[channel] = noise[channel]
        elif fault == "frozen":
            reading[affected] = self.reading[affected]
        elif fault == "grounded":
            reading[channel] = -1
        elif fault == "reversed":
            reading[channel] *= -1
        elif fault == "lost":
            reading[affected] = np.nan
        elif fault == "blocked":
            reading[:] = np.nan if self.setup.camera else 20 * noise
        elif fault == "gain":
            reading *= self.setup.size
        elif fault in _CROSSED_SENSORS:
            return reading[_CROSSED_SENSORS[fault][: len(reading)]]
        return reading

    def read(self):
        noise = self.noise[len(self.commands) % len(self.noise)]
        self.reading = self._spoilt(self.signal + noise, noise) if self.fault else self.signal + noise
        if self.setup.camera:
            return FRAME * (1 + self.reading) / 2 if abs(self.reading).max() < 1 else np.full(2, np.nan)
        half = 2 ** (self.bench.bits - 1)
        volts = np.minimum(np.maximum(np.rint(half * self.reading) + half, 0), 2 * half - 1) * (5 / half)
        return [*volts, 0.0 if self.fault == "blocked" else 5.0] if self.bench.intensity else volts

    def write(self, volts):
        volts = np.array(volts)
        self.commands.append(volts)
        self.signals.append(self.signal)
        if self.fault in _CROSSED_COMMANDS:
            volts = volts[_CROSSED_COMMANDS[self.fault][: len(volts)]]
        for mirror, own in zip(self.mirrors, volts.reshape(len(self.mirrors), -1), strict=True):
            mirror.write(own)
        self._move_on()

    def close(self):
        if self.setup.log and self.commands:
            np.savez(self.setup.log, command=self.commands, signal=self.signals)


def stated_model(setup, amplitude=30.0):
    """The sound bench's linear model, for moves of `amplitude` piezo V. It has no hysteresis."""
    import pfsm_cli as pfsm
    from pfsm_cli.model.hysteresis import NoHysteresis
    from pfsm_cli.model.linear import StateSpace
    from pfsm_cli.rig_file import parse_rig

    bench = setup.benches[0]
    *parts, _ = zip(*(linear_model(each, amplitude) for each in setup.benches), strict=True)
    a, b, c = (linalg.block_diag(*blocks) for blocks in parts)
    sensors, actuators = len(c), b.shape[1]
    return pfsm.Model(
        name=f"fault bench {bench.seed}, linear",
        hysteresis=(NoHysteresis(),) * actuators,
        creep=np.zeros((0, 3)),
        dynamics=StateSpace(a, b, setup.mixing @ c, np.zeros((sensors, actuators)), 1 / bench.rate),
        delay=0.0,
        input_range=np.tile(bench.voltage_range, (actuators, 1)),
        neutral=np.full(actuators, np.mean(bench.voltage_range)),
        rest=np.zeros(sensors),
        output_units=("mrad",) * sensors,
        noise=np.full(sensors, bench.noise),
        sensor_offset=np.zeros(sensors),
        rig=parse_rig(setup.rig_settings(), "fault bench"),
    )
