"""`commission` with default flags, on benches unlike the paper's. Each bench has several oddities, to save time."""

import json
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pfsm_cli as pfsm
from pfsm_cli.commissioning.bottlenecks import find_bottlenecks
from pfsm_cli.commissioning.excitation import amplification_of, design_excitation
from pfsm_cli.commissioning.experiments import Experiments
from pfsm_cli.commissioning.linear_range import find_linear_range
from pfsm_cli.commissioning.probe import probe_resonances, record_rest
from pfsm_cli.design.model_error import likely_errors
from pfsm_cli.model.linear import from_paths, from_polynomials
from pfsm_cli.report.resonances import resonance_facts
from testbed import commissioning as trials
from testbed.hard_bench import Bench, linear_model, read_log, synthetic_jitter
from testbed.hard_bench.harness import excitation_record, rig_of, run_on

TRIPOD = Bench(4, actuators=3, hum=0.015, bipolar=True, damping=0.005, resonance=600)
SATURATING = Bench(6, saturation=0.4)


def write_rig(bench, sensor=None, **options):
    settings = bench.rig_settings()
    settings["sensor"] |= sensor or {}
    Path("bench.yaml").write_text(json.dumps(settings | {"options": {"seed": bench.seed, "log": "log", **options}}))


def designed_for(bench, folder):
    """The steps before the excitation, from gains that are a tenth too low."""
    experiments = trials.CompiledExperiments(bench, folder)
    rough = 0.9 * linear_model(bench).response([10.0])[0].real
    rest = record_rest(experiments)
    peaks = probe_resonances(experiments, rest, rough)
    linear = find_linear_range(experiments, rest, rough, amplification_of(peaks, rough))
    return design_excitation(experiments.rig, rest, peaks, linear), experiments


@pytest.fixture(scope="module")
def tripod():
    return trials.commissioned(TRIPOD)


@pytest.fixture(scope="module")
def tripod_plan(tripod):
    return pfsm.compile_plan(tripod.model, trajectory=trials.sine_for(TRIPOD))


def test_three_actuators_steer_two_angles(tripod_plan):
    trial = run_on(TRIPOD.but(hum=0), tripod_plan)
    assert trial.volts.shape[1] == 3 and trial.rmse() < 0.015
    assert abs(trial.volts.mean() - 50) < 2  # the spare freedom keeps them near mid-range


def test_hum_is_reported_and_not_made_a_resonance(tripod, tripod_plan):
    model = tripod.model
    assert not trials.false_resonances(model, TRIPOD) and not model.poor_fit
    assert model.notes["diagnosis"]["lines_hz"][0] == pytest.approx(50, abs=1)
    assert model.disturbance.std(axis=0) == pytest.approx(0.015, rel=0.1)
    assert model.notes["commissioning"]["bottlenecks"][2]["cause"] == "disturbance"
    assert tripod_plan.review["predicted_rmse"] == pytest.approx(trials.tracking_error(TRIPOD, tripod_plan), rel=0.4)


def test_a_lightly_damped_mode_is_found_and_not_overdriven(tripod):
    found = min(resonance_facts(tripod.model)["resonances"], key=lambda each: abs(each["frequency_hz"] - 600))
    assert found["frequency_hz"] == pytest.approx(600, rel=0.01) and found["damping"] == pytest.approx(0.005, rel=0.2)
    assert 0.6 < tripod.driven < 1


def test_a_driver_with_an_offset_gives_true_piezo_volts(tripod, tripod_plan):
    trial = run_on(TRIPOD, tripod_plan)
    assert (tripod.model.input_range == [-20, 120]).all()
    assert trial.volts.mean(axis=0) == pytest.approx(trial.log.piezo.mean(axis=0), abs=0.1)


