"""The least error that any controller could reach on a periodic reference, given only 0 to 100 V."""

import numpy as np
from scipy import optimize

from pfsm_cli.model.hysteresis import apply_hysteresis
from pfsm_cli.model.sampling import sample_exactly


def least_error(plant, rig, trajectory):
    """Relative RMSE of the best periodic input to the true mirror, with no noise: bounded least squares.

    The mirror's hysteresis is play operators, which reach nothing beyond their major loop.
    """
    wanted = trajectory.table - plant.rest - plant.sensor_offset
    gains = sample_exactly(plant, rig.rate, rig.latency).response(np.fft.rfftfreq(len(wanted), 1 / rig.rate))
    extremes = np.outer(np.tile(rig.voltage_range, 2), np.ones(rig.axes))
    low, high = apply_hysteresis(plant.hysteresis, plant.input_range, plant.neutral, extremes)[2:] - plant.neutral

    def through(matrices, signal):
        return np.fft.irfft((matrices @ np.fft.rfft(signal, axis=0)[..., None])[..., 0], len(signal), axis=0)

    def cost(voltages):
        error = through(gains, voltages.reshape(wanted.shape)) - wanted
        return 1e6 * np.sum(error**2), 2e6 * through(gains.conj().transpose(0, 2, 1), error).ravel()

    bounds = optimize.Bounds(np.tile(low, len(wanted)), np.tile(high, len(wanted)))
    options = {"maxiter": 20_000, "maxfun": 50_000, "ftol": 1e-13}
    found = optimize.minimize(cost, np.zeros(wanted.size), jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return np.sqrt(found.fun / 1e6) / np.linalg.norm(trajectory.table)
