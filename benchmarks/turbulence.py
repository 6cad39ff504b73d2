"""A loop around optics that are not ours: hcipy's turbulence and diffraction on a quadrant cell. All simulated.

    pip install hcipy
    python -m benchmarks.turbulence [FIRST_SEED [BENCHES]]

The light of a 0.25 m telescope passes a frozen Kolmogorov screen, and a piezo mirror tilts it on its way to the cell.
`commission`, `compile` and `run` go through the command line. The jitter is the rms tilt of the beam after the mirror.
"""

import contextlib
import functools
import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml

import pfsm_cli as pfsm
from benchmarks.common import Unavailable, each_seed, sized
from benchmarks.optical_benches import COUNTED, command
from testbed.notched_pid import NotchedPid
from testbed.optical_benches import Mirrors, draw_optics

try:
    import hcipy
except ImportError as error:
    raise Unavailable(f"{error}; run `pip install hcipy`.") from None

PLUGIN = f"{__name__}:Telescope"  # this very module, which has the sky in its cache
DIAMETER, WAVELENGTH, FRIED, WIND = 0.25, 1.55e-6, 0.4, 15.0  # m, m, m, m/s
WIDTH = 1e6 * WAVELENGTH / DIAMETER  # µrad, of the diffraction spot
STROKE = 2.0 * WIDTH  # µrad each way
RATE, LATENCY = 2000.0, 0.25e-3  # Hz, s
SKY, DURATION, SETTLING = sized(16.0, 2.0), sized(4.0, 0.6), 0.5  # s
_PUPIL = hcipy.make_pupil_grid(16, DIAMETER)
_APERTURE = hcipy.make_circular_aperture(DIAMETER)(_PUPIL)
RIG = {
    "rate": RATE,
    "latency": LATENCY,
    "command": {"bits": 16, "start": 5},
    "limits": {"start": 0.5},  # the turbulence moves the beam too far for one reading to tell of the voltage
    "sensor": {
        "range": [-10, 10],
        "angles": [-0.75 * WIDTH, 0.75 * WIDTH],
        "unit": "µrad",
        "bits": 16,
        "intensity": {"channel": 2, "least": 1, "normalise": 7},
    },
}


@functools.cache
def sky(seed):
    """The phase over the pupil on each tick, in rad."""
    strength = hcipy.Cn_squared_from_fried_parameter(FRIED, WAVELENGTH)
    heading = np.random.default_rng(seed).uniform(0, 2 * np.pi)
    wind = WIND * np.array([np.cos(heading), np.sin(heading)])
    layer = hcipy.InfiniteAtmosphericLayer(_PUPIL, strength, 10.0, wind, seed=seed)
    phases = []
    for tick in range(round(SKY * RATE)):
        layer.evolve_until(tick / RATE)
        phases.append(np.array(layer.phase_for(WAVELENGTH)))
    return np.array(phases + phases[::-1])  # there and back, so that it has no seam


class Telescope:
    """Each run starts at the tick `start` of the sky, or else at a random one."""

    self_paced = True

    def __init__(self, options):
        self.options, self.phases = options, sky(options["seed"])
        self.random = np.random.default_rng(options.get("start"))
        self.tick = options.get("start", self.random.integers(len(self.phases)))
        self.mirrors = Mirrors(draw_optics("gauges", options["seed"]), RATE, LATENCY)
        focal = hcipy.make_uniform_grid([16, 16], [8e-6 * WIDTH] * 2)
        self.to_focus = hcipy.FraunhoferPropagator(_PUPIL, focal)
        self.quadrants = np.sign([focal.x, focal.y, np.ones(focal.size)])
        self.per_tilt = 2e-6 * np.pi / WAVELENGTH * np.array([_PUPIL.x, _PUPIL.y])  # rad per µrad
        self.to_tilt = np.linalg.pinv(self.per_tilt * np.array(_APERTURE))
        self.tilt, self.beam = np.zeros(2), []
        self.full_light = self._cell(np.zeros(_PUPIL.size))[2]

    def _cell(self, phase):
        return self.quadrants @ self.to_focus(hcipy.Wavefront(_APERTURE * np.exp(1j * phase), WAVELENGTH)).power

    def read(self):
        phase = self.phases[self.tick % len(self.phases)] + self.tilt @ self.per_tilt
        self.beam.append(phase @ self.to_tilt)
        return 7 * self._cell(phase) / self.full_light + 0.005 * self.random.standard_normal(3)

    def write(self, volts):
        self.tilt = STROKE * self.mirrors.advance(volts / 5 - 1)[-1]
        self.tick += 1

    def close(self):
        np.save("beam.npy", self.beam)


def _held(seed, plan):
    """The rms in the second half of the sky, and the ticks that the ramp took."""
    Path("rig.yaml").write_text(yaml.safe_dump(RIG | {"options": {"seed": seed, "start": round(SKY * RATE / 2)}}))
    command("run", "--hw", PLUGIN, "--plan", plan, "--rig", "rig.yaml", "--duration", DURATION, "-o", f"run-{plan}")
    beam = np.load("beam.npy")
    ramp = (len(beam) - round(DURATION * RATE) + 1) // 2
    return np.sqrt(np.mean(beam[ramp + round(SETTLING * RATE) : -ramp] ** 2)), ramp


def measure(seed):
    Path("rig.yaml").write_text(yaml.safe_dump(RIG | {"options": {"seed": seed}}))
    command("commission", "--hw", PLUGIN, "--rig", "rig.yaml", "-o", "model.h5")
    command("compile", "model.h5", "-o", "default.h5")
    command("compile", "model.h5", "--jitter", "model.h5", "-o", "jitter.h5")
    (default, ramp), (for_jitter, _) = _held(seed, "default.h5"), _held(seed, "jitter.h5")
    model, telescope = pfsm.load_model("model.h5"), Telescope({"seed": seed, "start": round(SKY * RATE / 2)})
    NotchedPid(model, model.disturbance, integrator=True).hold(telescope, ramp + round(DURATION * RATE))
    rival = np.sqrt(np.mean(np.square(telescope.beam[ramp + round(SETTLING * RATE) :])))
    unsteered = np.sqrt(np.mean((sky(seed) @ telescope.to_tilt) ** 2))
    diagnosis = model.notes["diagnosis"]
    return (
        f"seed {seed}: of {unsteered:.2f} µrad, the integrator leaves {rival:.3f}, the default {default:.3f} and "
        f"--jitter {for_jitter:.3f}. The model's own error is {max(diagnosis['model_error']):.1%}, and its error on "
        f"a fresh record {max(model.notes['fit']['validation']):.0%}; {diagnosis['warning'] or 'no warning'}"
    )


def trial(seed):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        try:
            return measure(seed)
        except COUNTED as error:
            return f"seed {seed}: {error}"


if __name__ == "__main__":
    print(*each_seed(trial, *map(int, sys.argv[1:] or (43_000, 8)))[1], sep="\n")
