"""Figures against hand-worked answers; gates; and what the page, the CSV and the XML make of users' text."""

import csv
import io
import re
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest

import pfsm_cli as pfsm
from pfsm_cli.report.loop_curves import measured_curves, predicted_curves
from pfsm_cli.report.model_plots import model_figure
from pfsm_cli.report.run_plots import thinned
from pfsm_cli.report.signals import stored_plan
from pfsm_cli.report.spectrum import cumulative_rms, error_spectrum
from pfsm_cli.report.summary import summarise
from pfsm_cli.runs.outcomes import BLOCKED, LIMITED
from testbed.hard_bench import Bench
from testbed.hard_bench.harness import true_model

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


def first_order_step(lead=0):
    t = np.arange(-100, 900)[:, None] / 2000
    reference, angle = (t >= 0) * np.array([0.5, 0.5]), -np.expm1(-np.maximum(t + lead, 0) / 0.01) * [0.5, 0.5]
    return run_of(reference, angle, setup={"shape": {"shape": "step"}})


def test_a_preview_does_not_shorten_the_settling():
    assert summarise(first_order_step(lead=0.02))["step"][0]["settling_ms"] == pytest.approx(39.5)


def test_a_step_that_went_unseen_has_no_figures():
    run = first_order_step()
    run.data["angle"][101:], run.data["outcome"][102:300] = 0.5, BLOCKED  # as last seen; it may have rung meanwhile
    figures = summarise(run)["step"][0]
    assert figures["settling_ms"] is figures["overshoot_percent"] is None and figures["steady_state_error"] == 0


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


def test_the_open_loop_spectrum_is_the_disturbances_and_the_closed_one_the_errors(plan):
    lines = pfsm.make_trajectory("jitter", freq=[20, 300], line_share=1, amp=[0.06, 0.03], duration=1)
    pfsm.run("sim", "run.h5", plan=plan, duration=2.5, disturbance=lines)
    with pfsm.open_run("run.h5") as run:
        frequencies, closed, opened, _ = error_spectrum(run, 0.5, stored_plan(run))
        rms = [axis["rms_error"] for axis in summarise(run, 0.5)["axes"]]
    at_100_hz, at_end = cumulative_rms(frequencies, opened)[[frequencies.searchsorted(100), -1]]
    assert at_end == pytest.approx([60, 30], rel=0.02) and at_100_hz == pytest.approx(at_end / 2**0.5, rel=0.02)
    assert cumulative_rms(frequencies, closed)[-1] == pytest.approx(rms, rel=0.05)


@pytest.mark.parametrize(("controller", "shape"), [("mpc", "multisine"), ("pid", "chirp")])
def test_the_sensitivity_measured_from_a_reference_is_what_a_disturbance_meets(s330, plan, controller, shape):
    """On a mirror that is not the plan's model, so that the prediction is wrong."""
    plan = plan if controller == "mpc" else pfsm.compile_plan(s330, "pid", kp=0, ki=0.4, kd=0)
    plant = replace(s330, dynamics=s330.dynamics.scaled(0.85), delay=1e-4)
    band = {"freq": 20, "to": 500, "duration": 4}
    run = pfsm.simulate(plan, pfsm.make_trajectory(shape, amp=[0.05, 0], **band), plant=plant)
    measured = measured_curves(run, 1 if run.period else 0, plan)
    at = np.abs(measured.frequencies - 60).argmin()
    tone = pfsm.make_trajectory("sine", freq=60, amp=[0.05, 0])
    shaken = pfsm.simulate(plan, duration=1, plant=plant, disturbance=tone).read("angle")[1000:, 0]
    true = np.fft.rfft(shaken)[30] / np.fft.rfft(tone.rows(1000, 1000)[:, 0])[30]
    predicted = predicted_curves(plan, measured.frequencies).sensitivity[at, 0]
    assert abs(measured.sensitivity[at, 0] / true - 1) < 0.04 and abs(predicted / true - 1) > 0.08
    assert np.isnan(measured.sensitivity[:, 1]).all()


def test_a_loop_that_is_as_modelled_measures_as_predicted(cli, plan, recorded):
    result = cli(f"report {recorded(shape='multisine', duration=2)} --format json --plot run.svg").json[0]
    assert result["loop"]["measured"] == pytest.approx(result["loop"]["predicted"], rel=0.05)
    assert result["loop"]["measured"]["sensitivity_peak"] == pytest.approx(plan.review["sensitivity_peak"], rel=0.1)
    pfsm.save_plan(plan, "plan.h5")
    assert cli("show plan.h5 --plot plan.svg").status == 0
    assert "x, measured" in Path("run.svg").read_text("utf-8") and "loop gain" in Path("plan.svg").read_text("utf-8")


def test_warnings_of_a_moved_mirror_and_of_long_at_a_limit():
    run = run_of(*np.zeros((2, 4000, 2)))
    run.data["gain"] = np.ones((4000, 2))
    run.data["gain"][:, 0] = 0.93
    run.data["outcome"][:100], run.data["outcome"][100:2000] = LIMITED, BLOCKED
    assert summarise(run)["warnings"] == []
    run.data["gain"][1000:2500, 1] = 0.7
    run.data["outcome"][3100:] = LIMITED
    result = summarise(run)
    moved, limited = result["warnings"]
    assert "on y reached 0.70" in moved and "0.5 s" in limited and "25 %" in limited
    assert [axis["gain_estimate"] for axis in result["axes"]] == pytest.approx([0.93, 1])


def test_a_blocked_beam_is_left_out_of_the_spectrum():
    run = run_of(np.zeros((8000, 2)), np.random.default_rng(0).normal(0, 0.002, (8000, 2)))
    run.data["outcome"][3000:4000], run.data["angle"][3000:4000] = BLOCKED, 0.5
    spectrum = error_spectrum(run, 0, None)
    assert cumulative_rms(spectrum.frequencies, spectrum.error)[-1] == pytest.approx(2, rel=0.05)


def test_show_lists_resonances_and_zeros(cli):
    def pair(hertz, damping):
        return [1, 4 * np.pi * damping * hertz, (2 * np.pi * hertz) ** 2]

    path = {"from": "x", "to": "x", "num": pair(500, -0.2), "den": [pair(300, 0.02), pair(900, 0.05)]}
    Path("model.yaml").write_text(f"transfer_functions: [{path}]")
    shown = cli("show model.yaml --format json").json
    found = [[root["frequency_hz"], root["damping"]] for root in shown["resonances"] + shown["zeros"]]
    assert np.array(found) == pytest.approx(np.array([[300, 0.02], [900, 0.05], [500, -0.2]]))
    assert "non-minimum phase" in cli("show model.yaml").out


def test_a_models_phase_is_unwrapped_and_the_same_with_a_turned_sensor():
    def phases(rotation):
        plots = model_figure(true_model(Bench(0, resonance=500, rotation=rotation))).axes
        (phase,) = (axes for axes in plots if axes.get_ylabel() == "phase (degrees)")
        return np.array([line.get_ydata() for line in phase.lines])

    turned = phases(135)
    assert turned == pytest.approx(phases(0)) and turned.min() < -270 and np.abs(np.diff(turned)).max() < 90
