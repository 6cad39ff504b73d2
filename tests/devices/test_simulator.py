"""The simulator's disturbance, spare actuators and drive level, against `predict` and known answers."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pfsm_cli as pfsm
from pfsm_cli.model.levels import LevelDependence
from pfsm_cli.model.linear import StateSpace
from testbed.hard_bench import Bench
from testbed.hard_bench.harness import rig_of, true_model


def test_a_disturbance_is_added_to_the_beam_and_a_run_at_rest_gives_it_back(cli):
    hold = cli("gentraj hold --voltage --duration 3").path
    quiet, shaken = (cli(f"run --hw sim {flag} --traj", hold).path for flag in ("", "--disturbance jitter-lines"))
    wanted = pfsm.load_disturbance("jitter-lines").rows(0, 6000)
    assert pfsm.load_run(shaken).read("true_angle") - pfsm.load_run(quiet).read("true_angle") == pytest.approx(wanted)
    assert pfsm.load_disturbance(shaken).table == pytest.approx(wanted - wanted.mean(axis=0), abs=0.005)


@pytest.mark.parametrize(
    ("made", "status", "words"),
    [
        ("chirp --amp 0.05 --duration 0.1", 0, "ends after 0.1 s"),
        ("hold --voltage", 2, "open-loop voltage"),
        ("jitter --axes 3", 2, "3 axes"),
        ("jitter --unit um", 2, "is in µm"),
    ],
)
def test_a_disturbance_that_does_not_fit(cli, made, status, words):
    hold, disturbance = cli("gentraj hold --voltage").path, cli(f"gentraj {made}").path
    result = cli("run --hw sim --traj", hold, "--disturbance", disturbance)
    assert result.status == status and words in result.err


def test_three_actuators_behind_a_driver_with_an_offset():
    bench = Bench(1, actuators=3, bipolar=True, bits=24)
    model, rig = true_model(bench), rig_of(bench)
    run = pfsm.simulate(None, pfsm.make_trajectory("multisine", voltage=True, amp=3, rig=rig), plant=model, rig=rig)
    assert run.read("voltage").shape == (8000, 3) and run.read("true_angle").std() > 0.01
    assert run.read("true_angle") == pytest.approx(pfsm.predict(model, run.read("voltage")), abs=1e-5)


@pytest.mark.parametrize(("amplitude", "gain"), [(1, 0.018), (10 * 2**0.5, 0.02), (30, 0.022)])
def test_the_gain_follows_the_drive_level(amplitude, gain):
    middle, slope = (StateSpace.static(each * np.eye(2), 1 / 2000) for each in (0.02, 0.002))
    model = replace(true_model(Bench()), dynamics=middle, level_dependence=LevelDependence(5, 15, 0.2, slope))
    run = pfsm.simulate(
        None, pfsm.make_trajectory("sine", voltage=True, freq=50, amp=amplitude, duration=2), plant=model
    )
    assert run.read("true_angle")[-400:].std(axis=0) == pytest.approx(gain * amplitude / 2**0.5, rel=0.005)


def test_a_plan_for_another_mirror_is_warned_of(cli):
    Path("own.yaml").write_text(
        "transfer_functions: [{num: 60, den: [1, 3e3]}, {from: y, to: y, num: 60, den: [1, 3e3]}]"
    )
    stored = Path(__file__).parents[1] / "stored/v1/model.h5"  # identified on s330
    for model, flag, is_warned, is_model in [
        ("own.yaml", "", True, False),
        ("own.yaml", "--plant own.yaml", False, True),
        ("s330", "", False, True),
        (stored, "", False, False),
    ]:
        plan = cli("compile --controller dim --set damping=1e-3", model).path
        outcome = cli(f"run --hw sim --duration 0.1 --plan {plan} {flag}")
        assert ("'s330', which is not the plan's" in outcome.err and "--plant" in outcome.err) == is_warned, model
        assert pfsm.load_run(outcome.path).setup["plant_is_model"] == is_model
