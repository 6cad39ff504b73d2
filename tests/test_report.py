"""Figures against hand-worked answers; gates; and what the page, the CSV and the XML make of users' text."""

import csv
import io
import re
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest

import pfsm_cli as pfsm
from pfsm_cli.report.run_plots import thinned
from pfsm_cli.report.summary import summarise

NASTY = '=1+1<script>"[bold]$\\x$\x1b[2J'


def run_of(reference, angle, **more):
    data = {"time": np.arange(len(angle)) / 2000, "reference": reference, "angle": angle, "true_angle": angle}
    return pfsm.Run("run", pfsm.Rig(), data | {"outcome": np.zeros(len(angle))}, **more)


@pytest.fixture
def recorded(plan):
    def record(path="run.h5", shape="sine", seed=0, **settings):
        trajectory = pfsm.make_trajectory(shape, **({"freq": 50} if shape == "sine" else {}) | settings)
        pfsm.run("sim", path, plan=plan, trajectory=trajectory, seed=seed)
        return path

    return record


def test_eq_38_and_39_from_the_second_period():
    reference = np.tile([0.3, 0.4], (6, 1))
    error = np.array([[1, 1], [1, 1], [0.003, 0.004], [0, 0], [0, 0], [0, 0]])
    result = summarise(run_of(reference, reference - error, period=2))
    assert (result["rmse"], result["mae_urad"]) == pytest.approx((0.005 / (0.5 * 2), 5))
    assert [axis["mae_urad"] for axis in result["axes"]] == pytest.approx([3, 4])
    assert summarise(run_of(reference, reference - error, period=2), skip=0)["mae_urad"] == pytest.approx(1000 * 2**0.5)


def test_step_figures_of_a_first_order_lag():
    t = np.arange(-100, 900)[:, None] / 2000
    reference, angle = (t >= 0) * np.array([0.5, 0]), -np.expm1(-np.maximum(t, 0) / 0.01) * [0.5, 0]
    x, y = summarise(run_of(reference, angle, setup={"shape": {"shape": "step"}}))["step"]
    assert y is None
    assert list(x.values()) == pytest.approx([10 * np.log(9), 0, 39.5, 0], abs=0.02)


def test_thinning_keeps_a_single_spike():
    angle = np.zeros((300_000, 2))
    angle[123_457] = 0.7, -0.2
    run = run_of(angle, angle)
    time, values = thinned(run, lambda rows: run.read("angle", rows))
    assert len(time) < 4000 and (values.max(), values.min()) == (0.7, -0.2)
    assert time[values[:, 0].argmax()] == pytest.approx(123_457 / 2000, abs=0.1)


def test_the_formats_agree_with_h5py(cli, recorded):
    with h5py.File(recorded()) as file:
        reference, error = file["reference"][40:], file["reference"][40:] - file["angle"][40:]
    rmse = np.sqrt((error**2).sum() / (reference**2).sum())
    assert cli("report run.h5 --format json").json[0]["rmse"] == pytest.approx(rmse)
    assert float(next(csv.DictReader(io.StringIO(cli("report run.h5 --format csv").out)))["rmse"]) == pytest.approx(
        rmse
    )
    assert f"{rmse:.4g}" in (table := cli("report run.h5").out) and "simulated" in table


@pytest.mark.parametrize(
    ("flags", "status"),
    [("", 0), ("--max-rmse 0.01 --max-mae 10", 0), ("--max-rmse 0.001", 1), ("--max-mae 1", 1), ("--max-mae 0", 1)],
)
def test_thresholds_set_the_exit_status(cli, recorded, flags, status):
    assert cli(f"report {recorded()} {flags}").status == status


def test_an_undefined_figure_passes_no_threshold(cli, recorded):
    result = cli(f"report {recorded(amp=0)} --max-rmse 1 --format json")
    assert (result.status, result.json[0]["rmse"]) == (1, None)


@pytest.mark.parametrize("form", ["json", "csv"])
def test_comparison_with_a_baseline(cli, recorded, form):
    Path("baseline").write_text(cli(f"report {recorded(name=NASTY[:9])} --format {form}").out, encoding="utf-16")
    assert cli(f"report {recorded('again.h5', seed=1, name=NASTY[:9])} --baseline baseline --tolerance 0.3").status == 0
    worse = cli(f"report {recorded('worse.h5', amp=0.4, name=NASTY[:9])} --baseline baseline --junit out.xml")
    assert worse.status == 1 and "baseline's limit" in ElementTree.parse("out.xml").find(".//failure").get("message")
    assert "no cases called" in cli(f"report {recorded('other.h5')} --baseline baseline").err


def test_users_text_stays_text(cli, recorded):
    table = cli(f"report {recorded(name=NASTY)} --html page.html --junit out.xml --plot plot.svg").out
    shown = NASTY.replace("\x1b", "\ufffd")
    assert shown in table
    assert "<script" not in Path("page.html").read_text("utf-8")
    assert shown in ElementTree.parse("out.xml").find(".//testcase").get("classname")
    assert next(csv.DictReader(io.StringIO(cli("report run.h5 --format csv").out)))["trajectory"] == "'" + shown


def test_the_page_is_self_contained(cli, recorded):
    open_loop = cli("run --hw sim --traj", cli("gentraj excite --duration 0.5").path).path
    assert cli(f"report {recorded()} {recorded('step.h5', 'step')} --html page.html", open_loop).status == 0
    page = Path("page.html").read_text("utf-8")
    assert page.count("<img") == 5 and all(word in page for word in ("overshoot", "pfsm_version", "simulated"))
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))


@pytest.mark.parametrize(("suffix", "magic"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_plot_formats(cli, recorded, suffix, magic):
    assert cli(f"report {recorded()} --plot run.{suffix}").status == cli(f"show s330 --plot model.{suffix}").status == 0
    assert Path(f"run.{suffix}").read_bytes()[:4] == Path(f"model.{suffix}").read_bytes()[:4] == magic
