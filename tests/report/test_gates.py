"""Gates, on runs and tables that are written here with known errors."""

import csv
import io
import json
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import pfsm_cli as pfsm
from pfsm_cli.report.figures import is_figure
from pfsm_cli.report.gates import judge
from pfsm_cli.report.requirements import parse_requirement
from pfsm_cli.runs import outcomes, states
from pfsm_cli.runs.signals import dataset_names, row_width, split_rows
from pfsm_cli.runs.writer import RunWriter, create_run_file

NONE = slice(0)


def write_run(path="run.h5", dark=NONE, held=NONE, missed=NONE, status="complete", simulated=False, **setup):
    """1 s, with a step to 0.5 mrad at 0.1 s. For one row, x overshoots by 1 % and y by 4 %. Held rows are far off."""
    rig = pfsm.Rig()
    rows = np.zeros((2000, row_width(rig)))
    columns = split_rows(rows, rig)
    columns["time"][:], columns["gain"][:] = np.arange(2000) / 2000, 1
    columns["reference"][200:] = columns["angle"][200:] = 0.5
    columns["angle"][201] = 0.505, 0.52
    columns["outcome"][dark], columns["state"][held], columns["angle"][held] = outcomes.BLOCKED, states.HELD, -0.9
    setup = {"controller": "mpc", "trajectory": "step", "shape": {"shape": "step"}} | setup
    create_run_file(pfsm.Run("", rig, dict.fromkeys(dataset_names(rig, True, simulated)), setup=setup), path, False, [])
    writer = RunWriter(Path(path))
    writer.append(np.delete(rows, missed, axis=0))
    writer.close(status, "")
    return path


def suite(path="out.xml"):
    return ElementTree.parse(path).find("testsuite")


def test_a_dark_run_passes_no_gate_unless_it_states_its_share(cli):
    write_run(dark=slice(300, None))
    gated = cli("report run.h5 --max-rmse 1 --junit out.xml --format json")
    assert gated.status == 1 and "share_scored 0.15 is under 0.95" in gated.err and suite().get("failures") == "1"
    assert "no reading for 85 %" in cli("report run.h5").out and cli("report run.h5").status == 0
    assert cli("report run.h5 --baseline run.h5").status == 1
    assert [cli(f"report run.h5 --max-rmse 1 --require share_scored>={least}").status for least in (0.1, 0.2)] == [0, 1]


@pytest.mark.parametrize(
    ("flaws", "flags", "share"),
    [
        ({"held": slice(1000, None)}, "", 1),
        ({"held": slice(1000, None), "dark": slice(900, 1100)}, "", 0.9),
        ({"missed": slice(1000, 1500)}, "", 0.75),
        ({"dark": slice(0, 150)}, "--skip 0.05", 1850 / 1900),
        ({"status": "fault", "duration_s": 4.0}, "", 0.25),
    ],
)
def test_the_asked_time_leaves_out_the_skip_and_held_rows(cli, flaws, flags, share):
    (result,) = cli(f"report {write_run(**flaws)} --format json {flags}").json
    assert (result["share_scored"], result["mae"]) == pytest.approx((share, np.hypot(5, 20)))


@pytest.mark.parametrize(
    ("requirement", "status", "words"),
    [
        ("x_overshoot_percent<=2", 0, ""),
        ("overshoot_percent <= 5", 0, ""),
        ("overshoot_percent<=2", 1, "y_overshoot_percent 4 is over the limit 2"),
        ("overshoot_percent>=2", 1, "x_overshoot_percent 1 is under"),
        ("y_mae<=10", 1, "y_mae 20 is over the limit 10 µrad"),
        ("timing_missed<=0", 0, ""),
        ("beam_rmse<=1", 1, "unknown"),
        ("z_rmse<=1", 1, "undefined"),
        ("overshot_percent<=2", 2, "did you mean 'overshoot_percent'"),
        ("status<=2", 2, "no figure"),
        ("rmse<0.1", 2, "no requirement"),
        ("rmse<=nan", 2, "finite"),
        ("rmse<=", 2, "finite"),
    ],
)
def test_require(cli, requirement, status, words):
    result = cli(f"report {write_run()} --require", requirement)
    assert result.status == status and words in result.err


@pytest.mark.parametrize(
    ("text", "status"),
    [
        ("overshoot_percent: {min: 0.5, max: 5}\nrmse: {max: 1e-2}", 0),
        ("overshoot_percent: {min: 2, max: 5}", 1),
        *((bad, 2) for bad in ("rmse: 0.1", "rmse: {}", "rmse: {most: 1}", "rmse: {min: 2, max: 1}", "# none", "{}")),
        *((blank, 2) for blank in ("mae: {max: 99}\nrmse:", "rmse: {min: 0, max: }")),
    ],
)
def test_spec(cli, text, status):
    Path("spec.yaml").write_text(text)
    assert cli(f"report {write_run()} --spec spec.yaml").status == status


@pytest.mark.parametrize("form", ["csv", "json"])
def test_a_saved_report_is_gated_as_its_run_is(cli, form):
    Path("saved").write_text(cli(f"report {write_run(dark=slice(1900, None))} --format {form}").out, "utf-8")
    flags = "--format json --require overshoot_percent<=2 --require y_mae<=1 --require share_scored>=0.99"
    of_run, of_table = (cli(f"report {name} {flags}").json[0]["failures"] for name in ("run.h5", "saved"))
    assert of_run == of_table and len(of_run) == 3


