"""Nothing outside the piezo's stated range is written, by any command. The plug-in's own log is the evidence."""

from pathlib import Path

import numpy as np
import pytest

import pfsm_cli as pfsm
from testbed import standins
from tests import plugins

HW = "--hw tests.plugins:Lag"
QUICK = "ramp: 0.01"


@pytest.fixture(autouse=True)
def files(in_empty_folder):
    plugins.calls.clear()
    for name, stated in (("stated", "range: [0, 100]"), ("unstated", "")):
        Path(f"{name}.yaml").write_text(f"{standins.MODEL}\ngain: 0.45\n{stated}")
        pfsm.save_plan(pfsm.compile_plan(pfsm.load_model(f"{name}.yaml"), "pid", kp=0, ki=0.3, kd=0), f"{name}.h5")
    pfsm.save_trajectory(pfsm.make_trajectory("sine", freq=10, amp=0.9), "sine.h5")


def rig(command="", limits=""):
    Path("rig.yaml").write_text(f"command: {{{command}}}\nlimits: {{{QUICK}, {limits}}}\noptions: {{gain: 0.5}}")
    return "--rig rig.yaml"


def written():
    return np.array([volts for name, volts in plugins.calls if name == "write"])


@pytest.mark.parametrize("line", ["run --plan stated.h5", "run --plan unstated.h5", "check", "commission"])
def test_piezo_volts_typed_for_the_cards_are_refused(cli, line):
    outcome = cli(f"{line} {HW} {rig('range: [0, 100]')}")
    assert outcome.status == 2 and "'command.gain'" in outcome.err and not plugins.calls


@pytest.mark.parametrize(
    ("command", "ends"), [("range: [-10, 10], neutral: 5", [0, 10]), ("gain: 12.5, offset: -12.5", [1, 9])]
)
def test_a_rig_that_reaches_further_than_the_model_is_limited(cli, command, ends):
    outcome = cli(f"run {HW} --plan stated.h5 --traj sine.h5 {rig(command)}")
    assert "limited to 0 to 100 V" in outcome.err and "'stated'" in outcome.err
    assert [written().min(), written().max()] == ends


def test_the_rigs_own_range_overrides_the_models(cli):
    outcome = cli(f"run {HW} --plan stated.h5 --traj sine.h5 {rig('range: [-5, 15]', 'volts: [-20, 120]')}")
    assert "limited to" not in outcome.err and [written().min(), written().max()] == pytest.approx([-2, 12])


def test_a_plans_own_range_binds_on_another_rig(cli):
    plan = cli(
        f"compile unstated.yaml --controller pid --set kp=0 --ki 0.3 --set kd=0 {rig('', 'volts: [30, 80]')}"
    ).path
    cli(f"run {HW} --plan {plan} --traj sine.h5 {rig()}")
    assert [written().min(), written().max()] == pytest.approx([3, 8])


def test_the_rig_that_a_model_was_measured_through_states_its_range(cli):
    model = pfsm.load_model(Path(__file__).parents[1] / "stored/v3/model.h5")
    rig("gain: 15")
    assert pfsm.compile_plan(model, "dim", damping=1e-3, rig=pfsm.load_rig("rig.yaml")).rig.voltage_range == (0, 100)


@pytest.mark.parametrize("line", ["check", "run --traj volts.h5"])
def test_ramps_and_open_loop_moves_keep_to_it(cli, line):
    """The card is found at 0 V, which is outside."""
    pfsm.save_trajectory(pfsm.make_trajectory("sine", voltage=True, freq=10, amp=10), "volts.h5")
    outcome = cli(f"{line} {HW} {rig('start: 0', 'volts: [47, 54], start: 10000')}")
    assert "a step of 47 V" in outcome.err and written().min() == 4.7 and 5 < written().max() <= 5.4


@pytest.mark.parametrize("key", ["neutral", "park"])
def test_a_rest_outside_it_is_refused(cli, key):
    outcome = cli(f"check {HW} {rig(f'{key}: 1', 'volts: [20, 80]')}")
    assert outcome.status == 2 and f"'command.{key}' of 1 V is 10 V" in outcome.err and not plugins.calls


def test_a_range_that_nobody_stated_is_said_and_does_not_bind(cli):
    assert "note: 0 to 10 V from the card is 0 to 100 V on the piezo" in cli(f"check {HW} {rig()}").err
    outcome = cli(f"run {HW} --plan unstated.h5 --traj sine.h5 {rig('gain: 30')}")
    assert "assumed for only 0 to 100 V" in outcome.err and 30 * written().max() > 200


@pytest.mark.parametrize("is_embedded", [False, True])
def test_a_reference_in_the_wrong_unit_is_refused(cli, is_embedded):
    """`compile` moves nothing, so it goes on, and says what amplitude would fit."""
    given = f"--traj {cli('gentraj circle --freq 50 --amp 300').path}"
    plan = cli(f"compile stated.yaml {given}").path if is_embedded else f"stated.h5 {given}"
    outcome = cli(f"run {HW} --plan {plan}")
    assert outcome.status == 2 and "300 mrad" in outcome.err and "unit" in outcome.err and not plugins.calls


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("limits: {current: 215}", "215 mA is 0.215"),
        ("limits: {oscillation: 15}", "15 % is 0.15"),
        ("limits: {runaway: 50}", "15 % is 0.15"),
        ("command: {channels: 2}", "a count or a channel"),
        ("monitor: {channels: 2}", "a count or a channel"),
    ],
)
def test_a_slip_in_the_rig_is_refused(text, words):
    Path("rig.yaml").write_text(text)
    with pytest.raises(pfsm.InputError, match=words):
        pfsm.load_rig("rig.yaml")


def test_a_guard_can_still_be_switched_off_and_a_time_in_ms_is_named(caplog):
    Path("rig.yaml").write_text("limits: {oscillation: 1e9, hung: 1500}\ncommand: {channels: 0}")
    assert pfsm.load_rig("rig.yaml").limits.oscillation == 1e9 and "'limits.hung' is 1500 s" in caplog.text
