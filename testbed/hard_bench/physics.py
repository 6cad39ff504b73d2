"""The bench's equations, compiled.

    card -> latency -> amplifier (lag, current limit) -> Preisach -> creep -> modes -> low-pass -> + jitter
         -> soft saturation -> + hum, noise -> wiring faults -> card

The Preisach model is in Krejčí's form: a sum of nonlinear functions of play operators.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

_FAST_MATH = {"contract", "reassoc", "arcp", "nsz", "nnan"}  # but not "ninf": a fault that never ends needs infinity
compiled = numba.njit(cache=True, _nrt=False, error_model="numpy", fastmath=_FAST_MATH, forceinline=True)

BLOCK = 4096  # ticks of noise and of log that a plant holds
MID_SCALE, FULL_SCALE, VOLTS_PER_MRAD = 5.0, 10.0, 5.0  # of every input
_DRIFT_TICKS = 16  # between updates of the drifting values
_OPEN_INPUT_TIME, _DISCHARGE_TIME = 0.002, 0.02  # s
_OPEN_INPUT_NOISE, _DARK_NOISE = 0.001, 0.1  # V rms
_NAN_BITS = np.array(np.nan).view(np.int64).item()  # fast math may do anything with a float that is NaN
_LIT = 5.0  # V on the intensity input


class Spans(NamedTuple):
    """For each kind of fault, rows of (start in s, end in s, channel or -1)."""

    floating: np.ndarray
    grounded: np.ndarray
    reversed: np.ndarray
    swapped: np.ndarray
    swapped_commands: np.ndarray
    amplifier_off: np.ndarray
    blocked: np.ndarray
    lost: np.ndarray
    spike: np.ndarray


class Log(NamedTuple):
    """Row k holds what was so at reading k, and the command written after it."""

    command: np.ndarray  # (ticks, actuators), card V as written
    piezo: np.ndarray  # (ticks, actuators), V on the stacks
    true_angle: np.ndarray  # (ticks, sensors), mrad: the beam, jitter included, within the sensor's bandwidth
    mirror_angle: np.ndarray  # (ticks, sensors), mrad: the mirror alone, at that instant
    beam: np.ndarray  # (ticks, substeps, sensors), mrad: `true_angle` at evenly spaced times, from the reading's on


class State(NamedTuple):
    """All that the linear model has. Voltages are in half ranges from neutral."""

    pending: np.ndarray  # (whole samples of latency + 2, actuators): commands, newest first
    amplifier: np.ndarray  # (actuators,)
    creep: np.ndarray  # (actuators, terms)
    modes: np.ndarray  # (modes, 2): the real and imaginary part of s, where s' = pole (s - force)
    sensed: np.ndarray  # (sensors,), mrad after the low-pass


class Plant(NamedTuple):
    state: State
    ticks: np.ndarray  # (1,): writes so far
    period: float  # s
    substeps: int
    late: float  # the latency's fraction of a sample
    command_low: float  # card V
    command_high: float
    codes: float  # of each converter
    neutral: float  # piezo V
    half_range: float  # piezo V
    amplifier_pole: float  # rad/s
    slew: float  # half ranges per s
    radii: np.ndarray
    reversible: np.ndarray
    weights: np.ndarray
    plays: np.ndarray  # (actuators, plays)
    creep_steps: np.ndarray  # (actuators, terms): share of the remaining way in one substep
    creep_weights: np.ndarray
    poles: np.ndarray  # (modes,), complex, rad/s
    turns: np.ndarray  # (modes,): exp(pole * substep), at the present drift
    forcing: np.ndarray  # (modes, actuators)
    shapes: np.ndarray  # (modes, sensors), mrad
    sensor_decay: float  # over one substep
    sensor_ramp: float  # share of a steady rise within one substep that the low-pass has followed by its end
    stroke: np.ndarray  # (actuators,): work space
    angle: np.ndarray  # (sensors,), mrad
    next_angle: np.ndarray  # work space
    zero: np.ndarray
    saturation: float  # mrad; 0 for none
    noise: np.ndarray  # (BLOCK, inputs), of unit variance
    noise_levels: np.ndarray  # (inputs,), V rms
    hum: float  # mrad rms
    mains: float
    hum_phases: np.ndarray
    jitter: np.ndarray
    references: np.ndarray
    gain_drift: float
    resonance_drift: float
    drift_period: float
    faults: Spans
    floating_volts: float
    held: np.ndarray  # (sensors,): V on each input's own capacitance
    log: Log


@compiled
def _active(spans, time, channel):
    for i in range(len(spans)):
        if spans[i, 0] <= time < spans[i, 1] and (spans[i, 2] < 0 or spans[i, 2] == channel):
            return True
    return False


@compiled
def _quantise(volts, low, high, codes):
    step = (high - low) / codes
    return low + step * min(max(np.rint((volts - low) / step), 0.0), codes - 1)


@compiled
def _amplify(output, wanted, pole, slew, duration):
    """The output after `duration`, and its integral: at the current limit first, then a first-order lag."""
    gap = wanted - output
    limited = min(max(abs(gap) - slew / pole, 0.0) / slew, duration)
    ramped = output + math.copysign(slew * limited, gap)
    free = duration - limited
    end = wanted + (ramped - wanted) * math.exp(-pole * free)
    return end, limited * (output + ramped) / 2 + wanted * free - (end - ramped) / pole


@compiled
def advance(plant, time):
    """Move one period on, with the newest command in `state.pending[0]`."""
    state, substep = plant.state, plant.period / plant.substeps
    pending, amplifier, creep, modes, sensed = state
    plays, weights, radii, stroke = plant.plays, plant.weights, plant.radii, plant.stroke
    gain = 1 + plant.gain_drift * math.sin(2 * math.pi * time / plant.drift_period)
    tick, jitter = plant.ticks[0], plant.jitter
    beam, shaken, next_shaken = (
        plant.log.beam[tick % BLOCK],
        jitter[tick % len(jitter)],
        jitter[(tick + 1) % len(jitter)],
    )
    for step in range(plant.substeps):
        for i in range(len(sensed)):
            beam[step, i] = plant.zero[i] + sensed[i] + shaken[i] + (next_shaken[i] - shaken[i]) * step / plant.substeps
        older = substep * min(max(plant.late * plant.substeps - step, 0.0), 1.0)
        for j in range(len(amplifier)):
            level, area = amplifier[j], 0.0
            if len(plant.faults.amplifier_off) and _active(plant.faults.amplifier_off, time, j):
                discharged = -plant.neutral / plant.half_range
                level, area = _amplify(level, discharged, 1 / _DISCHARGE_TIME, plant.slew, substep)
            else:
                if older > 0:
                    level, area = _amplify(level, pending[-1, j], plant.amplifier_pole, plant.slew, older)
                if older < substep:
                    level, rest = _amplify(level, pending[-2, j], plant.amplifier_pole, plant.slew, substep - older)
                    area += rest
            amplifier[j] = level
            drive = area / substep
            strain = plant.reversible[j] * drive
            for k in range(len(radii)):
                play = min(max(plays[j, k], drive - radii[k]), drive + radii[k])
                plays[j, k] = play
                strain += play * (weights[j, 0, k] + play * (weights[j, 1, k] + play * weights[j, 2, k]))
            crept = strain
            for k in range(creep.shape[1]):
                creep[j, k] += plant.creep_steps[j, k] * (strain - creep[j, k])
                crept += plant.creep_weights[j, k] * creep[j, k]
            stroke[j] = gain * crept

        for i in range(len(sensed)):
            plant.next_angle[i] = 0.0
        for m in range(len(modes)):
            force = 0.0
            for j in range(len(stroke)):
                force += plant.forcing[m, j] * stroke[j]
            s = force + plant.turns[m] * (complex(modes[m, 0], modes[m, 1]) - force)
            modes[m, 0], modes[m, 1] = s.real, s.imag
            position = s.real - s.imag * plant.poles[m].real / plant.poles[m].imag
            for i in range(len(sensed)):
                plant.next_angle[i] += plant.shapes[m, i] * position
        for i in range(len(sensed)):
            before, after = plant.angle[i], plant.next_angle[i]
            sensed[i] = before + plant.sensor_decay * (sensed[i] - before) + plant.sensor_ramp * (after - before)
            plant.angle[i] = after

    for age in range(len(pending) - 1, 0, -1):
        for j in range(len(amplifier)):
            pending[age, j] = pending[age - 1, j]


@compiled
def write(plant, volts):
    """Put out card volts, and move on to the next reading."""
    tick = plant.ticks[0]
    time = tick * plant.period
    low, high = plant.command_low, plant.command_high
    swapped = _active(plant.faults.swapped_commands, time, -1)
    for j in range(len(volts)):
        plant.log.command[tick % BLOCK, j] = volts[j]
        put_out = _quantise(volts[1 - j if swapped and j < 2 else j], low, high, plant.codes)
        plant.state.pending[0, j] = (2 * put_out - low - high) / (high - low)
    if plant.resonance_drift and tick % _DRIFT_TICKS == 0:
        scale = 1 + plant.resonance_drift * math.sin(2 * math.pi * time / plant.drift_period)
        for m in range(len(plant.poles)):
            plant.turns[m] = np.exp(scale * plant.poles[m] * plant.period / plant.substeps)
    advance(plant, time)
    plant.ticks[0] = tick + 1


@compiled
def read(plant, volts):
    """Fill `volts` with the card's inputs: the sensors, any references, then any intensity."""
    tick = plant.ticks[0]
    time, row = tick * plant.period, tick % BLOCK
    faults, sensors = plant.faults, len(plant.angle)
    dark = _active(faults.blocked, time, -1)
    for j in range(len(plant.stroke)):
        plant.log.piezo[row, j] = plant.neutral + plant.half_range * plant.state.amplifier[j]
    for i in range(sensors):
        beam = plant.zero[i] + plant.state.sensed[i] + plant.jitter[tick % len(plant.jitter), i]
        plant.log.true_angle[row, i] = beam
        plant.log.mirror_angle[row, i] = plant.zero[i] + plant.angle[i]
        if plant.saturation:
            beam = plant.saturation * math.tanh(beam / plant.saturation)
        if plant.hum:
            phase = 2 * math.pi * plant.mains * time + plant.hum_phases[i]
            beam += plant.hum * (1.4 * math.sin(phase) + 0.2 * math.sin(3 * phase))  # of unit rms
        signal = VOLTS_PER_MRAD * beam + plant.noise_levels[i] * plant.noise[row, i]
        if dark:
            signal = _DARK_NOISE * plant.noise[row, i]
        volts[i] = MID_SCALE + (-signal if _active(faults.reversed, time, i) else signal)
    if _active(faults.swapped, time, -1):
        volts[0], volts[1] = volts[1], volts[0]
    for i in range(sensors):
        if _active(faults.floating, time, i):
            plant.held[i] += (plant.floating_volts - plant.held[i]) * -math.expm1(-plant.period / _OPEN_INPUT_TIME)
            volts[i] = plant.held[i] + _OPEN_INPUT_NOISE * plant.noise[row, i]
        else:
            plant.held[i] = volts[i]
        if _active(faults.grounded, time, i):
            volts[i] = _OPEN_INPUT_NOISE * plant.noise[row, i]
        if _active(faults.spike, time, i):
            volts[i] = FULL_SCALE
    for i in range(sensors, len(volts)):
        if i - sensors < plant.references.shape[1]:
            level = MID_SCALE + VOLTS_PER_MRAD * plant.references[tick % len(plant.references), i - sensors]
        else:
            level = 0.0 if dark else _LIT
        volts[i] = level + plant.noise_levels[i] * plant.noise[row, i]
    for i in range(len(volts)):
        volts[i] = _quantise(volts[i], 0.0, FULL_SCALE, plant.codes)
    for i in range(sensors):
        if _active(faults.lost, time, i):
            volts.view(np.int64)[i] = _NAN_BITS
