"""Closed loops on simulated mirrors: accuracy, robustness, learning, and the design review."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pfsm_cli as pfsm
from pfsm_cli.model.hysteresis import NoHysteresis
from pfsm_cli.rig import Limits, Rig
from testbed.mirrors import commission, random_mirror
from testbed.reach import least_error
from testbed.tracking import holds_a_step, recovery_ticks, stays_bounded, variants, window_error

PAPER_TRAJECTORIES = [
    *(pfsm.make_trajectory(shape, freq=f) for shape in ("sine", "triangle") for f in (10, 50, 100, 200, 400)),
    *(pfsm.make_trajectory("composite", ramp=axis) for axis in "xy"),
    pfsm.make_trajectory("step"),
]


def sine(frequency, **settings):
    return pfsm.make_trajectory("sine", freq=frequency, **settings)


def rmse(plan, trajectory, **keywords):
    run = pfsm.simulate(plan, trajectory, **keywords)
    assert run.status == "complete", run.reason
    return pfsm.score(run).rmse


@pytest.fixture(scope="module")
def learner(s330):
    return pfsm.compile_plan(s330, learn=True)


@pytest.mark.parametrize(
    ("shape", "targets"), [("sine", [0.004, 0.004, 0.01, 0.17]), ("triangle", [0.004, 0.01, 0.025, 0.13])]
)
def test_the_default_controller_on_s330(plan, shape, targets):
    errors = [rmse(plan, pfsm.make_trajectory(shape, freq=f)) for f in (10, 50, 200, 400)]
    assert (np.array(errors) <= targets).all(), errors


def test_the_papers_controller_with_a_steadier_rho(s330):
    assert 0.015 < rmse(pfsm.compile_plan(s330, "paper", rho=1e-6), sine(50)) <= 0.05


@pytest.mark.parametrize("controller", ["paper", "mpc"])
def test_the_papers_trajectories_stay_in_range_and_trip_no_guard(s330, controller):
    plan = pfsm.compile_plan(s330, controller)
    for trajectory in PAPER_TRAJECTORIES:
        run = pfsm.simulate(plan, trajectory, duration=2)
        assert run.status == "complete", (trajectory.name, run.reason)
        assert 0 <= run.read("voltage").min() <= run.read("voltage").max() <= 100


def test_no_steady_state_error_under_gain_error_offset_and_drift(s330, plan):
    plant = replace(s330, dynamics=s330.dynamics.scaled(0.85))  # Eq. 40 itself drifts, by 0.2 mrad/s here
    run = pfsm.simulate(plan, pfsm.make_trajectory("step", amp=0.6, duration=1), plant=plant)
    assert np.abs((run.read("reference") - run.read("true_angle"))[1000:].mean(axis=0)).max() < 1e-4


@pytest.mark.parametrize("settings", [{}, {"observer": "kalman", "ki": 1}])
def test_recovery_does_not_depend_on_how_long_the_reference_was_out_of_reach(s330, settings):
    assert max(recovery_ticks(s330, held_for, **settings) for held_for in (50, 2000)) <= 6


def test_stable_with_gain_or_latency_off(s330, plan):
    for plant, rig in variants(s330, Rig()):
        run = pfsm.simulate(replace(plan, rig=rig), pfsm.make_trajectory("step", amp=0.5, duration=1), plant=plant)
        assert run.status == "complete" and window_error(run, 0.5, 1) < 0.005


def test_a_slew_limit_holds(s330):
    plan = pfsm.compile_plan(s330, rig=Rig(limits=Limits(slew=4000)))
    run = pfsm.simulate(plan, pfsm.make_trajectory("step"))
    assert np.abs(np.diff(run.read("voltage"), axis=0)).max() == pytest.approx(2)
    assert window_error(run, 0.1, 0.3) < 0.003 and run.read("true_angle").max() < 0.85


def test_angle_limits_keep_the_sensor_in_range(plan):
    assert np.abs(pfsm.simulate(plan, sine(5, amp=1.3)).read("true_angle")).max() < 0.975


@pytest.mark.parametrize("frequency", [50, 137])
def test_learning_removes_a_gain_error(s330, plan, learner, frequency):
    plant, trajectory = replace(s330, dynamics=s330.dynamics.scaled(0.92)), sine(frequency, duration=30)
    fixed_gain = (with_settings(each, gain_range=0.0) for each in (plan, learner))
    plain, learnt = (pfsm.simulate(each, trajectory, plant=plant) for each in fixed_gain)
    assert window_error(plain, 0.9, 1) > 0.015
    assert window_error(learnt, 0.9, 1) < 0.003 and window_error(learnt, 29, 30) < 0.003


def test_learning_does_not_wind_up_in_saturation(plan, learner):
    plain, learnt = (window_error(pfsm.simulate(each, sine(400, duration=30)), 29, 30) for each in (plan, learner))
    assert learnt == pytest.approx(plain, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    "stated",
    [
        {"resonance": 2200, "damping": (0.1, 0.06), "sign": (1, -1), "lag": 3000, "latency": 0.75},
        {"resonance": (1640, 2540), "damping": (0.18, 0.05), "sign": -1, "lag": 1900, "latency": 0.5},
    ],
)
def test_a_mirror_never_seen_before(stated):
    """Its resonances are past Nyquist, so a latency error turns their phase enough to make plain learning diverge."""
    plant, rig = random_mirror(0, **stated)
    model = commission(plant, rig)
    plan, learner = pfsm.compile_plan(model), pfsm.compile_plan(model, learn=True)
    for frequency, target in {10: 0.0055, 50: 0.016, 200: 0.059}.items():
        assert rmse(plan, sine(frequency), plant=plant) <= target
    assert window_error(pfsm.simulate(learner, sine(200, duration=1), plant=plant), 0.9, 1) < 0.003
    assert all(stays_bounded(learner, *variant) for variant in variants(plant, rig))


@pytest.mark.slow
@pytest.mark.parametrize(
    "stated",
    [
        {"resonance": (1600, 2000), "damping": (0.18, 0.06), "lag": 3500, "latency": 0.85},
        {"resonance": (2990, 2375), "damping": (0.05, 0.29), "lag": 2550, "latency": 0.38},
        {"resonance": (1100, 2700), "damping": (0.11, 0.25), "lag": 1800, "latency": 0.76},
    ],
    ids=["on the rate", "at three times Nyquist", "dead within a sample"],
)
def test_a_resonance_that_the_samples_hide_survives_a_latency_error(stated):
    plant, rig = random_mirror(0, **stated)
    plan = pfsm.compile_plan(commission(plant, rig))
    assert all(holds_a_step(plan, *variant) for variant in variants(plant, rig))


def with_settings(plan, **changes):
    return replace(plan, settings=replace(plan.settings, **changes))


def test_a_short_repeat_is_learnt_where_the_models_phase_is_wrong(s330, learner):
    late, triangle = replace(s330, delay=s330.delay + 0.4 / 2000), pfsm.make_trajectory("triangle", freq=100)
    searched, filtered = (
        window_error(pfsm.simulate(with_settings(learner, secant=secant), triangle, plant=late, duration=1.5), 1, 1.5)
        for secant in (True, False)
    )
    assert searched < 0.003 and filtered > 1.2 * searched


def test_learning_that_would_diverge_makes_no_bursts(s330, learner):
    late = replace(s330, delay=s330.delay + 0.4 / 2000)
    run = pfsm.simulate(learner, sine(50, duration=60), plant=late)
    errors = [window_error(run, start, start + 0.25) for start in np.arange(10, 60, 0.25)]
    assert max(errors) < 2 * np.median(errors) < 0.01


def test_learning_reaches_a_harmonic_near_nyquist():
    """The triangle's seventh is at 959 Hz. The resonances are past Nyquist, and the latency is nearly a sample."""
    plant, rig = random_mirror(0, resonance=(1620, 1510), damping=(0.1, 0.03), lag=3700, latency=0.9)
    learner = pfsm.compile_plan(commission(plant, rig), learn=True)
    triangle = pfsm.make_trajectory("triangle", freq=137)
    assert window_error(pfsm.simulate(learner, triangle, plant=plant, duration=1), 0.9, 1) < 0.003
    assert all(stays_bounded(learner, *variant) for variant in variants(plant, rig))


