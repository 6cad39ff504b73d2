"""Records with steps, jumps, lost readings or a closed loop give the right model, or say why they cannot."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import pfsm_cli as pfsm
from tests.files.test_awkward_layouts import AWKWARD
from tests.identification.test_honest_models import (
    DISTURBANCES,
    NOISE,
    OTHER,
    RATE,
    SAMPLES,
    SYSTEM,
    TIME,
    WHITE,
    U,
    Y,
    fitted,
    response_error,
)


def resonances(model):
    """Hz and damping, of those that ring."""
    poles = model.dynamics.in_s_plane(model.dynamics.poles())
    return [(abs(p) / (2 * np.pi), -p.real / abs(p)) for p in poles if p.imag > 2 * -p.real]


def save(header, *columns):
    np.savetxt("data.csv", np.column_stack([TIME, *columns]), delimiter=",", header=f"time (s),{header}", comments="")


def test_an_early_step(cli):
    model = pfsm.load_model(cli("identify", AWKWARD / "early-step.csv").path)
    assert resonances(model) == [pytest.approx((300, 0.03), rel=0.01)] and model.poor_fit is None
    assert (model.static_gain().item(), *model.neutral, *model.rest) == pytest.approx((0.02, 55, 0.1), rel=0.01)


def test_a_ring_down_that_outlasts_its_record_is_no_tone():
    pole = np.exp(2 * np.pi * 30 / RATE * (1j - 0.002))
    step = 1.0 * (TIME > 0.2)
    model = fitted(step, signal.lfilter([0, 0.01], np.poly([pole, pole.conjugate()]).real, step) + NOISE * WHITE)
    assert resonances(model) == [pytest.approx((30, 0.002), rel=0.01)] and model.disturbance is None


def test_a_burst_before_the_fitted_samples_is_called_early():
    burst = U * (TIME < 0.05)
    with pytest.raises(pfsm.InputError, match="input x moves too early"):
        fitted(burst, signal.lfilter(*SYSTEM, burst))


def test_a_smooth_swept_response_is_no_disturbance(cli):
    model = pfsm.load_model(cli("identify", AWKWARD / "response-as-disturbance.csv").path)
    assert model.notes["fit"]["held_out"][0] < 0.05 and model.disturbance is None
    assert [hertz for hertz, _ in resonances(model)] == pytest.approx([3.1], rel=0.02)


def test_a_level_that_jumps_is_named_and_not_fitted(caplog):
    steps = np.repeat(U[:80], 50)
    model = fitted(steps, signal.lfilter(*SYSTEM, steps) + NOISE * WHITE + 0.4 * (np.arange(SAMPLES) >= 2525))
    assert "its level jumps at sample 2526" in caplog.text and model.poor_fit is None
    assert response_error(model) < 0.01 and model.own_error < 0.005


def in_a_loop(reference, disturbance):
    """Inputs and readings, under an integrator."""
    top, bottom = (np.array(each, float) for each in SYSTEM)
    closed = np.convolve(bottom, [1, -1]) + 0.15 * top
    inputs = signal.lfilter(0.15 * bottom, closed, reference - disturbance)
    return inputs, signal.lfilter(*SYSTEM, inputs) + disturbance


def test_a_closed_loop_is_fitted_without_bias(cli):
    reference = np.repeat(U[:800], 5)
    inputs, outputs = in_a_loop(reference, signal.lfilter([0.1], [1, -0.98], OTHER) + NOISE * WHITE)
    save("set-point,u,y", reference, inputs, outputs)
    result = cli("identify data.csv")
    assert "closed loop" in result.err
    slow = np.array([2.0, 10, 50, 250])
    true = signal.freqz(*SYSTEM, slow, fs=RATE)[1]
    assert pfsm.load_model(result.path).response(slow).ravel() == pytest.approx(true, rel=0.08)
    _, with_input = signal.csd(inputs, outputs, RATE, nperseg=1000)
    assert abs(with_input[1] / signal.welch(inputs, RATE, nperseg=1000)[1][1] / true[0] - 1) > 0.3  # the usual bias


def test_a_closed_loop_with_too_little_in_it_says_so():
    def record(reference):
        return pfsm.Record(*in_a_loop(reference, DISTURBANCES["vibration"] + NOISE * WHITE), RATE, reference=reference)

    with pytest.raises(pfsm.InputError, match="the loop was closed and its reference is still"):
        pfsm.identify(record(0 * U))
    assert pfsm.identify(record(np.sin(200 * TIME))).notes["diagnosis"]["cause"] == "closed loop"


@pytest.mark.slow
def test_a_model_is_refreshed_from_a_run(cli, s330):
    plan = cli("compile s330").path

    def run(shape):
        trajectory = cli(f"gentraj {shape} --duration 4").path
        return cli(f"run --hw sim --plan {plan} --traj {trajectory} --disturbance jitter-broadband").path

    assert "the loop was closed" in cli("identify", run("sine --freq 50 --amp 0.5")).err
    np.savetxt("moves.csv", 0.5 * np.repeat(np.random.default_rng(0).uniform(-1, 1, (200, 2)), 40, axis=0))
    model = pfsm.load_model(cli("identify", run("moves.csv")).path)
    band = np.array([5.0, 50, 200])
    gains, true = (np.abs(np.diagonal(each.response(band), axis1=1, axis2=2)) for each in (model, s330))
    assert model.poor_fit is None and gains == pytest.approx(true, rel=0.04)
    assert [each.alpha for each in model.hysteresis] == pytest.approx([-0.34, -0.34], rel=0.05)


def test_lost_readings_are_left_out(cli):
    outputs = np.where(np.abs(OTHER) > 2, np.nan, Y + NOISE * WHITE)
    save("u,y", U, outputs)
    result = cli("identify data.csv --validate data.csv")
    assert f"{np.isnan(outputs).sum()} rows have no valid reading" in result.err
    assert "Prediction" in cli("predict", result.path, "data.csv").err
    for model in (pfsm.load_model(result.path), fitted(U, outputs)):
        assert response_error(model) < 0.005 and model.poor_fit is None
        assert model.noise[0] == pytest.approx(NOISE, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("play", [0, 0.1])
def test_a_gain_that_bends_is_no_hysteresis_and_hides_none(play):
    u = (pfsm.make_trajectory("excite", duration=2).table[:, 0] - 50) / 42
    stuck = np.array(list(itertools.accumulate(u, lambda place, now: np.clip(place, now - 0.2, now + 0.2))))
    model = fitted(u, signal.lfilter(*SYSTEM, u + 0.15 * u**3 + play * stuck) + 1e-4 * WHITE)
    assert (model.hysteresis[0].kind == "none") == (play == 0)


def test_a_disturbance_that_was_seen_at_rest_makes_no_fit_poor(caplog):
    loud = 4 * DISTURBANCES["vibration"] + NOISE * WHITE
    model = pfsm.identify([pfsm.Record(U, Y + loud, RATE), pfsm.Record(0 * U, loud[::-1], RATE)])
    assert model.notes["fit"]["held_out"][0] > 0.8 and model.own_error < 0.03
    assert model.poor_fit is None and not caplog.text


def test_one_record_that_fits_badly_is_named():
    good = pfsm.Record(U, Y + NOISE * WHITE, RATE, "good")
    bad = replace(good, inputs=0.9 * U[::-1], outputs=0.75 * signal.lfilter(*SYSTEM, U[::-1]), name="odd one")
    assert "odd one is fitted far worse" in pfsm.identify([good, good, bad], order=2).poor_fit


def test_four_actuators_and_four_sensors_under_pfsms_own_names(cli):
    random = np.random.default_rng(2)
    u, mix = random.normal(size=(SAMPLES, 4)), np.kron([[1.0, 0.4], [3.0, 2.4]], np.eye(2))
    plants = [([0, 0.3], [1, -bend, 0.9]) for bend in (1.0, 1.05, 1.1, 1.15)]
    y = np.column_stack([signal.lfilter(*plant, each) for plant, each in zip(plants, u.T, strict=True)]) @ mix.T
    names = [f"{signal}_axis{axis}" for signal in ("voltage", "angle") for axis in range(1, 5)]
    save(",".join(names), u, y + NOISE * random.normal(size=y.shape))
    model = pfsm.load_model(cli("identify data.csv --hysteresis none").path)
    assert model.dynamics.order == 8 and (pfsm.predict(model, u) - y)[200:].std() < NOISE