def test_a_saturating_sensor_is_kept_in_its_linear_range(caplog):
    model, driven = trials.commissioned(SATURATING)
    notes = model.notes["commissioning"]
    assert notes["saturation"] == pytest.approx([0.4 * SATURATING.mirror.stroke] * 2, rel=0.1)
    assert driven < 1 and not model.poor_fit and notes["bottlenecks"][0]["cause"] == "sensor"
    with caplog.at_level(logging.WARNING):
        plan = pfsm.compile_plan(model, trajectory=trials.sine_for(SATURATING))
    error = trials.tracking_error(SATURATING, plan)
    assert error < 1.5 * trials.ideal_error(SATURATING)
    assert 0.5 < plan.review["predicted_rmse"] / error < 2 and "saturates" in caplog.text


def test_a_10_khz_loop():
    bench = Bench(2, rate=10_000)
    assert pfsm.make_trajectory("excite", rig=rig_of(bench)).duration == 6
    model, driven = trials.commissioned(bench)
    assert driven < 1 and model.own_error < 0.015 and trials.tracking_error(bench, pfsm.compile_plan(model)) < 0.01


def test_three_turned_sensors_of_two_units_through_every_stage(cli):
    options = {"actuators": 3, "sensors": 3, "rotation": 45}
    write_rig(Bench(3, **options), {"unit": ["mrad", "mrad", "um"], "angles": [[-1, 1], [-1, 1], [-20, 20]]}, **options)
    done = cli(f"commission --hw {trials.PLUGIN} --rig bench.yaml --folder steps")
    assert "What limits this bench" in done.err and "warning" not in done.err
    model = pfsm.load_model(done.path)
    assert model.notes["commissioning"]["rotation_deg"] == pytest.approx(45, abs=4) and model.own_error < 0.02
    log = read_log("log")
    assert np.abs(log.mirror_angle).max() < 1 and (log.command[-1] == 5).all()

    # Each step left an ordinary artifact.
    assert cli("reduce steps/identified.h5").status == cli("show steps/data-voltage.h5").status == 0
    assert "is limited by" in cli("show", done.path).out
    sine = cli("gentraj sine --freq 50 --amp 0.25,0.25,1 --duration 0.5 --like", done.path).path
    plan = cli("compile --traj", sine, done.path).path
    run = pfsm.load_run(cli(f"run --hw {trials.PLUGIN} --plan", plan).path)
    assert max(pfsm.score(run).axis_rmse) < 0.04


def test_a_slow_resonance_leaves_the_slow_moves_their_size(tmp_path):
    excitation, experiments = designed_for(Bench(1, resonance=110, damping=0.01), tmp_path)
    assert (
        0.6 < np.abs(experiments.record("data", excitation.moves(seed=0)).outputs).max() < 1
        and experiments.furthest < 1
    )


