"""A rival of the MPC's feedback: the best PID with a notch, within the margin and the voltage's limits.

The model's static gain decouples the axes. They share one set of gains, and each has its notch at its own resonance.
"""

import numpy as np
from scipy import optimize, signal

from pfsm_cli.design.closed_loop import Plants
from pfsm_cli.design.margin import NOMINAL_PEAK, PERTURBED_PEAK
from pfsm_cli.model.linear import norms

_PEAKS = 4.0  # times the voltage's rms, which must fit in its range
# Decimal logarithms: ki per tick, kp and kd, then the notch's detuning, and the damping of its zeros and of its poles
_SEARCHED = [(-3.5, 0.3), (-3, 2.5), (-3, 3.5), (-0.3, 0.3), (-2.5, 0.3), (-1.5, 1.5)]


def _quadratic(angle, damping):
    """Shape (3, ...): the polynomial in 1/z with the roots of a mode at `angle` rad per tick."""
    spread = angle * np.sqrt(damping**2 - 1 + 0j)
    first, second = np.exp(-damping * angle + spread), np.exp(-damping * angle - spread)
    return np.array([np.ones_like(first), -first - second, first * second]).real


def _sections(logarithms, resonances):
    """The numerators of the PID and of the notch, and the notch's denominator; each (3, candidates, actuators)."""
    ki, kp, kd, detuning, narrow, wide = 10 ** np.reshape(logarithms, (len(_SEARCHED), -1, 1))
    zeros, poles = (_quadratic(detuning * resonances, damping) for damping in (narrow, wide))
    pid = np.array([ki + kp + kd, -kp - 2 * kd, kd]) * np.ones_like(resonances)
    return pid, zeros * poles.sum(axis=0) / zeros.sum(axis=0), poles


class NotchedPid:
    """Tuned for `record`, a disturbance (samples, sensors) at the model's rate. An `integrator` has ki alone."""

    def __init__(self, model, record, integrator=False):
        self.rig = rig = model.rig
        plants = Plants(model, rig)
        self.to_volts = np.linalg.inv(model.static_gain())
        self.delays = np.exp(-2j * np.pi * np.outer(np.arange(3), plants.frequencies) / rig.rate)
        self.gains = plants.gains * plants.scale[:, None] * self.delays[1, :, None, None]  # from this tick's command
        self.own = np.einsum("as,pfsa->paf", self.to_volts, self.gains)
        self.resonances = 2 * np.pi * plants.frequencies[np.abs(self.own[0]).argmax(axis=1)] / rig.rate
        self.resonances[np.abs(self.own[0]).max(axis=1) < 1.2] = 1.0  # it has none; the notch is then a free shape
        lines, density = signal.welch((record @ self.to_volts.T).T, rig.rate, nperseg=len(record) // 4)
        edges = np.r_[0, (plants.frequencies[1:] + plants.frequencies[:-1]) / 2, rig.rate / 2]
        self.power = np.diff([np.interp(edges, lines, each) for each in density.cumsum(axis=1) * lines[1]])
        self.noise = np.outer(self.to_volts**2 @ model.noise**2, np.diff(edges) / edges[-1])
        searched = [_SEARCHED[0], (-9, -9), (-9, -9), (0, 0), (0, 0), (0, 0)] if integrator else _SEARCHED
        best = optimize.differential_evolution(
            self._cost, searched, rng=0, maxiter=120, tol=2e-3, vectorized=True, updating="deferred", polish=False
        ).x
        self.pid, self.zeros, self.poles = (each[:, 0] for each in _sections(best, self.resonances))
        while not self._keeps_margin():  # the search saw each axis alone
            self.pid = 0.97 * self.pid

    def _response(self, *sections):
        pid, zeros, poles = (np.moveaxis(each, 0, -1) @ self.delays for each in sections)
        return pid * zeros / poles / (1 - self.delays[1])

    def _cost(self, logarithms):
        """The logarithm of the power that is left; above 100 for what breaks a limit."""
        controller = self._response(*_sections(logarithms, self.resonances))
        difference = 1 + self.own[:, None] * controller  # (plants, candidates, actuators, frequencies)
        turned = np.angle(difference[..., 0]) + np.angle(difference[..., 1:] / difference[..., :-1]).sum(axis=-1)
        peaks = 1 / np.abs(difference).min(axis=(2, 3))
        sensitivity = 1 / difference[0]
        spent = np.abs(controller * sensitivity) ** 2 * (self.power + self.noise)
        travel = np.sqrt(2 / np.pi * spent @ np.abs(1 - self.delays[1]) ** 2).max(axis=1)
        swing = _PEAKS * np.sqrt(spent.sum(axis=2)).max(axis=1)
        shares = [
            peaks[0] / NOMINAL_PEAK,
            peaks.max(axis=0) / PERTURBED_PEAK,
            swing / (np.ptp(self.rig.voltage_range) / 2),
            travel / self.rig.most_travel,
            np.abs(turned).max(axis=(0, 2)) / np.pi,  # Nyquist's criterion
        ]
        worst = np.max(shares, axis=0)
        left = np.abs(sensitivity) ** 2 * self.power + np.abs(1 - sensitivity) ** 2 * self.noise
        return np.where(worst > 1, 100 + np.log(worst), np.log(left.sum(axis=(1, 2))))

    def _keeps_margin(self):
        controller = self._response(self.pid, self.zeros, self.poles).T[:, :, None] * self.to_volts
        peaks = norms(np.linalg.inv(np.eye(self.rig.sensors) + self.gains @ controller)).max(axis=1)
        return peaks[0] <= NOMINAL_PEAK and peaks.max() <= PERTURBED_PEAK

    def hold(self, device, ticks):
        """Hold the beam at zero. A lost reading counts as the last one."""
        rig = self.rig
        errors, changes, notched = np.zeros((3, 3, rig.actuators))
        voltage, error = np.full(rig.actuators, rig.neutral_voltage), np.zeros(rig.actuators)
        offset, slope = rig.sensor_scale
        for _ in range(ticks):
            inputs = device.read()
            angles = offset + slope * inputs[: rig.sensors]
            if rig.sensor.intensity and rig.sensor.intensity.normalise:
                angles = angles * rig.sensor.intensity.normalise / inputs[rig.sensors]
            if np.isfinite(angles).all():
                error = -self.to_volts @ angles
            errors = np.array([error, *errors[:2]])
            changes = np.array([(self.pid * errors).sum(axis=0), *changes[:2]])
            step = (self.zeros * changes).sum(axis=0) - (self.poles[1:] * notched[:2]).sum(axis=0)
            notched = np.array([step, *notched[:2]])
            voltage = np.clip(voltage + step, *rig.voltage_range)
            device.write(rig.card_volts(voltage))