def test_where_the_voltage_falls_short_learning_reaches_the_least_error_possible():
    """A resonance on the rate halves the sampled gain at 200 Hz, so no voltage gives 0.8 mrad."""
    plant, rig = random_mirror(0, resonance=(1600, 2000), damping=(0.18, 0.06), lag=3500, latency=0.85)
    run = pfsm.simulate(pfsm.compile_plan(commission(plant, rig), learn=True), sine(200, duration=1), plant=plant)
    assert window_error(run, 0.9, 1) == pytest.approx(least_error(plant, rig, sine(200)), rel=0.02)


def test_the_tail_is_long_enough_not_to_cancel_an_unstable_zero():
    """The resonance just past Nyquist, read late in the period, is sampled with such a zero."""
    plant, rig = random_mirror(0, resonance=(2230, 1115), damping=(0.14, 0.045), lag=2500, latency=0.73)
    assert pfsm.compile_plan(replace(plant, creep=plant.creep[:0]), rig=rig, rho=7e-7).review["stable"]


def test_the_reviews_sensitivity_is_what_a_simulation_shows(s330):
    """For feedback alone, the relative error on a sine is the sensitivity."""
    plant = replace(s330, hysteresis=(NoHysteresis(),) * 2)
    plan = pfsm.compile_plan(plant, "pid", kp=0.2, ki=0.2, kd=0)
    errors = {f: rmse(plan, sine(f, amp=0.3), plant=plant) for f in (20, 40, 50, 80, 100, 125, 200, 250)}
    assert max(errors.values()) == pytest.approx(plan.review["sensitivity_peak"], rel=0.05)
    assert errors[40] < 0.5**0.5 < errors[80] and 40 < plan.review["disturbance_bandwidth_hz"] <= 80


