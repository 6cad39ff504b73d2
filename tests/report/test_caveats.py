"""What `run` and `report` say besides their figures: what is assumed of the sensor, and what to do about the rate."""

from dataclasses import replace

import numpy as np
import pytest

import pfsm_cli as pfsm
from pfsm_cli.report.summary import summarise
from pfsm_cli.runs.metrics import is_best_rate, ripple_warning
from pfsm_cli.runs.verdict import assumption, deadline_warning
from testbed.fault_bench import PLUGIN, Setup, read_log, stated_model


def device_run(ticks, rate=10_000, **setup):
    """It holds zero, and has rows for these ticks."""
    still = np.zeros((len(ticks), 2))
    data = {"time": ticks / rate, "reference": still, "angle": still, "outcome": still[:, 0]}
    return pfsm.Run("run", pfsm.Rig(rate=rate), data, setup=setup)


@pytest.mark.parametrize("hw", [PLUGIN, "sim"])
def test_only_a_run_on_a_device_says_what_is_assumed_of_the_sensor(cli, hw):
    pfsm.save_plan(pfsm.compile_plan(stated_model(Setup({"seed": 1}))), "plan.h5")
    plant = "--plant s330" if hw == "sim" else ""
    said = cli(f"run --hw {hw} {plant} --plan plan.h5 --duration 0.05 -o run.h5").err
    for text in (said, cli("report run.h5").out, cli("report run.h5 --format json").json[0]["assumed"] or ""):
        assert ("gain, offset and alignment" in " ".join(text.split())) == (hw != "sim")


@pytest.mark.parametrize(("settings", "is_warned"), [({}, True), ({"dither": False}, True), ({"dither": True}, False)])
def test_with_no_dither_a_dead_sensor_is_said_to_go_unnoticed(settings, is_warned):
    assert ("unnoticed" in assumption(device_run(np.arange(10), settings=settings))) == is_warned


def test_a_knock_off_the_sensor_passes_no_gate_unless_that_is_allowed(cli):
    knocked = Setup({"seed": 1}, fault="pushed", size=3, at=1.25, lasts=0.05, log="log.npz")
    pfsm.save_plan(pfsm.compile_plan(stated_model(knocked)), "plan.h5")
    assert cli(f"run --hw {PLUGIN} --plan plan.h5 --duration 4 -o run.h5").status == 0
    gated = cli("report run.h5 --skip 0.5 --max-mae 2000 --format json")
    assert gated.json[0]["share_scored"] > 0.95 and gated.json[0]["mae"] < 2000 < 1e3 * read_log("log.npz").signal.max()
    assert gated.status == 1 and "the beam was lost" in gated.err
    for flags in ("--skip 0.5 --require lost_s<=0.1", "--skip 0.5 --require share_scored>=0.9", "--skip 2"):
        assert cli(f"report run.h5 --max-mae 2000 {flags}").status == 0


def test_missed_deadlines_draw_the_advice_of_a_lower_rate():
    ticks = np.arange(10_000)
    (warning,) = summarise(device_run(ticks[ticks % 100 >= 29]))["warnings"]
    assert "29 % of the deadlines" in warning and "--rate 4700" in warning and "auto" not in warning
    assert deadline_warning(device_run(ticks[ticks % 200 > 0])) is None


@pytest.mark.parametrize(("rate", "is_advised"), [(2000, True), (8000, False)])
def test_the_automatic_rate_is_not_advised_to_those_who_have_it(s330, rate, is_advised):
    model = replace(s330, notes={"commissioning": {"best_rate": {"rate_hz": 8000.0}}})
    assert ("--rate auto" in ripple_warning(0.01, 0.1, is_best_rate(model, rate))) == is_advised
