"""Detectors that must be divided, cameras, monitors, soft mirrors and many axes: see docs/your-bench.md."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import signal

import pfsm_cli as pfsm
from pfsm_cli.controllers.mpc import voltage_bounds
from pfsm_cli.design.closed_loop import loop_response
from pfsm_cli.identification.intensity import with_intensity_checked
from pfsm_cli.model.sampling import sample_exactly
from pfsm_cli.rig_file import parse_rig
from pfsm_cli.runs.outcomes import BLOCKED
from pfsm_cli.runtime.loop.readings import ALL_READ, Reader
from testbed.optical_benches import PLUGIN, RIGS, SUBSTEPS, Device, Mirrors, draw_optics, rig_text

QUAD = {"range": [0, 10], "angles": [-1, 1], "intensity": {"channel": 2, "least": 1, "normalise": 4}}


def read(rig, inputs):
    (readings,), (result,) = Reader(rig).readings(np.array([inputs]))
    assert result == ALL_READ
    return readings.tolist()


def commission(cli, kind, edit=lambda rig: None, **options):
    rig = yaml.safe_load(rig_text(kind, 1, **options))
    edit(rig)
    Path("rig.yaml").write_text(yaml.safe_dump(rig))
    done = cli(f"commission --hw {PLUGIN} --rig rig.yaml -o model.h5 --folder steps")
    assert done.status == 0, done.err
    return pfsm.load_model("model.h5"), " ".join(done.err.split())


def follow(cli, sine):
    cli(f"gentraj sine --freq 20 --duration 1 --rig rig.yaml -o sine.h5 {sine}")
    cli("compile model.h5 --traj sine.h5 -o plan.h5")
    assert cli(f"run --hw {PLUGIN} --plan plan.h5 -o run.h5").status == 0
    return cli("report run.h5 --format json --plot run.png").json[0], pfsm.load_plan("plan.h5").review


def test_the_benches_mirror_has_the_step_response_of_its_modes():
    optics, rate, latency = draw_optics("servo", 1), 5000, 3 / 5000 + 1 / 5000 / SUBSTEPS
    mirrors = Mirrors(optics, rate, latency)
    tilts = np.vstack([mirrors.advance(np.ones(2)) for _ in range(40)])[:, 0]
    frequency, damping, _ = optics.modes[0][0]
    natural, corner = 2 * np.pi * frequency, 2 * np.pi * optics.driver
    system = [natural**2 * corner], np.polymul([1, 2 * damping * natural, natural**2], [1, corner])
    _, expected = signal.step(system, T=np.arange(len(tilts) - 3 * SUBSTEPS) / rate / SUBSTEPS)
    assert tilts[3 * SUBSTEPS :] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", sorted(set(RIGS.values())))
def test_each_shipped_rig_is_stored_whole(name):
    rig = pfsm.load_rig(name)
    assert parse_rig(rig.describe(), "stored") == rig


@pytest.mark.parametrize(
    ("mapping", "words"),
    [
        ({"sensor": {"channels": [0, 1, 2, 3]}}, "'monitor'"),
        ({"monitor": {"channels": [1]}}, "nothing else is on"),
        ({"sensor": QUAD | {"range": [-10, 10], "intensity": {"channel": 2, "least": 0, "normalise": 4}}}, "divides"),
        ({"sensor": {"intensity": {"channel": 2, "least": 2, "normalise": 1}}}, "normalise"),
        ({"sensor": {"pixels": [640, 0]}}, "frame's size"),
        ({"sensor": {"pixels": [640, 480], "unit": "mrad"}}, "'angles' too"),
        ({"sensor": {"pixels": [640, 480], "angles": [-2, 2]}}, "'unit' too"),
    ],
)
def test_a_doubtful_rig_is_refused(mapping, words):
    with pytest.raises(pfsm.InputError, match=words):
        parse_rig(mapping, "rig")


def test_a_card_refuses_pixels(cli):
    done = cli("check --hw pcie1810 --rig camera")
    assert done.status == 2 and "reads volts" in done.err


def test_a_departure_from_mid_range_is_divided_by_the_intensity():
    rig = parse_rig({"sensor": QUAD}, "rig")
    assert read(rig, [6, 3, 2]) == pytest.approx([0.4, -0.8])
    assert read(rig, [8, 5, 2]) == pytest.approx([1, 0])  # no further than the range
    assert read(rig, [10, 0, 8]) == [1, -1]  # a clipped one stays clipped


def test_centroids_are_taken_from_the_frames_centre():
    assert read(pfsm.load_rig("camera"), [330, 100]) == [10, -140]
    scaled = parse_rig({"sensor": {"pixels": [640, 480], "angles": [[-4, 4], [3, -3]], "unit": "mrad"}}, "rig")
    assert read(scaled, [400, 120]) == pytest.approx([1, 1.5])


def test_a_lost_monitor_costs_no_reading():
    assert read(parse_rig({"monitor": {"channels": [2]}}, "rig"), [5, 10, np.nan]) == pytest.approx([0, 1])


def test_no_current_is_worked_out_for_a_drivers_input():
    low_voltage = {"range": [-10, 10], "gain": 1}
    assert parse_rig({"command": low_voltage}, "rig").most_travel == np.inf
    assert parse_rig({"command": low_voltage, "limits": {"current": 0.051}}, "rig").most_travel == pytest.approx(10)
    assert parse_rig({}, "rig").most_travel == pytest.approx(2 * 0.215 / 5.1e-6 / 2000)


@pytest.mark.parametrize(("power", "shaking", "words"), [(1, 0, "normalise: 6"), (-1, 0, "twice"), (0, 0.1, None)])
def test_a_gain_that_goes_with_the_intensity_is_told_from_a_disturbance(s330, power, shaking, words):
    times = np.arange(8000)[:, None] / 2000
    voltages, light = 50 + 20 * np.sin(2 * np.pi * times * [7, 11]), 1 + 0.05 * np.sin(2 * np.pi * 3 * times)
    model = replace(s330, notes={"diagnosis": {"cause": None, "warning": None}})
    drift = np.random.default_rng(0).standard_normal((8000, 2)).cumsum(axis=0) / 30
    angles = pfsm.predict(model, voltages, 2000) * light**power + shaking * drift
    record = pfsm.Record(voltages, angles, 2000, usable=np.ones(8000, bool), rig=pfsm.Rig(), intensity=6 * light[:, 0])
    warning = with_intensity_checked(model, [record]).notes["diagnosis"]["warning"]
    assert words in warning if words else warning is None


COIL = """
name: coil
range: [-10, 10]
neutral: 0
transfer_functions: [{from: x, to: x, num: [2e5], den: [1, 17, 8e4]}]
sensor: {noise: %g}
"""


@pytest.mark.parametrize(
    ("noise", "jitter", "limits", "bound", "most"),
    [
        (1e-5, 0, {}, "margin", np.inf),
        (1e-2, 0, {}, "noise", 0.05 * 10 / 1e-2),
        (1e-5, 0.2, {}, "headroom", 0.25 * 10 / 0.2),
        (1e-5, 0.02, {"slew": 2000}, "amplifier", 0.25 * 2000 / (2 * np.pi * 300 * 0.02)),
    ],
)
def test_the_feedback_keeps_the_bound_that_the_review_names(noise, jitter, limits, bound, most):
    """`jitter` is the rms of a line at 300 Hz, which takes a 45 Hz coil 17 V per mrad to cancel."""
    Path("coil.yaml").write_text(COIL % noise)
    wiring = {"command": {"channels": [0], "range": [-10, 10], "gain": 1}, "sensor": {"angles": [-25, 25], "bits": 24}}
    rig = parse_rig(wiring | {"rate": 10_000, "limits": limits}, "rig")
    line = np.sqrt(2) * jitter * np.sin(2 * np.pi * 0.03 * np.arange(10_000)[:, None])
    record = pfsm.Trajectory("line", line, len(line), rig.rate, "mrad") if jitter else None
    plan = pfsm.compile_plan(pfsm.load_model("coil.yaml"), rig=rig, jitter=record)
    frequencies = np.array([300.0]) if jitter else np.geomspace(10, 4900, 200)
    mirror = sample_exactly(plan.model, rig.rate, rig.latency).response(frequencies)
    volts = np.abs((1 - loop_response(plan, frequencies).sensitivity) / mirror).max()
    assert plan.review["feedback_limited_by"] == bound
    assert volts > 100 if bound == "margin" else 0.8 * most < volts < 1.02 * most


def test_the_bounds_have_their_stated_sizes():
    line = np.sqrt(2) * 0.1 * np.sin(2 * np.pi * 250 * np.arange(8192)[:, None] / 2000)
    budget = voltage_bounds.Budget(half_range=50, travel=8, rate=2000, noise=np.array([1e-3]), disturbance=line)
    noise, headroom, amplifier = voltage_bounds.most_volts(budget, np.eye(1), np.array([250.0])).ravel()
    assert (noise * 1e-3, headroom * 0.1) == pytest.approx((0.05 * 50, 0.25 * 50), rel=0.01)
    assert amplifier * np.diff(line, axis=0).std() == pytest.approx(0.25 * 8, rel=0.01)


@pytest.mark.slow
def test_an_undivided_cell_is_named_and_not_taken_for_saturation(cli):
    model, page = commission(cli, "quad", edit=lambda rig: rig["sensor"]["intensity"].pop("normalise"))
    assert model.notes["diagnosis"]["cause"] == "intensity" and "add 'normalise:" in page
    assert model.notes["commissioning"]["saturation"] == [None, None]


@pytest.mark.slow
@pytest.mark.parametrize("flagged", [False, True])
def test_lost_frames_pass_through_every_stage(cli, monkeypatch, flagged):
    def flag_lost(rig):
        def read(device, unflagged=Device.read):
            centroid = unflagged(device)
            return [0, 0, 0] if np.isnan(centroid[0]) else [*centroid, 200]

        monkeypatch.setattr(Device, "read", read)
        rig["sensor"]["intensity"] = {"channel": 2, "least": 50}

    model, _ = commission(cli, "camera", edit=flag_lost if flagged else lambda rig: None)
    result, review = follow(cli, "--amp 60")
    assert model.output_units == ("px", "px") and not model.poor_fit
    assert (pfsm.load_run("run.h5").read("outcome") == BLOCKED).any()
    assert result["rmse"] < 2 * review["predicted_rmse"] < 0.01


@pytest.mark.slow
def test_monitors_are_recorded_shown_and_identified(cli):
    commission(cli, "gauges")
    names = [channel["name"] for channel in cli("show steps/data.h5 --format json").json["channels"]]
    assert names[-2:] == ["monitor_1", "monitor_2"]
    gauges = pfsm.load_model(cli("identify steps/data.h5 --output monitor_1 --output monitor_2 -o gauges.h5").path)
    gain = gauges.static_gain()
    assert gauges.output_units == ("V", "V") and gauges.rig is None
    assert gain == pytest.approx(np.eye(2) * 4 / 50, abs=0.015)  # unlike the optical sensor, they are not turned
    assert abs(gain[0, 1]) < 1e-3
    follow(cli, "--amp 0.2")
    run = pfsm.load_run("run.h5")
    tilts = (run.read("monitor") - 5) / 4
    assert tilts @ draw_optics("gauges", 1).mixing.T == pytest.approx(run.read("angle"), abs=0.004)
    assert cli("run --hw sim --plan plan.h5 -o simulated.h5").status == 0


@pytest.mark.slow
def test_the_closing_page_is_true_of_a_voice_coil(cli):
    model, page = commission(cli, "coil", flexure=30)  # so soft that the voltage limits its speed
    assert "hysteresis none" in page and "sensor saturation none seen" in page
    assert model.notes["commissioning"]["bottlenecks"][1]["cause"] == "voltage"
    result, review = follow(cli, "--amp 6")
    assert review["amplifier_current_a"] is None and result["rmse"] < 0.005
    assert review["disturbance_bandwidth_hz"] > 100


@pytest.mark.slow
def test_two_mirrors_work_in_every_stage(cli):
    model, page = commission(cli, "two_mirrors")
    assert "4 actuators, 4 sensors" in page and "turned by" not in page
    tilt = 20 * np.abs(model.static_gain()[:, :2]).sum(axis=1)
    result, review = follow(cli, f"--amp {','.join(map(str, tilt))}")
    assert len(result["axes"]) == 4 and result["rmse"] < 2 * review["predicted_rmse"] < 0.02
    assert cli("report run.h5 --html run.html").status == cli("show plan.h5 --plot loop.png").status == 0
