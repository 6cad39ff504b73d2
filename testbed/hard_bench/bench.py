"""A bench: the mirror that its seed draws, and the options around it."""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from testbed.hard_bench.family import NARROW, WIDE, Mode, draw_mirror
from testbed.hard_bench.jitter import resampled

FAULTS = (
    "floating",  # the sensor's cable is off: its input settles near mid-scale, with a millivolt of noise
    "grounded",  # the sensor reads 0 V
    "reversed",  # the sensor reads mirrored about mid-scale
    "swapped",  # the first two sensors' cables change places
    "swapped_commands",  # the first two actuators' cables change places
    "amplifier_off",  # the stacks discharge to 0 V
    "blocked",  # no light: the sensors read noise about mid-scale, and the intensity input falls
    "lost",  # the sensor's reading is NaN
    "spike",  # the sensor reads 10 V
)


class Fault(NamedTuple):
    """Times are seconds from the bench's first write. Through `--hw`, that is the start of the ramp to neutral."""

    kind: str  # one of FAULTS
    at: float = 0.0
    until: float | None = None
    channel: int | None = None  # a sensor, or for "amplifier_off" an actuator; None for all


@dataclass(frozen=True, eq=False)
class Bench:
    """Each sensor gives 0 to 10 V for -1 to +1 mrad. A third one measures piston, on the same scale."""

    seed: int = 0

    # How it is built
    wide: bool = False  # which family the seed draws from
    rate: float = 2000.0  # Hz
    fastest: float | None = None  # Hz that the card can be set to; with None, it has the one rate
    actuators: int = 2  # or 3, at 120°
    sensors: int = 2  # or 3, with three actuators
    rotation: float = 0.0  # degrees by which the sensor is turned
    resonance: float | None = None  # Hz of the first mode; the others keep their ratios to it
    damping: float | None = None  # of each axis' first mode
    stated_modes: tuple | None = None  # in place of the drawn ones: (axis, Hz, damping, share of that axis' motion)
    bandwidths: tuple | None = None  # Hz, of the amplifier and of the sensor
    latency: float | None = None  # samples from a reading until the next command takes effect
    saturation: float | None = None  # share of the travel at which the sensor levels off, as a tanh
    bipolar: bool = False  # a ±10 V driver giving -20 to 120 V, in place of 0 to 10 V giving 0 to 100 V
    bits: int = 12
    intensity: bool = False  # a last input tells the light: 5 V, or 0 V while "blocked"

    # What it meets
    noise: float = 0.001  # mrad rms
    hum: float = 0.0  # mrad rms on the sensors, with a little third harmonic
    mains: float = 50.0  # Hz
    jitter: np.ndarray | None = None  # (ticks, up to sensors), mrad added to the beam; it repeats
    references: np.ndarray | None = None  # (ticks, inputs), mrad on further inputs, scaled as the sensors; they repeat
    reference_noise: float = 0.0  # mrad rms
    power_up: float | None = None  # card V put out before the first write; neutral unless given
    faults: tuple[Fault, ...] = ()

    # How it differs from the day of its commissioning; its rig knows nothing of these
    gain: float = 1.0
    resonance_scale: float = 1.0
    extra_latency: float = 0.0  # samples
    gain_drift: float = 0.0  # amplitude of a slow sine, as a share
    resonance_drift: float = 0.0
    drift_period: float = 60.0  # s
    noise_seed: int = 0

    def __post_init__(self):
        if not 2 <= self.sensors <= self.actuators <= 3:
            raise ValueError("a bench has two or three actuators, and two sensors or as many as actuators")
        faults = tuple(Fault(**fault) if isinstance(fault, dict) else Fault(*fault) for fault in self.faults)
        object.__setattr__(self, "faults", faults)

    def but(self, **changes):
        return replace(self, **changes)

    def at_rate(self, rate):
        """The same mirror and jitter, behind a card with the same latency in seconds."""
        if rate == self.rate:
            return self
        jitter = None if self.jitter is None else resampled(self.jitter, self.rate, rate)
        return self.but(rate=rate, latency=self.nominal_latency * rate / self.rate, jitter=jitter)

    @functools.cached_property
    def mirror(self):
        mirror = draw_mirror(self.seed, WIDE if self.wide else NARROW)
        if self.stated_modes:
            modes = [Mode(axis, hz, damping, share * np.eye(3)[axis]) for axis, hz, damping, share in self.stated_modes]
            mirror = replace(mirror, modes=modes)
        if self.bandwidths:
            mirror = replace(mirror, amplifier_bandwidth=self.bandwidths[0], sensor_bandwidth=self.bandwidths[1])
        return mirror

    @property
    def modes(self):
        """Those that this bench has, with its options applied."""
        drawn = [mode for mode in self.mirror.modes if mode.axis < self.sensors]
        scale = self.resonance_scale * (self.resonance / drawn[0].frequency if self.resonance else 1)
        modes = []
        for mode in drawn:
            is_first = not modes or modes[-1].axis != mode.axis
            damping = self.damping if self.damping and is_first else mode.damping
            modes.append(replace(mode, frequency=scale * mode.frequency, damping=damping))
        return modes

    @property
    def nominal_latency(self):
        """Samples."""
        drawn = self.mirror.card_latency * self.rate if self.wide else self.mirror.latency
        return drawn if self.latency is None else self.latency

    @property
    def command_range(self):
        """Card V."""
        return (-10.0, 10.0) if self.bipolar else (0.0, 10.0)

    @property
    def voltage_range(self):
        """Piezo V."""
        return (-20.0, 120.0) if self.bipolar else (0.0, 100.0)

    @property
    def reference_inputs(self):
        return 0 if self.references is None else np.shape(self.references)[1]

    def rig_settings(self):
        """The mapping that a correct rig file for this bench holds."""
        command = {"channels": list(range(self.actuators)), "range": list(self.command_range), "bits": self.bits}
        command |= {"gain": 7.0, "offset": 50.0} if self.bipolar else {"gain": 10.0}
        sensor = {"channels": list(range(self.sensors)), "bits": self.bits}
        rig = {"rate": self.rate, "latency": self.nominal_latency / self.rate, "command": command, "sensor": sensor}
        inputs = self.sensors + self.reference_inputs
        if self.reference_inputs:
            rig["reference"] = {"channels": list(range(self.sensors, inputs)), "range": [0, 10], "angles": [[-1, 1]]}
        if self.intensity:
            sensor["intensity"] = {"channel": inputs, "least": 1.0}
        return rig