def test_every_number_of_a_run_is_a_figure_that_a_study_keeps(cli):
    (row,) = csv.DictReader(io.StringIO(cli(f"report {write_run()} --format csv").out))
    assert [key for key, cell in row.items() if cell[:1].isdigit() and not is_figure(key)] == []


def test_gates_serve_results_that_are_not_runs():
    axes = [{"axis": "x", "stroke": 2.0}, {"axis": "y", "stroke": 1.5}]
    (judged,) = judge([{"case": "unit 7", "status": "complete", "axes": axes}], [parse_requirement("stroke>=1.8")])
    assert judged["failures"] == ["y_stroke 1.5 is under the limit 1.8"]


def test_junit_agrees_with_the_exit_status_and_keeps_its_names(cli):
    names = []
    for night, gate, status, tag in (("mon", "", 0, "skipped"), ("tue", "--max-rmse 1", 1, "failure")):
        runs = write_run(f"{night}-1.h5"), write_run(f"{night}-2.h5", status="fault")
        assert cli(f"report {gate} --junit out.xml --force", *runs).status == status
        cases = suite().findall("testcase")
        assert [[child.tag for child in case] for case in cases] == [["system-out"], [tag, "system-out"]]
        assert (suite().get("failures"), suite().get("errors")) == (str(status), "0")
        names.append([case.get("name") for case in cases])
    assert names == 2 * [["mpc / step", "mpc / step (2)"]]


def test_a_table_that_is_cut_anywhere_in_its_last_row_is_refused(cli):
    whole = "case,status,mae,rmse\nfirst,complete,1,0.5\nsecond,complete,25,0.75\n"
    for length in range(whole.index("second") + 1, len(whole)):
        Path("cut.csv").write_text(whole[:length])
        result = cli("report cut.csv --max-rmse 0.6")
        assert result.status == 2 and "case 2 seems cut short" in result.err
    Path("cut.csv").write_text(whole)
    assert [cli("report cut.csv --max-rmse", most).status for most in (0.6, 0.8)] == [1, 0]


@pytest.mark.parametrize("is_model", [True, False])
def test_every_table_and_object_names_the_plant(cli, is_model):
    write_run(simulated=True, plant="unit 7", plant_is_model=is_model)
    objects = [cli(f"{command} run.h5 --format json").json for command in ("report", "show", "watch")]
    for found in (objects[0][0], *objects[1:]):
        assert (found["plant"], found["plant_is_model"]) == ("unit 7", is_model)
    for command, tables in (("report", 2), ("watch", 1)):
        text = cli(f"{command} run.h5").out
        assert (text.count("simulated on unit 7"), text.count("own model")) == (tables, tables * is_model)


def test_a_prediction_says_that_it_is_on_the_model_itself(cli, plan):
    pfsm.save_plan(replace(plan, review=plan.review | {"predicted_rmse": 0.01}), "plan.h5")
    assert "the plan's own model, s330" in cli("show plan.h5").out


def write_log(lost=NONE):
    """A sine of 0.5 mrad, which is followed at 0.98 of its size, and logged in µrad."""
    time = np.arange(1000) / 1000
    reference = 0.5 * np.sin(2 * np.pi * 10 * time)
    angle = 980 * reference
    angle[lost] = np.nan
    header = "time (s),setpoint (mrad),angle (urad),drive (V)"
    np.savetxt("log.csv", np.c_[time, reference, angle, 50 + reference], delimiter=",", header=header, comments="")
    return "report log.csv --reference setpoint --output angle"


def test_another_controllers_log_is_scored_and_drawn(cli):
    line = write_log()
    (result,) = cli(f"{line} --format json --html page.html --plot plot.png --junit out.xml", write_run()).json[:1]
    assert [result[key] for key in ("rmse", "mae_urad", "share_scored")] == pytest.approx([0.02, 10, 1])
    assert result["beam_rmse"] is result["outcomes"] is None and "log / setpoint" in cli(line).out
    Path("baseline.json").write_text(json.dumps([result]))
    gates = "--max-rmse 0.03", "--max-mae 9", "--baseline baseline.json", "--max-beam-rmse 1"
    assert [cli(f"{line} {gate}").status for gate in gates] == [0, 1, 0, 1]


def test_a_logs_lost_readings_count_against_it(cli):
    result = cli(f"{write_log(lost=slice(0, 600))} --max-rmse 0.03 --format json")
    assert result.status == 1 and [result.json[0][key] for key in ("rmse", "share_scored")] == pytest.approx(
        [0.02, 0.4]
    )


def test_a_log_of_a_step_in_arrays_with_no_time(cli):
    t = np.arange(-100, 900) / 2000
    np.savez("log.npz", r=20.0 * (t >= 0), y=-20 * np.expm1(-np.maximum(t, 0) / 0.01))
    line = "report log.npz --reference r --output y --output-unit um --format json"
    (result,) = cli(f"{line} --rate 2000").json
    assert result["error_unit"] == "µm" and result["step"][0]["settling_ms"] == pytest.approx(39.5)
    assert "give --rate" in cli(line).err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "give --reference and --output"),
        ("--reference setpoint", "one --reference and one --output"),
        ("--reference angle --output 3", "is both"),
        ("--reference setpoint --output drive", "cannot be compared"),
    ],
)
def test_a_log_that_cannot_be_scored_is_refused(cli, flags, words):
    write_log()
    result = cli(f"report log.csv {flags}")
    assert result.status == 2 and words in result.err
