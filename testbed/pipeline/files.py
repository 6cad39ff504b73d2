"""The files that a lab would have: its rig, and whatever its route to a model starts from."""

import h5py
import numpy as np
import scipy.io
import yaml

from testbed.pipeline.lab import RATE

_SWEEP_AMPLITUDE = 0.3  # of the piezo's half range
_SWEEP_NOISE = 0.005  # of the gain
_DATA_SHEET_ERROR = 0.03  # at most, of the gain and of the frequencies


def states_range_in_model(lab):
    return lab.route == "yaml" and lab.seed % 2 == 0


def write_rig(path, lab, log):
    wiring, channels = lab.wiring, list(range(lab.mirror.axes))
    command = {"range": list(wiring.card_range), "gain": wiring.gain, "offset": wiring.offset}
    sensor = {"range": list(wiring.sensor_range), "angles": [[-wiring.half_angle, wiring.half_angle]]}
    rig = {
        "rate": RATE,
        "latency": wiring.latency,
        "command": {"channels": channels, "bits": wiring.bits, **command},
        "sensor": {"channels": channels, "bits": wiring.bits, **sensor},
        "lock": False,
        "options": {"seed": lab.seed, "log": log},
    }
    if not states_range_in_model(lab):
        rig["limits"] = {"volts": list(wiring.piezo_range)}
    path.write_text(yaml.safe_dump(rig))


def _rows(run):
    with h5py.File(run) as file:
        return file["time"][()], file["voltage"][()], file["angle"][()]


def write_csv(path, run):
    """To six digits, and in µrad."""
    time, volts, angles = _rows(run)
    axes = "xy"[: volts.shape[1]]
    header = ",".join(["time (s)", *(f"u_{axis} (V)" for axis in axes), *(f"angle_{axis} (urad)" for axis in axes)])
    np.savetxt(path, np.column_stack([time, volts, 1e3 * angles]), "%.6g", ",", header=header, comments="")


def write_mat(path, run):
    """With a rate in place of times, and no units."""
    _, volts, angles = _rows(run)
    scipy.io.savemat(path, {"u": volts, "y": angles, "Fs": float(RATE)})


def write_sweep(path, lab):
    """As an analyser would give it, with no card in the path. The hysteresis shows only as a lower gain."""
    mirror, random = lab.mirror, np.random.default_rng(lab.seed)
    hertz = np.geomspace(10, 5000, 300)
    s = 2j * np.pi * hertz
    creep = 1 + sum(weight * pole / (s + pole) for pole, weight in mirror.creep)
    columns = {"f (Hz)": hertz}
    for sensor, actuator in np.ndindex(mirror.gains.shape):
        numerator, denominator = (np.polyval(each, s) for each in mirror.polynomials(actuator))
        gain = mirror.gains[sensor, actuator] * mirror.slope(_SWEEP_AMPLITUDE) * creep * numerator / denominator
        gain *= 1 + _SWEEP_NOISE * (random.standard_normal((len(s), 2)) @ [1, 1j])
        path_name = f"H{sensor + 1}{actuator + 1}"
        columns[f"{path_name} gain (dB re 1 mrad/V)"] = 20 * np.log10(np.abs(gain))
        columns[f"{path_name} phase (deg)"] = np.angle(gain, deg=True)
    np.savetxt(path, np.column_stack(list(columns.values())), "%.6g", ",", header=",".join(columns), comments="")


def write_description(path, lab):
    """As from a data sheet: linear, a little off, and with neither creep nor coupling."""
    mirror, random = lab.mirror, np.random.default_rng(lab.seed)
    paths = []
    for axis in range(mirror.axes):
        gain, speed = 1 + random.uniform(-_DATA_SHEET_ERROR, _DATA_SHEET_ERROR, 2)
        numerator, denominator = (each / speed ** np.arange(len(each))[::-1] for each in mirror.polynomials(axis))
        numerator *= gain * mirror.gains[axis, axis]
        paths.append({"from": axis + 1, "to": axis + 1, "num": numerator.tolist(), "den": denominator.tolist()})
    model = {"unit": "mrad", "transfer_functions": paths, "sensor": {"noise": float(mirror.noise)}}
    if states_range_in_model(lab):
        model["range"] = list(lab.wiring.piezo_range)
    path.write_text(yaml.safe_dump(model))
