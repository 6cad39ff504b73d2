"""The beam between the readings, against the simulator run twenty times as fast, and against the theory of a hold."""

from dataclasses import replace

import numpy as np
import pytest

import pfsm_cli as pfsm
from pfsm_cli.identification.beam import score_beam
from pfsm_cli.model.sampling import held_sine_ripple
from pfsm_cli.report.summary import summarise
from pfsm_cli.report.tables import result_tables
from pfsm_cli.runs import run as runs
from pfsm_cli.runs.outcomes import BLOCKED
from testbed.mirrors import sampled_mirror, two_resonances

FINER = 20


def finer_angles(plant, run):
    rate, held = FINER * 2000, np.repeat(run.read("voltage"), FINER, axis=0)
    rig = pfsm.Rig(rate=rate, limits=replace(run.rig.limits, current=1e3))
    replay = pfsm.simulate(None, pfsm.Trajectory("held", held, len(held), rate, "V", True), plant=plant, rig=rig)
    return replay.read("true_angle")


def replayed(plant, run, frequency):
    rate, angles = FINER * 2000, finer_angles(plant, run)
    reference = pfsm.make_trajectory("sine", freq=frequency, rate=rate).rows(0, len(angles))
    rows = slice(rate // frequency, None)
    return np.linalg.norm((reference - angles)[rows]) / np.linalg.norm(reference[rows])


def as_on_a_device(run):
    return replace(run, data={name: values.copy() for name, values in run.data.items() if name != "true_angle"})


def test_the_first_rows_are_scored(s330, plan):
    run = pfsm.simulate(plan, pfsm.make_trajectory("step", offset=0.5, amp=-0.2, at=0.1, duration=0.2))
    reference = np.repeat(run.read("reference"), FINER, axis=0)
    true = np.linalg.norm(reference - finer_angles(s330, run)) / np.linalg.norm(reference)
    assert summarise(run)["beam_rmse"] == pytest.approx(true, rel=0.1) and true > 0.05


def test_the_readings_next_to_a_gap_are_scored(plan):
    run = as_on_a_device(pfsm.simulate(plan, duration=1))
    run.data["outcome"][1000:1005], run.data["angle"][1005:1007, 0] = BLOCKED, 0.09
    result = summarise(run)
    assert result["beam_rms_error"] > 0.9 * result["rms_error"] > 2
    assert "over all times" not in result_tables([result])[0].note


def test_a_knock_in_the_last_rows_is_scored(plan):
    run = pfsm.simulate(plan, duration=1)
    run.data["true_angle"][-2:, 0] = 0.3
    at_the_readings = 300 * (2 / 2000) ** 0.5
    assert at_the_readings < summarise(run)["beam_rms_error"] < 1.5 * at_the_readings


def test_the_beam_in_a_fade_is_known_in_a_simulation_only(plan):
    run = pfsm.simulate(plan, duration=1)
    is_dark = np.arange(2000) % 200 >= 190
    run.data["outcome"][is_dark], run.data["true_angle"][is_dark, 0] = BLOCKED, 0.06
    assert summarise(run)["beam_rms_error"] == pytest.approx(60 * 0.05**0.5, rel=0.05)
    measured = summarise(as_on_a_device(run))
    assert measured["beam_rms_error"] is None and "over all times" not in result_tables([measured])[0].note


@pytest.mark.parametrize("frequency", [10, 200])
def test_a_simulation_gives_what_a_finer_one_does(s330, plan, frequency, monkeypatch):
    run = pfsm.simulate(plan, pfsm.make_trajectory("sine", freq=frequency))
    whole = summarise(run)["beam_rmse"]
    assert whole == pytest.approx(replayed(s330, run, frequency), rel=0.05)
    monkeypatch.setattr(runs, "_BLOCK", 128)
    assert summarise(run)["beam_rmse"] == pytest.approx(whole, rel=1e-6)


def test_a_resonance_near_the_rate_rings_by_what_the_images_of_the_hold_say(cli):
    mirror = two_resonances(2130, 2130)
    pfsm.save_model(mirror, "mirror.h5")
    compiled = cli("compile mirror.h5 --traj", cli("gentraj sine --freq 50 --amp 0.3 --duration 1").path)
    path = cli("run --hw sim --plant mirror.h5 --plan", compiled.path).path
    (report,) = cli("report --format json --skip 0.5", path).json
    assert report["rmse"] < 0.01 and "ripple" in compiled.err
    assert report["beam_rmse"] == pytest.approx(held_sine_ripple(mirror.dynamics, 2.5e-4, 50, 2000), rel=0.05)
    assert [cli("report --max-rmse 0.03 --max-beam-rmse", most, path).status for most in (0.03, 1)] == [1, 0]


def test_a_model_that_knows_only_its_samples_says_so_and_passes_no_gate(cli):
    pfsm.save_model(sampled_mirror(two_resonances(700, 800), 2000, 2.5e-4), "mirror.h5")
    compiled = cli("compile mirror.h5 --traj paper-sine")
    path = cli("run --hw sim --plant mirror.h5 --plan", compiled.path).path
    assert "unknown" in compiled.err and "unknown" in cli("report", path).out
    assert cli("report --format json", path).json[0]["beam_rmse"] is None
    gated = cli("report --max-beam-rmse 1", path)
    assert gated.status == 1 and "unknown" in gated.err


def test_on_a_device_the_sensor_s_noise_is_not_put_down_to_the_beam(plan):
    run = pfsm.simulate(plan, pfsm.make_trajectory("sine", freq=10, duration=2))
    as_read = as_on_a_device(run)
    assert score_beam(as_read, 0.1).rmse == pytest.approx(score_beam(run, 0.1).rmse, rel=0.1)
    assert score_beam(as_read, 0.1).rmse < 0.8 * pfsm.score(run, 0.1).rmse