def test_the_review_tells_integral_action_from_none(s330, plan):
    assert plan.review["steady_state_error"] < 1e-4  # Eq. 40 never quite stops drifting
    assert pfsm.compile_plan(s330, "paper", rho=1e-5, ki=0).review["steady_state_error"] > 0.01


def test_an_unstable_design_is_refused_unless_allowed(cli):
    unstable = "compile s330 --ki 1 --rho 1e-9 --state ccf --set observer=kalman --set discretisation=tustin"
    refused = cli(unstable)
    assert (refused.status, refused.out) == (1, "") and "--allow-unstable" in refused.err
    assert pfsm.load_plan(cli(unstable, "--allow-unstable").path).review["pole_radius"] > 1
    assert "unstable" in (paper := cli("compile s330 --controller paper")).err and paper.status == 0


def test_compile_says_what_amplitude_would_fit(s330, caplog):
    plan = pfsm.compile_plan(s330, trajectory=sine(400))
    assert "out of reach" in caplog.text and plan.review["voltage_headroom_v"] == 0
    assert plan.review["amplifier_current_a"] == pytest.approx(400 * 5.1e-6 * 100, rel=0.02)
    fits = plan.review["amplitude_that_fits"]
    assert rmse(plan, sine(400, amp=0.98 * fits)) < 0.005 < rmse(plan, sine(400, amp=1.1 * fits))


def test_an_amplitude_in_the_wrong_unit_still_gets_one_that_fits(s330):
    assert 0.85 < pfsm.compile_plan(s330, trajectory=sine(10, amp=500)).review["amplitude_that_fits"] <= 0.97


def test_a_sampled_integrator_can_be_controlled():
    Path("stage.yaml").write_text("rate: 2000\ntransfer_functions: [{num: [0.005], den: [1, -1]}]")
    assert pfsm.compile_plan(pfsm.load_model("stage.yaml")).review["stable_within_margin"]


def test_a_slew_limit_can_put_a_trajectory_out_of_reach(s330):
    rig = pfsm.Rig(limits=replace(pfsm.Rig().limits, slew=5000))
    plan = pfsm.compile_plan(s330, rig=rig, trajectory=sine(50, amp=0.6))
    fits = plan.review["amplitude_that_fits"]
    assert rmse(plan, sine(50, amp=0.9 * fits)) < 0.01 < rmse(plan, sine(50, amp=1.4 * fits))
