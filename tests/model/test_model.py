"""The model's mathematics, each part against a method that shares nothing with it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, signal

import pfsm_cli as pfsm
from pfsm_cli.control.actuator import drive, make_actuator
from pfsm_cli.files.paths import shipped
from pfsm_cli.model.hysteresis import BoucWen, Prandtl
from pfsm_cli.model.hysteresis.series import apply_hysteresis
from pfsm_cli.model.linear import StateSpace, norms
from pfsm_cli.model.modes import join_modes, natural_frequency, split_modes
from pfsm_cli.model.sampling import sample_by_tustin, sample_exactly
from pfsm_cli.rig import Command, Rig, Sensor

RANGE, MIDDLE = np.array([[0.0, 100.0]]), np.array([50.0])
S330 = BoucWen(-0.34, 0.005, 0.0003, -0.0008, 1.67)
# (output, input): Eq. 40 as the paper prints it
EQ40 = {
    (0, 0): ([1.509e13, 2.03e12], [1, 1.135e8, 7.095e11, 1.13e15, 7.04e8]),
    (1, 1): ([1.737e14, 5.441e13], [1, 1.14e9, 8.011e12, 1.247e16, 4.259e11]),
    (1, 0): ([3.728e4, -7.692e6, 4.68e11], [1, 5.633e4, 1.234e9, 3.369e12, 4.755e15]),
    (0, 1): ([1.537e5, 1.543e8, 1.749e12], [1, 5.103e4, 8.02e8, 2.18e12, 2.77e15]),
}


def model_from(description):
    Path("model.yaml").write_text(yaml.safe_dump(description))
    return pfsm.load_model("model.yaml")


def bouc_wen_by_ode(operator, inputs):
    """Eq. 1 in time, with each move made at unit speed."""
    o, last, h, outputs = operator, 50.0, 0.0, []
    for u in inputs:

        def rate(t, h, start=last, speed=u - last):
            friction = o.beta * abs(speed) * abs(h) ** (o.n - 1) * h + o.gamma * speed * abs(h) ** o.n
            return o.alpha * speed - friction + o.delta * speed * (start + speed * t)

        last, h = u, integrate.solve_ivp(rate, (0, 1), [h], rtol=1e-10, atol=1e-10).y[0, -1]
        outputs.append(u + h)
    return np.array(outputs)


def test_bouc_wen_follows_its_equation():
    inputs = np.random.default_rng(0).uniform(0, 100, 40)
    found = apply_hysteresis([S330], RANGE, MIDDLE, inputs[:, None])[:, 0]
    assert found == pytest.approx(bouc_wen_by_ode(S330, inputs), abs=0.01)  # the converter's step is 0.024 V


def test_prandtl_on_a_loop_worked_by_hand():
    operator = Prandtl((10.0, 30.0), (0.2, 0.1))
    found = apply_hysteresis([operator], RANGE, MIDDLE, np.array([[55.0], [90], [80], [20]]))[:, 0]
    assert found == pytest.approx([55 - 1 - 0.5, 90 - 2 - 3, 80 - 0 - 2, 20 + 2 + 3])


bouc_wens = st.builds(
    lambda alpha, size, ratio, delta, n: BoucWen(alpha, -alpha / size**n, -ratio * alpha / size**n, delta, n),
    *(st.floats(*ends) for ends in [(-0.35, -0.02), (4, 30), (-0.3, 0.3), (-5e-4, 1e-4), (1, 2.5)]),
)
prandtls = st.builds(
    lambda pairs, curvature: Prandtl(*zip(*pairs, strict=True), 50.0, curvature),
    st.lists(st.tuples(st.floats(0, 60), st.floats(0, 0.1)), min_size=1, max_size=7),
    st.floats(-0.002, 0.002),
)


@given(bouc_wens | prandtls, st.lists(st.floats(-70, 70), min_size=1, max_size=40))
def test_hysteresis_after_its_inverse_is_the_identity(s330, operator, wanted):
    if operator.least_slope(0, 100) < 0.05:
        return
    # The other axis goes its own way, with another kind of hysteresis.
    actuator = make_actuator(replace(s330, hysteresis=(operator, s330.hysteresis[1])), Rig())
    voltages, applied = np.zeros((2, len(wanted), 2))
    for k, v in enumerate(wanted):
        drive(actuator, np.array([v, 30.0 * (-1) ** k]), voltages[k], applied[k])
    reached, inputs = applied[:, 0], voltages[:, 0]
    outputs = apply_hysteresis([operator], RANGE, MIDDLE, inputs[:, None])[:, 0] - 50
    within = (inputs > 0) & (inputs < 100)
    assert inputs.min() >= 0 and inputs.max() <= 100
    assert outputs == pytest.approx(reached, abs=0.024 if isinstance(operator, BoucWen) else 1e-8)
    assert reached[within] == pytest.approx(np.array(wanted)[within], abs=1e-8)


def test_tustin_of_eq_40_equals_its_polynomials(s330):
    frequencies = np.geomspace(0.1, 990, 50)
    s = 4000j * np.tan(np.pi * frequencies / 2000)
    found = sample_by_tustin(s330, 2000).response(frequencies)
    for (i, j), (numerator, denominator) in EQ40.items():
        assert found[:, i, j] == pytest.approx(2 * np.polyval(numerator, s) / np.polyval(denominator, s), rel=1e-6)


@pytest.mark.parametrize("latency", [0, 1e-4, 5e-4, 7e-4])
def test_exact_sampling_equals_the_step_response(latency):
    model = model_from({"transfer_functions": [{"num": [4e7], "den": [1, 900, 4e7]}]})
    times = np.maximum(5e-4 * np.arange(1, 13) - latency, 0)
    wanted = [signal.step(([4e7], [1, 900, 4e7]), T=[0, t])[1][-1] if t > 1e-12 else 0 for t in times]
    assert sample_exactly(model, 2000, latency).impulse_response(12).cumsum() == pytest.approx(wanted, abs=1e-9)


def test_the_simulator_against_an_ode_solver(s330):
    volts = np.random.default_rng(1).uniform(20, 80, (12, 2))
    rig = Rig(command=Command(bits=32), sensor=Sensor(bits=32))
    run = pfsm.simulate(None, pfsm.Trajectory("t", volts, 12, 2000, "V", is_voltage=True), rig=rig)
    v = np.vstack([np.zeros(2), np.column_stack([bouc_wen_by_ode(S330, u) - 50 for u in volts.T])])
    wanted = np.tile([0.03, -0.02], (12, 1))
    for (i, j), polynomials in EQ40.items():
        for residue, pole in zip(*signal.residue(*polynomials, tol=1e-12)[:2], strict=True):
            x = np.zeros(2)
            a = np.array([[pole.real, -pole.imag], [pole.imag, pole.real]])
            for k in range(11):
                for held in (v[k, j], v[k + 1, j]):  # the new voltage takes over a quarter of a ms after a reading
                    push = held * np.array([residue.real, residue.imag])
                    solved = integrate.solve_ivp(
                        lambda t, x, a=a, b=push: a @ x + b,
                        (0, 2.5e-4),
                        x,
                        "LSODA",
                        rtol=1e-7,
                        atol=1e-9,
                        jac=lambda t, x, a=a: a,
                    )
                    x = solved.y[:, -1]
                wanted[k + 1, i] += 2 * x[0]
    assert run.read("true_angle") == pytest.approx(wanted, abs=2e-4)


def test_the_simulator_has_the_stated_noise_and_converters():
    hold = pfsm.make_trajectory("step", voltage=True, amp=0, duration=5)
    first, again, other = (pfsm.simulate(None, hold, seed=seed).read("angle") for seed in (1, 1, 2))
    assert first.mean(axis=0) == pytest.approx([0.03, -0.02], abs=1e-4)
    assert first.std(axis=0) == pytest.approx(0.001, rel=0.05)
    assert first * 2048 == pytest.approx(np.round(first * 2048))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_creep_is_eq_2():
    model = model_from({"transfer_functions": [{"num": 1, "den": 1}], "creep": {"zeros": [1.2, 11], "poles": [1, 10]}})
    s = 2j * np.pi * np.array([0.01, 1, 30])
    assert model.response(s.imag / 2 / np.pi).ravel() == pytest.approx((s + 1.2) * (s + 11) / (s + 1) / (s + 10))


def test_a_state_space_of_three_axes_runs():
    space = {"a": (-3000 * np.eye(3)).tolist(), "b": (75 * np.eye(3) + 3).tolist(), "c": np.eye(3).tolist()}
    plan = pfsm.compile_plan(model_from({"state_space": space}))
    run = pfsm.simulate(plan, pfsm.make_trajectory("sine", rig=plan.rig, freq=[20, 40, 60], amp=0.5))
    assert pfsm.score(run).rmse < 0.002


def test_reduce_follows_the_papers_sequence():
    full = pfsm.load_model("s330-full")
    reduced = pfsm.reduce_model(full)
    orders = [step["order"] for step in reduced.notes["reduction"]["steps"]]
    assert orders[0] == 30 > orders[1] > 16 >= orders[2] == reduced.order and not len(reduced.creep)
    band = np.geomspace(10, 1000, 77)
    error = (norms(reduced.response(band) - full.response(band)) / norms(full.response(band))).max()
    assert error == pytest.approx(reduced.notes["reduction"]["steps"][-1]["error"], rel=0.1) and error < 0.01


def test_reduce_cancels_a_pair_and_keeps_a_weak_resonance_above_the_band():
    w = 2 * np.pi * 2600
    pair, resonance = ([1, 501], [1, 500]), ([1, 0.06 * w, w * w], [1, 0.02 * w, w * w])
    path = {"num": [[3000], pair[0], resonance[0]], "den": [[1, 3000], pair[1], resonance[1]]}
    reduced = pfsm.reduce_model(model_from({"transfer_functions": [path]}))
    assert sorted(map(natural_frequency, split_modes(reduced.dynamics))) == pytest.approx([3000 / 2 / np.pi, 2600])


@pytest.mark.parametrize("order", [0, 2, 5, 8])
def test_balanced_reduction_is_stable_and_of_that_order(s330, order):
    sampled = replace(s330, dynamics=sample_exactly(s330, 2000, 2.5e-4))
    for model in (s330, sampled):
        reduced = pfsm.reduce_model(model, order=order)
        assert reduced.order <= order and reduced.dynamics.is_stable()


def test_reduction_to_an_error_bound(s330):
    reduced = pfsm.reduce_model(s330, max_error=0.05)
    assert reduced.notes["reduction"]["steps"][-1]["error"] <= 0.05 and reduced.order < 10


def test_yaml_numbers_are_numbers():
    assert "1.509e13" in shipped("models")["s330"].read_text()
    assert pfsm.load_model("s330").static_gain()[0, 0] == pytest.approx(2 * 1.509e13 / 1.13e15, rel=1e-3)


def test_a_large_sampled_system_responds_as_its_transfer_function():
    numerator, denominator = np.cos(np.arange(41)), [1, -1.2, 0.72]
    system = StateSpace(*signal.tf2ss(numerator, np.pad(denominator, (0, 38))), 1e-3)
    frequencies, wanted = signal.freqz(numerator, denominator, 50, fs=1000)
    assert system.order == 40 and system.response(frequencies)[:, 0, 0] == pytest.approx(wanted, abs=1e-10)


@pytest.mark.parametrize("delay", [1, 2, 3])
def test_the_modes_of_a_delayed_system_sum_to_it(delay):
    system = StateSpace(np.diag([0.9, 0.5]), np.ones((2, 1)), np.ones((1, 2)), np.zeros((1, 1)), 1e-3).delayed(delay)
    frequencies = np.array([10.0, 200.0])
    assert join_modes(split_modes(system), system).response(frequencies) == pytest.approx(system.response(frequencies))
