"""Faults that hide from a check of each sensor by itself. `pfsm run` meets them on a plug-in, whose log is judged."""

import functools
import re
from pathlib import Path

import numpy as np
import pytest
import yaml

import pfsm_cli as pfsm
from pfsm_cli.rig_file import parse_rig
from pfsm_cli.runs.states import TRACKING
from testbed.fault_bench import PARK, PLUGIN, Setup, read_log, stated_model

RAMP = 0.25  # s of the bench's time, before the run's begins
ONE_MODE = {"stated_modes": [[0, 900, 0.03, 1], [1, 972, 0.03, 1]], "bandwidths": [900, 50_000], "latency": 0.5}
BENCHES = {
    "one mirror": Setup({"seed": 1, "noise": 0.0008} | ONE_MODE),
    "two mirrors": Setup({"seed": 1}, mirrors=2, drift=0.05),
    "camera": Setup({"seed": 1, "rate": 1000, "latency": 2, "noise": 0.0002}, camera=True),
}


@functools.cache
def default_plan(bench, **limits):
    setup = BENCHES[bench]
    return pfsm.compile_plan(stated_model(setup, amplitude=0), rig=parse_rig(setup.rig_settings(**limits), bench))


@pytest.fixture
def hold(cli):
    """Holds zero for 5 s. Gives the exit status, the run and the device's log."""

    def run(bench, limits=None, **fault):
        setup = BENCHES[bench]._replace(log="log.npz", **fault)
        Path("rig.yaml").write_text(yaml.safe_dump(setup.rig_settings(**limits or {})))
        pfsm.save_plan(default_plan(bench, **limits or {}), "plan.h5")
        done = cli(f"run --hw {PLUGIN} --plan plan.h5 --rig rig.yaml --duration 5 -o run.h5")
        return done.status, pfsm.load_run("run.h5"), read_log("log.npz")

    return run


def assert_stopped(status, run, log, cause):
    assert status == 3 and run.status == "fault", f"the beam ended {np.std(log.signal[-2000:], axis=0)} mrad rms off"
    assert log.command[-1] == pytest.approx(PARK)
    assert re.search(cause, run.reason)


def assert_noticed_within_a_second(run, at):
    times = run.read("time")
    noticed = min(times[run.read("state") != TRACKING], default=times[-1])
    assert at <= noticed <= at + 1


@pytest.mark.parametrize(
    ("bench", "limits"), [("one mirror", {}), ("one mirror", {"slew": 5000}), ("two mirrors", {}), ("camera", {})]
)
def test_with_no_fault_these_benches_hold_the_beam(hold, bench, limits):
    status, run, log = hold(bench, limits)
    assert status == 0 and (run.read("state") == TRACKING).all()
    assert np.abs(log.signal[-2000:-1000]).max() < 0.01


def test_a_fallen_resonance_that_rings_under_a_slew_limit_is_stopped(hold):
    outcome = hold("one mirror", {"slew": 5000}, fault="soften", size=0.58, at=RAMP + 1)
    assert_stopped(*outcome, cause="oscillat|ring(s|ing)")


@pytest.mark.parametrize("fault", ["swapped_x_cables", "swapped_mirrors", "swapped_detectors"])
def test_two_mirrors_that_are_wired_crosswise_are_stopped(hold, fault):
    assert_stopped(*hold("two mirrors", fault=fault), cause="swapped")


@pytest.mark.parametrize("drift", [0, 0.1])
@pytest.mark.parametrize("channel", [0, 1])
def test_a_sensor_that_dies_at_mid_range_while_holding_is_stopped(hold, channel, drift):
    status, run, log = hold("one mirror", fault="dead", channel=channel, drift=drift, at=RAMP + 1)
    assert_stopped(status, run, log, cause=f"the {'xy'[channel]} sensor.*cable")
    assert_noticed_within_a_second(run, at=1)


def test_a_camera_that_freezes_while_holding_is_stopped(hold):
    status, run, log = hold("camera", fault="frozen", at=RAMP + 1)
    assert_stopped(status, run, log, cause="frozen|not change")
    assert_noticed_within_a_second(run, at=1)


def test_a_beam_off_the_camera_is_not_blamed_on_the_card(hold):
    status, run, log = hold("camera", fault="pushed", size=3, at=RAMP + 1)
    assert_stopped(status, run, log, cause="beam")
    assert "card" not in run.reason


def test_vibration_that_drives_the_voltage_to_its_slew_limit_is_forgiven():
    plan = default_plan("one mirror", slew=1000)
    shaking = pfsm.make_trajectory("sine", freq=60, amp=0.1, duration=1)
    run = pfsm.simulate(plan, plant=plan.model, disturbance=shaking, duration=12)
    assert run.status == "complete" and [event.what for event in run.events] == ["asking (limit cycle)", "tracking"]


def test_a_plan_that_is_known_to_be_unstable_only_warns(s330, caplog):
    run = pfsm.simulate(pfsm.compile_plan(s330, "paper"), duration=2)
    assert run.status == "complete" and "asking" not in [event.state for event in run.events]
    assert "rang by itself" in caplog.text


def test_dither_costs_little_and_can_be_turned_off():
    plan = default_plan("one mirror")
    plain = pfsm.compile_plan(plan.model, rig=plan.rig, dither=False)
    with_it, without = (pfsm.simulate(each, plant=plan.model, duration=10).read("true_angle") for each in (plan, plain))
    assert 1 < with_it[2000:].std() / without[2000:].std() < 1.1


def test_a_sensor_that_comes_back_finds_the_voltage_where_it_was():
    """While it is dead, the loop winds up on its offset. Probing must not go on from there, past the sensor's end."""
    setup = BENCHES["one mirror"]._replace(fault="dead", at=RAMP + 1, lasts=1, log="log.npz")
    rig, aside = parse_rig(setup.rig_settings(), "rig"), pfsm.make_trajectory("hold", offset=[0.008, 0])
    ending = pfsm.run(PLUGIN, "run.h5", plan=default_plan("one mirror"), trajectory=aside, rig=rig, duration=3)
    probed = read_log("log.npz").signal[round(2.1 * rig.rate) : round(2.2 * rig.rate), 0]
    assert ending.status == "complete" and abs(probed.mean()) < 0.15