def test_missed_ticks_do_not_pass_for_saturation(tmp_path, monkeypatch):
    def with_gaps(experiments, trajectory, play=trials.CompiledExperiments.play):
        record, ticks = play(experiments, trajectory), np.arange(trajectory.samples)
        missed = (ticks // 40 % 7 == 2) & trajectory.name.startswith("range")  # 20 ms in the middle of some holds
        latest = np.maximum.accumulate(ticks * ~missed)
        return replace(record, outputs=record.outputs[latest], usable=record.usable & ~missed)

    whole = designed_for(Bench(1), tmp_path)[0]
    monkeypatch.setattr(trials.CompiledExperiments, "play", with_gaps)
    assert designed_for(Bench(1), tmp_path)[0].to_reach == pytest.approx(whole.to_reach, rel=0.05)


def test_the_predicted_error_of_a_poor_model_is_not_hopeful():
    model = pfsm.reduce_model(pfsm.identify(excitation_record(SATURATING)))
    plan = pfsm.compile_plan(model, trajectory=trials.sine_for(SATURATING))
    assert model.poor_fit and 0.5 < plan.review["predicted_rmse"] / trials.tracking_error(SATURATING, plan) < 4


def test_only_the_models_error_near_the_motion_is_simulated(tripod):
    model = replace(tripod.model, disturbance=None, notes={"diagnosis": {"model_error": [0.05, 0.05]}})
    sine = trials.sine_for(TRIPOD).table
    gain = np.linalg.norm(model.response(np.array([50.0]))[0], 2)

    def simulated(slow, fast):
        uncertainty = np.array([[5, slow * gain], [20, fast * gain], [900, fast * gain]])
        return likely_errors(replace(model, uncertainty=uncertainty), model.rig, sine).std() / sine.std()

    assert simulated(slow=0.05, fast=0.002) < 0.004 and simulated(slow=0.05, fast=0.05) > 0.04


def test_a_rig_is_made_up_for_spare_actuators(tripod):
    rig = pfsm.compile_plan(replace(tripod.model, rig=None), "dim", damping=1e-3).rig
    assert (rig.actuators, rig.sensors, rig.placeholder) == (3, 2, True)


def test_a_noisy_sensor_gets_a_longer_excitation(tmp_path):
    quiet, noisy = (designed_for(Bench(1, noise=noise), tmp_path)[0] for noise in (0.001, 0.1))
    assert quiet.duration == 4 and noisy.duration > 8


def test_jitter_passes_for_neither_a_dead_sensor_nor_a_resonance(tmp_path):
    bench = Bench(7, actuators=3, rotation=45, saturation=0.5, jitter=synthetic_jitter(7), resonance=700, damping=0.005)
    excitation, experiments = designed_for(bench, tmp_path)
    gains = np.array([axis["on_each_sensor"] for axis in experiments.check()["axes"]]).T
    assert gains == pytest.approx(linear_model(bench, 5).response([10.0])[0].real, abs=0.002)
    assert excitation.amplification[:15].max() < 1.5 and excitation.amplification[round(700 / 1000 * 64)] > 5


@pytest.mark.parametrize(
    ("frequency", "delay", "current", "cause"),
    [(900, 4, 0.2, "latency"), (150, 0, 0.2, "resonance"), (900, 0, 0.005, "voltage")],
)
def test_what_limits_the_speed(s330, frequency, delay, current, cause):
    omega = 2 * np.pi * frequency
    mode, none = (
        from_polynomials(np.array([gain * omega**2]), np.array([1, 0.1 * omega, omega**2]), None) for gain in (0.02, 0)
    )
    model = replace(s330, dynamics=from_paths([[mode, none], [none, mode]]), delay=delay / 2000)
    rig = pfsm.Rig(limits=replace(pfsm.Rig().limits, current=current))
    assert find_bottlenecks(model, rig, np.full(2, np.inf), np.zeros(2))[1]["cause"] == cause


def test_bad_wiring_stops_it_before_any_large_move(cli):
    write_rig(Bench(1), faults=[{"kind": "floating", "channel": 1}])
    done = cli(f"commission --hw {trials.PLUGIN} --rig bench.yaml -o mirror.h5")
    assert done.status == 1 and "nothing moves" in done.err and not Path("mirror.h5").exists()
    assert np.abs(read_log("log").command - 5).max() <= 0.5


def test_a_run_that_stops_parks_and_keeps_its_samples():
    rig = rig_of(Bench(1), options={"seed": 1, "fail_at": 0.5, "log": "log"})
    Path("steps").mkdir()
    with pytest.raises(pfsm.DeviceError, match=r"does not answer.* is parked.* in steps"):
        Experiments(trials.PLUGIN, rig, Path("steps")).record("ramp", np.outer(np.linspace(0, 20, 1000), [1, 1]))
    assert pfsm.load_run("steps/ramp.h5").samples > 400 and (read_log("log").command[-1] == 5).all()


def test_nothing_is_replaced(cli):
    Path("steps").mkdir()
    Path("steps/kept").write_text("mine")
    for flags, words in (("--folder steps", "not an empty folder"), ("-o steps/kept", "already exists")):
        done = cli(f"commission --hw sim {flags}")
        assert done.status == 2 and words in done.err
    assert Path("steps/kept").read_text() == "mine" and not Path("runs").exists()
