"""The disturbance predictor: its design against another solver, its linear form against the kernel, and jitter."""

from dataclasses import replace

import h5py
import numpy as np
import pytest

import pfsm_cli as pfsm
from pfsm_cli.controllers.mpc import laguerre, wiener
from pfsm_cli.design import margin
from pfsm_cli.design.closed_loop import Plants, loop_response, pole_radius
from pfsm_cli.design.perturbed_plants import perturbed_plants
from pfsm_cli.model.hysteresis import NoHysteresis
from pfsm_cli.model.linear import StateSpace, norms
from pfsm_cli.model.modes import mode
from pfsm_cli.model.sampling import sample_exactly
from testbed.hard_bench import Bench, synthetic_jitter
from testbed.hard_bench.harness import commissioned, run_on, true_model
from testbed.integrator import least_residual, off_by_the_margin
from tests.conftest import Optional

daqp = Optional("daqp")

LINES = [47, 120, 185]
X, Y = 0, 1


def angles(table):
    return pfsm.Trajectory("angles", table, len(table), 2000, "mrad")


def hold(plan, disturbance, **keywords):
    run = pfsm.simulate(plan, duration=len(disturbance) / 2000, disturbance=angles(disturbance), **keywords)
    assert run.status == "complete", run.reason
    return run


def residual(run, start, end=None):
    rows = slice(round(2000 * start), end and round(2000 * end))
    return np.sqrt(np.mean((run.read("true_angle", rows) - run.read("reference", rows)) ** 2))


def with_gain(model, gain):
    return replace(model, dynamics=model.dynamics.scaled(gain))


@pytest.fixture(scope="module")
def jitter():
    return np.array_split(synthetic_jitter(1, 12, lines=LINES), 2)


@pytest.fixture(scope="module")
def designed(s330, jitter):
    return pfsm.compile_plan(s330, jitter=angles(jitter[0]))


@pytest.fixture(scope="module")
def adapting(s330):
    return pfsm.compile_plan(s330, adapt=True)


def test_the_wiener_filter_is_daqps_optimum():
    pole, random = 0.4, np.random.default_rng(0)
    at = laguerre.bin_angles(pole)
    reach, power = np.exp(-1j * at), random.exponential(size=laguerre.BINS) ** 3 / at**2
    limits = (1.5 - at[:, None] / 3) * random.uniform(0.9, 1.1, (laguerre.BINS, laguerre.FACES))
    solver = wiener.make_wiener(pole, reach[None], limits[None], power[None], np.zeros((1, laguerre.TAPS)))
    wiener.take_steps(solver, 40)

    def cancelled(taps):
        return reach * laguerre.filter_system(pole, taps, 1.0).response(at / (2 * np.pi))[:, 0, 0]

    base = cancelled(np.zeros(laguerre.TAPS))
    slopes = np.array([cancelled(unit) - base for unit in np.eye(laguerre.TAPS)]).T
    faces = (slopes[:, None] * wiener.NORMALS.conj()[:, None]).real.reshape(-1, laguerre.TAPS)
    room = (limits - (base[:, None] * wiener.NORMALS.conj()).real).ravel()
    weighted = slopes.conj().T * power
    best, _, flag, _ = daqp.solve((weighted @ slopes).real.copy(), -(weighted @ (1 - base)).real, faces.copy(), room)
    ours, least = (power @ np.abs(1 - cancelled(taps)) ** 2 for taps in (solver.taps[0], best))
    assert flag == 1 and (faces @ best > room - 1e-6).sum() > 5, "the limits must matter"
    assert (faces @ solver.taps[0] < room).all() and least <= ours < 1.02 * least


@pytest.mark.parametrize("frequency", [20, 83, 310])
def test_the_linear_form_is_what_the_kernel_does(s330, frequency):
    plant = replace(s330, hysteresis=(NoHysteresis(),) * 2, noise=np.zeros(2))
    plan = pfsm.compile_plan(plant)
    phasor = np.exp(2j * np.pi * frequency * np.arange(4000) / 2000)
    seen = hold(plan, np.outer(phasor.real, [0.1, 0]), plant=plant).read("angle")[2000:]
    predicted = loop_response(plan, np.array([frequency])).sensitivity[0, :, 0]
    assert 20 * phasor[2000:].conj() @ seen / 2000 == pytest.approx(predicted, abs=0.003)


