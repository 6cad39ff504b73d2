"""The least error that any controller could reach on a periodic reference, given only 0 to 100 V."""

import numpy as np
from scipy import optimize

from pfsm_cli.model.hysteresis.series import apply_hysteresis
from pfsm_cli.model.sampling import sample_exactly
from testbed.hard_bench.linear import linear_model, reach


def _least_error(gains, trajectory, zero, low, high):
    """Relative RMSE of the best periodic input between `low` and `high`, with no noise: bounded least squares.

    `gains` is the linear response at each harmonic of the trajectory's table, and `zero` the output at rest.
    """
    wanted = trajectory.table - zero

    def through(matrices, signal):
        return np.fft.irfft((matrices @ np.fft.rfft(signal, axis=0)[..., None])[..., 0], len(signal), axis=0)

    def cost(voltages):
        error = through(gains, voltages.reshape(wanted.shape)) - wanted
        return 1e6 * np.sum(error**2), 2e6 * through(gains.conj().transpose(0, 2, 1), error).ravel()

    bounds = optimize.Bounds(np.tile(low, len(wanted)), np.tile(high, len(wanted)))
    options = {"maxiter": 20_000, "maxfun": 50_000, "ftol": 1e-13}
    found = optimize.minimize(cost, np.zeros(wanted.size), jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return np.sqrt(found.fun / 1e6) / np.linalg.norm(trajectory.table)


def _harmonics(trajectory):
    return np.fft.rfftfreq(len(trajectory.table), 1 / trajectory.rate)


def least_error(plant, rig, trajectory):
    """On a simulated mirror whose hysteresis is play operators, which reach nothing beyond their major loop."""
    gains = sample_exactly(plant, rig.rate, rig.latency).response(_harmonics(trajectory))
    extremes = np.outer(np.tile(rig.voltage_range, 2), np.ones(rig.actuators))
    low, high = apply_hysteresis(plant.hysteresis, plant.input_range, plant.neutral, extremes)[2:] - plant.neutral
    return _least_error(gains, trajectory, plant.rest + plant.sensor_offset, low, high)


def least_error_on(bench, trajectory):
    """On a hard bench with as many actuators as sensors, if its hysteresis could be inverted exactly.

    The amplifier's current limit is left out, so this errs towards calling a reference reachable.
    """
    full_range = np.ptp(bench.voltage_range) / 2
    gains = linear_model(bench, full_range).response(_harmonics(trajectory))
    return _least_error(gains, trajectory, bench.mirror.sensor_zero[: bench.sensors], *reach(bench))
