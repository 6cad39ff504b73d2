"""Records and sweeps of seeded linear systems, with the flaws that real ones have. Nothing here is pfsm's."""

from typing import NamedTuple

import numpy as np
from scipy import signal

from testbed.linear_systems import EXCITATIONS, RATE, excitation, linear_system, log_uniform, swept_sine

RECORD_FLAWS = ("level jumps", "dead band", "friction", "early step", "single step", "closed loop")
SWEEP_FLAWS = ("level jumps", "jump at a peak", "no signal", "friction", "phase sign", "closed loop")


class FlawedRecord(NamedTuple):
    inputs: np.ndarray
    outputs: np.ndarray
    reference: np.ndarray | None
    fresh_inputs: np.ndarray  # another signal of the same kind, from rest at zero
    fresh_outputs: np.ndarray  # with the actuator's flaw, but with no noise, jump or disturbance
    noise: float  # rms, as a share of the outputs' standard deviation


class FlawedSweep(NamedTuple):
    frequencies: np.ndarray  # Hz
    response: np.ndarray
    noise: float  # rms, as a share of the gain


def _through_actuator(flaw, inputs, width):
    """Friction makes the actuator stick until the input has moved by `width`."""
    if flaw == "dead band":
        return inputs - np.clip(inputs, -width, width)
    if flaw != "friction":
        return inputs
    moved, place = np.empty(len(inputs)), 0.0
    for k, value in enumerate(inputs.tolist()):
        moved[k] = place = min(max(place, value - width), value + width)
    return moved


