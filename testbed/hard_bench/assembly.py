"""From a bench's description to the arrays that its equations work on."""

import numpy as np

from testbed.hard_bench.physics import BLOCK, MID_SCALE, VOLTS_PER_MRAD, Log, Plant, Spans, State

_NARROW_SUBSTEP, _WIDE_SUBSTEP = 50e-6, 12.5e-6  # s; a fifth and a tenth of the fastest resonance's period
_LEAST_SUBSTEPS = 4
_TRIPOD_REACH = 1.15  # of the stroke, in the worst direction: about what two axes reach on their diagonal
_INTENSITY_NOISE = 0.01  # V rms


def _actuator_axes(bench):
    """(3, actuators): tip, tilt and piston, in strokes, for each actuator's full travel."""
    if bench.actuators == 2:
        return np.eye(3, 2)
    bearings = np.radians([0, 120, 240])
    lever = _TRIPOD_REACH / np.sqrt(3)
    return np.array([lever * np.cos(bearings), lever * np.sin(bearings), np.full(3, 1 / 3)])


def _sensor_axes(bench):
    """(sensors, 3)."""
    cos, sin = np.cos(np.radians(bench.rotation)), np.sin(np.radians(bench.rotation))
    return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])[: bench.sensors]


def _spans(faults):
    rows = {kind: [] for kind in Spans._fields}
    for kind, at, until, channel in faults:
        everywhere = channel is None or kind in ("swapped", "swapped_commands", "blocked")
        rows[kind].append([at, np.inf if until is None else until, -1 if everywhere else channel])
    return Spans(*(np.array(each, dtype=float).reshape(-1, 3) for each in rows.values()))


def _table(values, columns):
    """Zeros where `values` has no column, or is None."""
    values = np.zeros((1, 0)) if values is None else np.asarray(values, dtype=float)
    return np.ascontiguousarray(np.pad(values, [(0, 0), (0, columns - values.shape[1])]))


def mirror_angle(plant):
    """mrad, from the modes' state."""
    real, imaginary = plant.state.modes.T
    return (real - imaginary * plant.poles.real / plant.poles.imag) @ plant.shapes


def _settle(plant, card_volts):
    """Rest at these volts, having come there from neutral."""
    low, high = plant.command_low, plant.command_high
    drive = (2 * np.broadcast_to(card_volts, plant.stroke.shape) - low - high) / (high - low)
    plant.plays[:] = np.clip(0, drive[:, None] - plant.radii, drive[:, None] + plant.radii)
    powers = plant.plays[:, None, :] ** np.array([1, 2, 3])[:, None]
    strain = plant.reversible * drive + np.sum(plant.weights * powers, axis=(1, 2))
    state = plant.state
    state.pending[:] = state.amplifier[:] = drive
    state.creep[:] = strain[:, None]
    state.modes[:, 0] = plant.forcing @ (strain * (1 + plant.creep_weights.sum(axis=1)))
    state.sensed[:] = plant.angle[:] = mirror_angle(plant)


def assemble(bench):
    """A plant at rest, with no noise drawn yet."""
    mirror, modes, actuators, sensors = bench.mirror, bench.modes, bench.actuators, bench.sensors
    substeps = max(round(1 / (bench.rate * (_WIDE_SUBSTEP if bench.wide else _NARROW_SUBSTEP))), _LEAST_SUBSTEPS)
    substep = 1 / (bench.rate * substeps)
    whole, late = divmod(max(bench.nominal_latency + bench.extra_latency, 0.0), 1.0)
    poles = np.array([2 * np.pi * m.frequency * complex(-m.damping, np.sqrt(1 - m.damping**2)) for m in modes])
    shapes = bench.gain * mirror.stroke * np.array([mode.shape for mode in modes]) @ _sensor_axes(bench).T
    sensor_lags = 2 * np.pi * mirror.sensor_bandwidth * substep  # time constants in one substep
    half_range = float(np.ptp(bench.voltage_range)) / 2
    noise_levels = VOLTS_PER_MRAD * np.repeat([bench.noise, bench.reference_noise], [sensors, bench.reference_inputs])
    noise_levels = np.append(noise_levels, [_INTENSITY_NOISE] * bench.intensity)
    plant = Plant(
        state=State(
            pending=np.zeros((int(whole) + 2, actuators)),
            amplifier=np.zeros(actuators),
            creep=np.zeros_like(mirror.creep_poles[:actuators]),
            modes=np.zeros((len(modes), 2)),
            sensed=np.zeros(sensors),
        ),
        ticks=np.zeros(1, dtype=np.int64),
        period=1 / bench.rate,
        substeps=substeps,
        late=float(late),
        command_low=bench.command_range[0],
        command_high=bench.command_range[1],
        codes=2.0**bench.bits,
        neutral=float(np.mean(bench.voltage_range)),
        half_range=half_range,
        amplifier_pole=2 * np.pi * mirror.amplifier_bandwidth,
        slew=mirror.slew / half_range,
        radii=mirror.radii,
        reversible=mirror.reversible[:actuators],
        weights=mirror.weights[:actuators],
        plays=np.zeros((actuators, len(mirror.radii))),
        creep_steps=-np.expm1(-substep * mirror.creep_poles[:actuators]),
        creep_weights=mirror.creep_weights[:actuators],
        poles=poles,
        turns=np.exp(poles * substep),
        forcing=_actuator_axes(bench)[[mode.axis for mode in modes]],
        shapes=np.ascontiguousarray(shapes),
        sensor_decay=np.exp(-sensor_lags),
        sensor_ramp=1 + np.expm1(-sensor_lags) / sensor_lags,
        stroke=np.zeros(actuators),
        angle=np.zeros(sensors),
        next_angle=np.zeros(sensors),
        zero=mirror.sensor_zero[:sensors],
        saturation=float((bench.saturation or 0) * mirror.stroke),
        noise=np.zeros((BLOCK, len(noise_levels))),
        noise_levels=noise_levels,
        hum=float(bench.hum),
        mains=float(bench.mains),
        hum_phases=mirror.hum_phases,
        jitter=_table(bench.jitter, sensors),
        references=_table(bench.references, bench.reference_inputs),
        gain_drift=float(bench.gain_drift),
        resonance_drift=float(bench.resonance_drift),
        drift_period=float(bench.drift_period),
        faults=_spans(bench.faults),
        floating_volts=mirror.floating_volts,
        held=np.full(sensors, MID_SCALE),
        log=Log(
            *(np.zeros((BLOCK, columns)) for columns in (actuators, actuators, sensors, sensors)),
            beam=np.zeros((BLOCK, substeps, sensors)),
        ),
    )
    _settle(plant, np.mean(bench.command_range) if bench.power_up is None else np.asarray(bench.power_up))
    return plant


def noise_source(bench):
    return np.random.default_rng([bench.seed, bench.noise_seed, 1])