def test_a_design_for_a_record_beats_the_default_as_predicted(plan, designed, jitter):
    left = residual(hold(designed, jitter[1]), 0.5)
    assert least_residual(jitter[1], 0.001) < left < residual(hold(plan, jitter[1]), 0.5) / 5
    assert left == pytest.approx(designed.review["predicted_residual"], rel=0.2)
    assert designed.review["sensitivity_peak"] <= margin.NOMINAL_PEAK


def test_the_mirrors_own_motion_is_taken_out_of_a_closed_loop_run(cli, jitter, designed):
    pfsm.save_trajectory(angles(jitter[0]), "jitter.h5")
    default, sine = cli("compile s330").path, cli("gentraj sine --freq 10 --amp 0.3 --duration 5").path
    run = cli(f"run --hw sim --plan {default} --traj {sine} --disturbance jitter.h5").path
    from_run = pfsm.load_plan(cli(f"compile s330 --jitter {run}").path)
    assert from_run.review["jitter_rms"] == pytest.approx(0.06, rel=0.15)
    assert residual(hold(from_run, jitter[1]), 0.5) < 1.2 * residual(hold(designed, jitter[1]), 0.5)


def test_adapting_finds_the_lines_and_follows_one_that_jumps(adapting, designed, jitter):
    moved = synthetic_jitter(2, 3, lines=[47, 144, 185])
    run, best = hold(adapting, np.vstack([jitter[1][:6000], moved])), residual(hold(designed, jitter[1]), 0.5)
    assert residual(run, 2, 3) < 1.3 * best and residual(run, 4, 6) < 1.4 * best
    assert residual(hold(designed, moved), 1) > 3 * best


def test_adapting_falls_back_where_it_does_harm(plan, adapting, jitter):
    """Its design is told that the mirror leads where it lags, so the taps that it comes to amplify the lines."""
    misled = replace(adapting, tables=adapting.tables | {"forecast_reach": adapting.tables["forecast_reach"] * [1, -1]})
    record = np.tile(jitter[1], (5, 1))
    run, usual = hold(misled, record), residual(hold(plan, record), 1)
    assert max(residual(run, start, start + 0.05) for start in np.arange(0.3, 2, 0.05)) > 1.4 * usual
    assert residual(run, 10) < 1.1 * usual


@pytest.mark.parametrize("gain", [0.92, 1.1])
def test_the_gain_is_followed_and_recorded(s330, plan, gain):
    trajectory = pfsm.make_trajectory("sine", freq=50, duration=1.5)
    run = pfsm.simulate(plan, trajectory, plant=with_gain(s330, gain))
    assert run.read("gain")[-1] == pytest.approx([gain, gain], abs=0.003) and residual(run, 1) < 0.0015


def test_the_gain_estimate_is_bounded_and_jitter_does_not_move_it(s330, plan, jitter):
    weak = pfsm.simulate(plan, pfsm.make_trajectory("sine", freq=50, amp=0.3, duration=4), plant=with_gain(s330, 0.6))
    assert weak.read("gain")[-1] == pytest.approx([0.75, 0.75])
    assert hold(plan, jitter[1]).read("gain") == pytest.approx(1)


def with_harmonic(plan, frequency, order, duration, **keywords):
    """A sine of 0.5 mrad, and a harmonic of 20 µrad that the model does not know."""
    time = np.arange(round(2000 * duration))[:, None] / 2000
    harmonic = 0.02 * np.sin(2 * np.pi * order * frequency * time + [1, 2])
    sine = pfsm.make_trajectory("sine", freq=frequency, amp=0.5, duration=duration)
    return pfsm.simulate(plan, sine, disturbance=angles(harmonic), **keywords)


def without_harmonics(plan):
    return replace(plan, settings=replace(plan.settings, harmonics=False))


@pytest.mark.parametrize(("frequency", "order"), [(200, 2), (200, 3), (137, 3)])
def test_a_harmonic_of_the_reference_falls_to_the_sixth_that_the_leak_leaves(plan, frequency, order):
    runs = [with_harmonic(each, frequency, order, 2) for each in (plan, without_harmonics(plan))]
    tone = np.exp(2j * np.pi * order * frequency * np.arange(2000) / 2000)
    fitted, plain = (np.abs(tone @ run.read("true_angle")[2000:]) for run in runs)
    assert fitted / plain == pytest.approx([1 / 6] * 2, abs=0.03)


