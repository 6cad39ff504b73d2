"""Each baseline does what defines it, and is no straw man."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pfsm_cli as pfsm

TABLE_5 = {"pid": 0.2956, "dim": 0.1991, "fxvsnlms": 0.0792, "spsasmc": 0.4319}  # at 10 Hz

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("baselines")]  # so that `plans` is tuned only once


@pytest.fixture(scope="module")
def plans(s330):
    return {name: pfsm.compile_plan(s330, name) for name in TABLE_5}


def error_of(run):
    return run.read("reference") - run.read("true_angle")


def test_each_follows_10_hz_at_least_as_well_as_in_the_paper(plans):
    for name, published in TABLE_5.items():
        pfsm.save_plan(plans[name], f"{name}.h5")
        run = pfsm.simulate(pfsm.load_plan(f"{name}.h5"), pfsm.make_trajectory("sine", freq=10))
        assert run.status == "complete" and pfsm.score(run).rmse <= published


def test_pid_removes_an_offset_and_does_not_wind_up(s330, plans):
    error = error_of(pfsm.simulate(plans["pid"], duration=0.3))
    assert error[0] == pytest.approx([-0.03, 0.02]) and np.abs(error[300:].mean(axis=0)).max() < 2e-4
    table = np.repeat([[0.9, 0.9], [0.0, 0.0]], [1000, 200], axis=0)
    weak = replace(s330, dynamics=s330.dynamics.scaled(0.5))
    run = pfsm.simulate(plans["pid"], pfsm.Trajectory("t", table, 1200, 2000, "mrad"), plant=weak)
    assert run.read("voltage")[990].min() == 100 and np.abs(error_of(run)[1080:]).max() < 0.02


def test_dim_is_open_loop_and_inverts_the_model(s330, plans):
    trajectory = pfsm.make_trajectory("sine", freq=50)
    first, second = (pfsm.simulate(plans["dim"], trajectory, seed=seed) for seed in (0, 1))
    assert np.array_equal(first.read("voltage"), second.read("voltage"))
    assert np.abs(error_of(first)[40:] + s330.sensor_offset).max() < 0.015


def test_lms_weights_converge(s330, plans):
    plant = replace(s330, sensor_offset=np.zeros(2))
    run = pfsm.simulate(plans["fxvsnlms"], pfsm.make_trajectory("sine", freq=200, duration=2), plant=plant)
    assert run.read("voltage")[0].tolist() == [50, 50]
    early, later, late = (error_of(run)[start : start + 20].std() for start in (0, 200, 3980))
    assert early > 0.2 and later < 0.05 and late < 0.02  # an offset is not in the reference, so LMS leaves it


def test_sliding_mode_reaches_zero_in_about_the_prescribed_time_from_any_error(s330, plans):
    for offset in (0.05, 0.5):
        error = error_of(
            pfsm.simulate(plans["spsasmc"], plant=replace(s330, sensor_offset=np.full(2, offset)), duration=0.1)
        )
        assert np.abs(error[25:]).max() < 0.1 * offset


def test_pid_is_tuned_stable_on_a_resonant_stage():
    Path("stage.yaml").write_text("{unit: um, transfer_functions: [{num: [3.2e6], den: [1, 250, 6.3e6]}]}")
    assert pfsm.compile_plan(pfsm.load_model("stage.yaml"), "pid").review["stable"]
