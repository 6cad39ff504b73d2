"""What the input did not cause stays out of the dynamics, and a poor fit gets its cause."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import pfsm_cli as pfsm
from pfsm_cli.identification.dataset import prepare
from pfsm_cli.identification.disturbance import examine
from pfsm_cli.model.linear import norms
from testbed import identification as trials
from testbed.hard_bench import Bench, linear_model, synthetic_jitter
from testbed.hard_bench.harness import excitation_record

RATE, SAMPLES, NOISE = 2000, 4000, 0.01
SYSTEM = [0, 0, 0.2, 0.1], [1, -1.1, 0.6]
TIME = np.arange(SAMPLES) / RATE
U, WHITE, OTHER = np.random.default_rng(0).normal(size=(3, SAMPLES))
Y = signal.lfilter(*SYSTEM, U)
DISTURBANCES = {
    "hum": 0.2 * np.sin(2 * np.pi * 50 * TIME),
    "wandering hum": 0.1 * np.sin(2 * np.pi * (50 * TIME + 0.3 * np.sin(1.5 * TIME))),
    "drift": 0.3 * TIME,
    "vibration": signal.lfilter(*signal.butter(2, 20, fs=RATE), 2 * OTHER),
}


def fitted(inputs, outputs, **options):
    return pfsm.identify(pfsm.Record(inputs, outputs, RATE), **options)


def response_error(model):
    frequencies = np.r_[np.geomspace(5, 999, 60), np.linspace(49, 51, 201)]
    return np.abs(model.response(frequencies).ravel() - signal.freqz(*SYSTEM, frequencies, fs=RATE)[1]).max()


@pytest.mark.parametrize("kind", DISTURBANCES)
def test_a_disturbance_is_reported_and_kept_but_not_fitted(kind):
    disturbance = DISTURBANCES[kind]
    pfsm.save_model(pfsm.reduce_model(fitted(U, Y + NOISE * WHITE + disturbance)), "model.h5")
    model = pfsm.load_model("model.h5")
    diagnosis = model.notes["diagnosis"]
    assert response_error(model) < 0.03 and model.poor_fit is None and model.own_error < 0.03
    assert diagnosis["disturbance_rms"][0] == pytest.approx(disturbance.std(), rel=0.1)
    assert diagnosis["lines_hz"] == pytest.approx([50] if "hum" in kind else [], abs=0.5)
    assert (model.disturbance[:, 0] - disturbance[-len(model.disturbance) :]).std() < 2 * NOISE
    assert model.noise[0] == pytest.approx(NOISE, rel=0.3)
    assert np.interp(50, *model.uncertainty.T) < 0.02


def test_hum_between_periods_is_found():
    u = np.tile(U[:500], 8)
    y = signal.lfilter(*SYSTEM, u) + NOISE * WHITE + DISTURBANCES["hum"]
    model = fitted(u[500:], y[500:], period=500)
    assert response_error(model) < 0.03 and model.notes["diagnosis"]["lines_hz"] == pytest.approx([50], abs=0.5)


def test_a_record_at_rest_becomes_the_disturbance():
    at_rest = DISTURBANCES["vibration"][::-1] + NOISE * WHITE[::-1]
    driven = pfsm.Record(U, Y + NOISE * WHITE + DISTURBANCES["vibration"], RATE, "driven")
    model = pfsm.identify([pfsm.Record(0 * U, at_rest, RATE, "rest"), driven])
    assert (model.disturbance[:, 0] - at_rest[-len(model.disturbance) :]).std() < NOISE / 2
    assert model.name == "driven" and response_error(model) < 0.03


def sharp_mode(frequency, damping):
    """With a peak gain of about one."""
    pole = np.exp(2 * np.pi * frequency / RATE * (-damping + 1j))
    return [0, 0, (1 - abs(pole)) * abs(1 - pole**2 / abs(pole))], np.poly([pole, pole.conjugate()]).real


def test_a_sharp_resonance_is_found_though_it_hardly_lowers_the_error():
    u, white = np.random.default_rng(1).normal(size=(2, 20_000))
    ringing = 0.28 * signal.lfilter(*sharp_mode(600, 0.002), u)
    assert np.hypot(ringing.std(), 0.1) < 1.018 * 0.1
    model = fitted(u, signal.lfilter(*SYSTEM, u) + ringing + 0.1 * white, hysteresis="none", creep=0)
    poles = model.dynamics.in_s_plane(model.dynamics.poles()) / (2 * np.pi)
    assert len(poles) == 4 and np.abs(poles - (-1.2 + 600j)).min() < 0.5


def test_ringing_that_is_absent_at_rest_is_no_tone():
    ringing = signal.lfilter(*sharp_mode(600, 0.001), OTHER)  # as from distortion at the input
    data = prepare([pfsm.Record(U, Y, RATE), pfsm.Record(0 * U, NOISE * WHITE, RATE)], None)
    hum = 0.1 * DISTURBANCES["hum"]
    residuals = [(ringing + hum + NOISE * WHITE)[:, None], (hum + NOISE * WHITE[::-1])[:, None]]
    lines = examine(data, residuals, drifts=False).lines
    assert [RATE * line.frequency for line in lines] == pytest.approx([50], abs=0.5)


def test_the_recorded_mains_hum_is_no_resonance():
    """Simulated: modes at 800 and 850 Hz, and a turned sensor with 5 µrad each of noise and of hum."""
    model = pfsm.identify(pfsm.load_record(Path(__file__).parents[1] / "records/mains_hum.csv"))
    poles = model.dynamics.in_s_plane(model.dynamics.poles())
    assert np.sort(np.abs(poles)) / (2 * np.pi) == pytest.approx([800, 800, 850, 850], rel=0.01)
    assert model.notes["diagnosis"]["lines_hz"] == pytest.approx([50], abs=0.1) and model.poor_fit is None


def test_three_actuators_under_jitter_and_in_two_units():
    bench = Bench(2, actuators=3, rotation=30, jitter=synthetic_jitter(duration=6))
    record = excitation_record(bench)
    record = replace(record, outputs=record.outputs * [1, 1000], output_units=("mrad", "µrad"), rig=None)
    model = pfsm.reduce_model(pfsm.identify(record))
    frequencies = np.linspace(20, 990, 98)
    found = model.response(frequencies) / [[1], [1000]]
    true = linear_model(bench, amplitude=3).response(frequencies)
    small_signal_gains = np.sum(found.conj() * true, axis=(0, 1)).real / np.sum(np.abs(found) ** 2, axis=(0, 1))
    errors = norms(found * small_signal_gains - true) / norms(true)
    assert np.median(errors) < 0.03 and not trials.false_resonances(model, bench) and model.poor_fit is None
    stated = np.interp(frequencies, *model.uncertainty.T) * model.output_scale()[0] / norms(true)
    assert 1 / 3 < np.median(stated) / np.median(errors) < 3


@pytest.mark.parametrize(
    ("inputs", "outputs", "options", "cause", "words"),
    [
        (U, np.tanh(1.5 * Y) + NOISE * WHITE, {}, "saturation", "smaller amplitude"),
        (U, Y + WHITE, {}, "little signal", "drive it harder"),
        (Y + NOISE * WHITE, U, {}, "swapped columns", "which is input and which is output"),
        (U, Y + NOISE * WHITE + 4 * DISTURBANCES["vibration"], {}, "disturbance", "not caused by the input"),
        (U, Y + NOISE * WHITE, {"order": 1}, "unknown", "the noise does not explain it"),
        (U, Y + NOISE * WHITE, {"validate": [pfsm.Record(OTHER, Y, RATE)]}, "unknown", "validation record"),
    ],
)
def test_a_poor_fit_gets_its_cause(caplog, inputs, outputs, options, cause, words):
    model = fitted(inputs, outputs, **options)
    assert model.notes["diagnosis"]["cause"] == cause and words in model.poor_fit and model.poor_fit in caplog.text


def test_a_fit_as_good_as_its_noise_is_not_poor():
    model = fitted(U, Y + 0.1 * WHITE)
    assert model.notes["fit"]["held_out"][0] > 0.15 and model.own_error < 0.05
    assert model.poor_fit is None and model.disturbance is None


def test_a_softly_saturating_sensor_is_named():
    model = pfsm.identify(excitation_record(Bench(0, saturation=0.4), duration=2))
    assert model.notes["diagnosis"]["cause"] == "saturation" and model.disturbance is None


def test_predict_shows_its_error_if_it_can(cli):
    pfsm.save_model(pfsm.identify(pfsm.Record(U, Y, RATE, output_units=("mrad",)), order=2), "model.h5")
    table = np.column_stack([U, 1000 * Y + 50 * WHITE + 7])
    for name, header in (("both.csv", "u,y (urad)"), ("unnamed.csv", "u,CH2 (urad)")):
        np.savetxt(name, table, delimiter=",", header=header, comments="")
    for line in ("both.csv", "unnamed.csv --output CH2"):
        (row,) = [row for row in cli(f"predict model.h5 {line}").err.splitlines() if "µrad" in row]
        share, rms, offset = (float(word) for word in row.split() if word[-1].isdigit())
        assert (share, rms) == pytest.approx((5 / np.hypot(Y.std(), 0.05), 50), rel=0.05) and abs(offset - 7) < 3
    silent = cli("predict model.h5 unnamed.csv")
    assert silent.status == 0 and "Prediction" not in silent.err
    assert "chosen twice" in cli("predict model.h5 both.csv --output u").err