def test_a_fit_of_harmonics_that_does_harm_is_dropped_and_stays_out(s330):
    def ringing_at(frequency):
        speed = 2 * np.pi * frequency
        a, b, c = np.array([[0, speed], [-speed, -0.04 * speed]]), [[0], [0.02 * speed]], [[1, 0]]
        dynamics = StateSpace(*(np.kron(np.eye(2), part) for part in (a, b, c, [[0]])), None)
        return replace(s330, dynamics=dynamics, hysteresis=(NoHysteresis(),) * 2)

    plan, plant = pfsm.compile_plan(ringing_at(615)), ringing_at(585)  # between the two, a correction is reversed
    fitted, plain = (with_harmonic(each, 200, 3, 20, plant=plant) for each in (plan, without_harmonics(plan)))
    usual = residual(plain, 2)
    assert 1.2 * usual < max(residual(fitted, start, start + 0.04) for start in np.arange(0.3, 2, 0.04)) < 2 * usual
    assert residual(fitted, 2) == pytest.approx(usual, rel=0.02)


@pytest.mark.parametrize(
    "modes",
    [
        [(X, 1740, 0.05, 1.15), (X, 2900, 0.015, -0.15), (Y, 1580, 0.03, 1)],
        [(X, 540, 0.01, 1.1), (X, 2250, 0.04, -0.1), (Y, 590, 0.05, 0.85), (Y, 1080, 0.09, 0.15)],
    ],
    ids=["the main modes are past Nyquist", "only the lesser ones are"],
)
def test_the_margin_holds_on_the_true_bench_whose_aliases_the_model_hides(modes, jitter):
    bench = Bench(stated_modes=modes, bandwidths=(3500, 4000), latency=0.5)
    form = pfsm.compile_plan(true_model(bench), jitter=angles(jitter[0])).linear_form()
    for variant in off_by_the_margin(bench, 2):
        assert pole_radius(sample_exactly(true_model(variant), 2000, 0), form) < 1


def test_holding_at_the_angle_limit_does_not_upset_the_feedback():
    """A stiff limit would invert this mirror's zero near Nyquist, and oscillate there."""
    modes = [(X, 980, 0.03, 1), (Y, 980, 0.03, 1)]  # sampled, they have a zero at -1.1
    bench = Bench(stated_modes=modes, bandwidths=(4600, 3800), latency=0.27, gain=1.1)  # so it reaches the limit
    bench = bench.but(jitter=synthetic_jitter(rms=0.12))
    plan = pfsm.compile_plan(true_model(bench, 30))
    assert run_on(bench, plan, pfsm.make_trajectory("hold", offset=0.97, duration=5)).status == "complete"


def test_a_zero_just_outside_the_unit_circle_is_not_cancelled():
    modes = [(X, 985, 0.005, 1), (Y, 985, 0.005, 1)]  # sampled, they have a zero at -1.008
    model = true_model(Bench(stated_modes=modes, bandwidths=(3400, 2400), latency=0.93), 12)
    plan = pfsm.compile_plan(model)
    assert plan.settings.terminal and plan.review["stable_within_margin"]
    assert residual(pfsm.simulate(plan, pfsm.make_trajectory("sine", freq=50, amp=0.3), plant=model), 0.1) < 0.003


@pytest.mark.slow
def test_pid_keeps_the_margin_unless_told_not_to():
    model = pfsm.reduce_model(true_model(Bench(resonance=540, damping=0.01)))
    careful, bold = (pfsm.compile_plan(model, "pid", kd=0, margin=keep) for keep in (True, False))
    peaks = norms(Plants(model, model.rig).close(careful.linear_form()).sensitivity).max(axis=1)
    assert peaks[0] <= margin.NOMINAL_PEAK < bold.review["sensitivity_peak"] and peaks.max() <= margin.PERTURBED_PEAK


def test_settings_of_the_older_observer_still_choose_it(s330, plan):
    assert plan.settings.observer == "forecast"
    assert pfsm.compile_plan(s330, bandwidth=100, rho=1e-5).settings.observer == "disturbance"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--adapt --ki 1", "need the disturbance predictor"),
        ("--controller paper --jitter jitter-lines", "need the disturbance predictor"),
        ("--controller pid --jitter jitter-lines", "is for the MPC"),
        ("--set observer=forecast --state nmss", "works with neither"),
    ],
)
def test_what_cannot_go_with_a_predictor_is_refused(cli, flags, words):
    refused = cli(f"compile s330 {flags}")
    assert refused.status == 2 and words in refused.err