def _step_record(system, flaw, samples, noise, rng):
    at = rng.integers(3, samples // 20) if flaw == "early step" else rng.integers(samples // 10, samples // 2)
    inputs = 1.0 * (np.arange(samples) >= at)
    clean = system.simulate(inputs)
    fresh = excitation("steps", samples, None, rng)
    outputs = clean + noise * clean.std() * rng.normal(size=samples)
    return FlawedRecord(inputs, outputs, None, fresh, system.simulate(fresh), noise)


def loop_gain(system):
    """Of an integrator with 6 dB of gain margin, whatever the phase; in samples."""
    frequencies = np.r_[np.geomspace(1, RATE / 2, 2000), system.resonances]
    static = system.response(0.0).real
    above_crossover = frequencies > min([*system.resonances, *system.lags]) / 4
    integrator = 1 / (2 * np.sin(np.pi * frequencies / RATE))
    return np.sign(static) * 0.5 / (integrator * np.abs(system.response(frequencies)))[above_crossover].max()


def _closed_loop_record(system, reference, fresh, noise, rng):
    """The reference is fed forward too. A slow disturbance is 10 to 100 % of the response, and the loop fights it."""
    samples = len(reference)
    size = system.simulate(reference).std()
    slow = signal.lfilter([1], [1, -rng.uniform(0.95, 0.995)], rng.normal(size=samples))
    added = size * (log_uniform(rng, 0.1, 1) * slow / slow.std() + noise * rng.normal(size=samples))
    # u = r + C (r - y) is solved line by line, with room for the ringing to fade.
    length = 16 * samples
    fading = np.exp(-20 * np.arange(length) / length)
    spectrum = [np.fft.rfft(each * fading[: len(each)], length) for each in (reference, added)]
    plant = np.fft.rfft(system.simulate(signal.unit_impulse(length)) * fading)
    back = np.exp(-20 / length - 2j * np.pi * np.fft.rfftfreq(length))
    controller = loop_gain(system) / (1 - back)
    wanted = system.response(0.0).real
    driven = (spectrum[0] + controller * (wanted * spectrum[0] - spectrum[1])) / (1 + controller * plant)
    inputs = (np.fft.irfft(driven, length) / fading)[:samples]
    outputs = system.simulate(inputs) + added
    return FlawedRecord(inputs, outputs, wanted * reference, fresh, system.simulate(fresh), noise)


def system_with(seed, flaw):
    """A loop reads before it writes, so in one, feedthrough comes a sample late at the least."""
    system = linear_system(seed)
    return system._replace(delay=max(system.delay, 1 / RATE)) if flaw == "closed loop" and system.direct else system


def flawed_record(system, flaw):
    """1,000 to 6,000 samples from rest, with 0.1 to 3 % of white noise."""
    rng = np.random.default_rng([system.seed, 3])
    samples, noise = int(log_uniform(rng, 1000, 6000)), log_uniform(rng, 0.001, 0.03)
    if flaw.endswith("step"):
        return _step_record(system, flaw, samples, noise, rng)
    kind = rng.choice(EXCITATIONS)
    inputs = excitation(kind, samples, 1.3 * system.resonances[-1], rng)
    fresh = excitation(kind, samples, 1.3 * system.resonances[-1], rng)[::-1]
    if flaw == "closed loop":
        return _closed_loop_record(system, inputs, fresh, noise, rng)
    width = rng.uniform(0.02, 0.15)
    clean, fresh_outputs = (system.simulate(_through_actuator(flaw, each, width)) for each in (inputs, fresh))
    outputs = clean + noise * clean.std() * rng.normal(size=samples)
    if flaw == "level jumps":
        outputs[rng.integers(samples // 5, 4 * samples // 5) :] += (
            rng.choice([-1, 1]) * rng.uniform(0.1, 1) * clean.std()
        )
    return FlawedRecord(inputs, outputs, None, fresh, fresh_outputs, noise)


def _with_softening_mode(system, frequencies, rng):
    """A mode's frequency falls with the square of its amplitude, by 2 to 6 of its half-widths at the peak.

    Swept upwards, it stays on the lower branch for as long as there is one, and then jumps.
    """
    mode = rng.integers(len(system.resonances))
    natural, damping = system.resonances[mode], system.dampings[mode]
    bend = min(rng.uniform(2, 6) * damping, 0.1) * 2 * (2 * damping) ** 2
    response = system.response(frequencies)
    for k, ratio in enumerate(frequencies / natural):
        detuning, loss = 1 - ratio**2, 2 * damping * ratio
        squares = np.roots([bend**2, -2 * bend * detuning, detuning**2 + loss**2, -1])
        square = squares[np.abs(squares.imag) < 1e-9 * np.abs(squares)].real.min()
        change = 1 / (detuning - bend * square + 1j * loss) - 1 / (detuning + 1j * loss)
        response[k] += system.mode_gains[mode] * change * np.exp(-2j * np.pi * frequencies[k] * system.delay)
    return response


def flawed_sweep(system, flaw):
    """As `swept_sine`, with one flaw."""
    rng = np.random.default_rng([system.seed, 4])
    frequencies, response, noise = swept_sine(system)
    clean, points = system.response(frequencies), len(frequencies)
    typical = np.median(np.abs(clean))
    scatter = (rng.normal(size=points) + 1j * rng.normal(size=points)) / np.sqrt(2)
    if flaw == "level jumps":  # as when an analyser changes its range
        response[rng.integers(points // 5, 4 * points // 5) :] *= 1 + rng.choice([-1, 1]) * rng.uniform(0.05, 0.3)
    elif flaw == "jump at a peak":
        response += _with_softening_mode(system, frequencies, rng) - clean
    elif flaw == "no signal":  # at either end, where the gain is noise over noise
        count = rng.integers(5, points // 8)
        silent = slice(count) if rng.random() < 0.7 else slice(-count, None)
        response[silent] = (log_uniform(rng, 0.3, 5) * typical * scatter / rng.permutation(scatter))[silent]
    elif flaw == "friction":  # the describing function of a play: small motions lose gain, and lag
        share = np.minimum(rng.uniform(0.01, 0.1) * typical / np.abs(clean), 0.9)
        angle = np.arcsin(1 - 2 * share)
        response *= 0.5 + (angle + np.sin(2 * angle) / 2 - 4j * share * (1 - share)) / np.pi
    elif flaw == "phase sign":
        response = response.conj()
    else:  # reading over command, while the loop fights a disturbance that falls with frequency
        controller = loop_gain(system) * RATE / (2j * np.pi * frequencies)
        disturbance = log_uniform(rng, 0.05, 1) * typical * scatter * frequencies[0] / frequencies
        response = (response + disturbance) / (1 - controller * disturbance)
    return FlawedSweep(frequencies, response, noise)