def test_a_plan_with_an_impossible_predictor_is_refused(adapting):
    pfsm.save_plan(adapting, "plan.h5")
    assert pfsm.load_plan("plan.h5").settings.adapt
    with h5py.File("plan.h5", "r+") as file:
        file["tables/forecast_pole"][()] = 1.5
    with pytest.raises(pfsm.InputError, match="cannot work"):
        pfsm.load_plan("plan.h5")


def test_spare_actuators_stay_near_neutral_until_the_reach_needs_them():
    model = pfsm.reduce_model(true_model(Bench(3, actuators=3)))
    plan, gain = pfsm.compile_plan(model), model.static_gain()
    spare = np.linalg.svd(gain)[2][-1]
    direction = gain[:, 0] / np.linalg.norm(gain[:, 0])
    least_norm_reach = 50 / np.abs(np.linalg.pinv(gain) @ direction).max()
    for share, uses_spare in ((0.5, False), (1.15, True)):
        target = model.rest + share * least_norm_reach * direction
        run = pfsm.simulate(plan, angles(np.linspace(model.rest, target, 200)), plant=model, duration=0.3)
        assert residual(run, 0.25) < 0.002
        assert (abs((run.read("voltage")[-50:].mean(axis=0) - 50) @ spare) > 2) == uses_spare


@pytest.mark.parametrize("delay", [1, 2, 3, 6])
def test_a_sampled_resonance_is_detuned_whatever_the_delay(delay):
    pole = 0.97 * np.exp(2j * np.pi * 400 / 2000)
    part = mode(pole, np.array([0.01, 0.002]), np.array([1, 0.2 + 0j]), 1 / 2000)
    model = replace(true_model(Bench(1)), dynamics=replace(part, d=0.02 * np.eye(2)), delay=delay / 2000)
    plants = perturbed_plants(model, model.rig).resonance
    frequencies = [np.angle(plant.poles()).max() * 2000 / (2 * np.pi) for plant in plants]
    assert min(frequencies) <= 380 and max(frequencies) >= 420
    assert not np.abs(plants[0].impulse_response(delay)[: max(delay - 2, 0)]).round(12).any()


@pytest.mark.parametrize(("other_pole", "may_be_an_alias"), [(0.9 * np.exp(0.4j), True), (0.9, False)])
def test_a_slow_pole_is_taken_for_a_lag_only_if_no_other_axis_rings(other_pole, may_be_an_alias):
    a = np.array([[0.92, 0, 0], [0, other_pole.real, -other_pole.imag], [0, other_pole.imag, other_pole.real]])
    to_first_states = np.eye(3, 2)
    b = 0.02 * (np.eye(3) - a) @ to_first_states
    dynamics = StateSpace(a, b, to_first_states.T, np.zeros((2, 2)), 1 / 2000)
    model = replace(true_model(Bench(1)), dynamics=dynamics)
    perturbed = perturbed_plants(model, model.rig)
    slow_axis = [plant.response(np.array([100.0]))[0, 0, 0] for plant in (perturbed.nominal, *perturbed.resonance)]
    assert (np.abs(slow_axis).max() > 3 * abs(slow_axis[0])) == may_be_an_alias  # 5 % off 2 kHz, it rings at 100 Hz


def test_a_main_mode_near_the_rate_is_not_taken_for_two_lags():
    modes = [(X, 2070, 0.065, 1.15), (X, 3320, 0.015, -0.15), (Y, 1930, 0.025, 1)]  # the first swings by over the gain
    bench = Bench(stated_modes=modes, bandwidths=(4000, 8000), latency=0.65)
    plan, sine = pfsm.compile_plan(commissioned(bench)), pfsm.make_trajectory("sine", freq=50, amp=0.3)
    assert run_on(bench.but(extra_latency=-0.2), plan, sine, 2).status == "complete"


def test_a_notch_that_a_latency_error_fills_is_survived():
    modes = [(X, 905, 0.015, 1), (Y, 925, 0.025, 0.845), (Y, 1605, 0.015, 0.155)]  # the last is sampled as a notch
    bench = Bench(stated_modes=modes, bandwidths=(4700, 6900), latency=0.585)
    plan, sine = pfsm.compile_plan(commissioned(bench)), pfsm.make_trajectory("sine", freq=50, amp=0.5)
    assert run_on(bench.but(extra_latency=0.2), plan, sine, 20).rmse(19) < 0.03
