"""Each shape against values worked out by hand."""

from pathlib import Path

import numpy as np
import pytest

import pfsm_cli as pfsm
from pfsm_cli.files.paths import shipped
from pfsm_cli.rig import Command


@pytest.fixture
def made(cli):
    def make(line):
        trajectory = pfsm.load_trajectory(cli(f"gentraj {line}").path)
        return trajectory.rows(0, trajectory.samples)

    return make


def test_sine_with_settings_per_axis(made):
    t = np.arange(600)[:, None] / 2000
    wanted = [0.1, -0.1] + np.array([0.8, 0.4]) * np.sin(2 * np.pi * 137.3 * t + [0, np.pi / 2])
    assert made("sine --freq 137.3 --amp 0.8,0.4 --offset 0.1,-0.1 --phase 0,90") == pytest.approx(wanted, abs=1e-8)


def test_triangle_starts_at_zero_rising(made):
    assert made("triangle --freq 250 --amp 1")[:9, 1] == pytest.approx([0, 0.5, 1, 0.5, 0, -0.5, -1, -0.5, 0])


def test_step(made):
    assert made("step --amp 0.5 --at 0.002 --rate 1000 --duration 0.004")[:, 0].tolist() == [0, 0, 0.5, 0.5]


@pytest.mark.parametrize(("ramp", "order"), [("x", [0, 1]), ("y", [1, 0])])
def test_composite_either_way_round(made, ramp, order):
    wanted = [np.linspace(0, 0.8, 600), 0.8 * np.sin(np.pi * np.arange(600) / 10)]
    assert made(f"composite --ramp {ramp}").T[order] == pytest.approx(np.array(wanted))


def test_plane_figures(made):
    assert np.hypot(*made("circle --freq 30 --amp 0.5").T) == pytest.approx(0.5)
    assert np.abs(np.fft.rfft(made("lissajous --freq 20 --duration 1"), axis=0)).argmax(axis=0).tolist() == [20, 30]
    assert np.abs(np.fft.rfft(made("raster --freq 40 --lines 8 --duration 1"), axis=0)).argmax(axis=0).tolist() == [
        40,
        5,
    ]
    assert np.hypot(*made("spiral --freq 20 --turns 2 --amp 1").T)[[0, 100, 200, 400]] == pytest.approx([0, 0.5, 1, 0])


def test_a_chirp_has_the_mean_of_its_frequencies(made):
    assert np.sum(np.diff(np.sign(made("chirp --freq 10 --to 90 --duration 1")[1:, 0])) < 0) == 50


def test_the_excitation_is_gentle_and_separates_the_axes(made):
    volts = made("excite")
    assert volts.shape == (12000, 2) and np.abs(volts - 50).max() <= 42 and volts[[0, -1]] == pytest.approx(50, abs=0.1)
    assert abs(np.corrcoef(volts[-3000:].T)[0, 1]) < 0.1 and volts[-3000:].std() < 2.5


def test_a_users_table_is_converted_and_resampled(made):
    Path("path.csv").write_text("time (ms);x (µrad);y (µrad)\n0;0;0\n1;100,5;-200\n2;0;0\n", encoding="cp1252")
    assert made("path.csv")[:3] == pytest.approx(np.array([[0, 0], [0.05025, -0.1], [0.1005, -0.2]]))


def test_yaml_descriptions_and_flags_over_them(made):
    for name in shipped("trajectories"):
        size = made(name).std(axis=0) / 0.06 if name.startswith("jitter") else np.abs(made(name)).max() / 0.8
        assert size == pytest.approx(1), name
    assert np.abs(made("paper-sine --amp 0.2")).max() == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("unit", "mrad"),
    [
        ("degrees", 17.4533),
        ("°", 17.4533),
        ("mdeg", 0.0174533),
        ("arcsec", 0.00484814),
        ("Radians", 1e3),
        ("microrad", 1e-3),
    ],
)
def test_a_tables_unit_in_any_spelling(made, unit, mrad):
    Path("path.csv").write_text(f"x ({unit}),y [{unit}]\n0,0\n1,2\n1,2\n", encoding="utf-8")
    assert made("path.csv")[1] == pytest.approx([mrad, 2 * mrad], rel=1e-5)


def test_a_tables_columns_go_by_their_names(made):
    Path("path.csv").write_text("angle_y,angle_x\n1,2\n1,2\n")
    assert made("path.csv")[0].tolist() == [2, 1]
    Path("path.csv").write_text("a,laser,b\n1,2,3\n1,2,3\n")
    assert made("path.csv --column b --column 1")[0].tolist() == [3, 1]


@pytest.mark.parametrize(
    ("header", "row", "words"),
    [
        ("t (s),x (grad)", "{t},0.1", "marked grad, which cannot be converted"),
        ("t (s),x", "{t},{fast}", "moves too fast for 2000 Hz"),
        ("t (s),x,y", "{t},,0.1", "leaving out 'x' without numbers"),
        ("time,x", "{k},0.1", "taken as time in s"),
        ("t (s),x", "{t},{slow}", None),
    ],
)
def test_a_table_is_not_misread_in_silence(cli, header, row, words):
    rows = [row.format(k=k, t=k / 20_000, fast=np.sin(0.6 * k), slow=np.sin(0.06 * k)) for k in range(200)]
    Path("path.csv").write_text("\n".join([header, *rows]))
    result = cli("gentraj path.csv")
    assert result.status == 0 and (words in result.err if words else "warning" not in result.err)


def test_hold(made, cli):
    assert (made("hold --offset 0.1,-0.2 --duration 1") == np.tile([0.1, -0.2], (2000, 1))).all()
    assert (made("hold --voltage") == 50).all()
    assert "offset" in cli("gentraj hold --amp 0.3").err


@pytest.mark.parametrize("rate", [500, 10_000])
def test_the_excitation_lasts_six_seconds_at_any_rate(made, rate):
    assert len(made(f"excite --rate {rate}")) == 6 * rate


def test_voltages_go_by_actuators_and_angles_by_sensors():
    rig = pfsm.Rig(command=Command(channels=(0, 1, 2)))
    assert [pfsm.make_trajectory(shape, rig=rig).axes for shape in ("excite", "step")] == [3, 2]


def test_jitter_has_its_lines_and_its_slope(made):
    power = np.abs(np.fft.rfft(made("jitter --freq 40,130 --line-share 0.4 --corner 2 --duration 20"), axis=0)) ** 2
    assert power[[800, 2600]] / power.sum(axis=0) == pytest.approx(0.2, abs=0.01)
    assert power[4000:6000].mean() / power[8000:12000].mean() == pytest.approx(16, rel=0.1)


def test_a_multisine_keeps_to_its_band_and_its_amplitude(made):
    values = made("multisine --freq 10 --to 200 --amp 0.3")
    tones = np.flatnonzero(np.abs(np.fft.rfft(values[:2000, 0])) > 1e-9)
    assert (tones[0], tones[-1], len(tones)) == (10, 200, 191) and np.abs(values).max() == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("sine --freq 10 --amp 800", "800 mrad, far outside"),
        ("sine --freq 10 --amp 800 --unit urad", None),
        ("sine --freq 10 --amp 1.1", None),
        ("hold --voltage --offset 400", "400 V, far outside"),
        ("path.csv", "3.7e+09 mrad, far outside"),
    ],
)
def test_a_reference_far_outside_the_rig_draws_a_warning(cli, line, words):
    Path("path.csv").write_text("x,y\n0,0\n0,3.7e9\n")
    result = cli(f"gentraj {line}")
    assert result.status == 0 and (words in result.err if words else "warning" not in result.err)


def test_a_recorded_disturbance_is_converted_and_resampled_without_false_lines():
    time = np.arange(3000)[:, None] / 985.4
    rows = np.hstack([time, 5 + 40 * np.sin(2 * np.pi * time * [120, 371])])
    np.savetxt("gyro.csv", rows, "%.7f", ",", header="time (s),x (urad),y (urad)", comments="")
    disturbance = pfsm.load_disturbance("gyro.csv")
    wanted = 0.005 + 0.04 * np.sin(2 * np.pi * np.arange(100, 5900)[:, None] / 2000 * [120, 371])
    assert disturbance.rate == 2000 and disturbance.rows(100, 5800) == pytest.approx(wanted, abs=1e-3)


def test_a_periodic_disturbance_stays_periodic_at_another_rate():
    pfsm.save_trajectory(pfsm.make_trajectory("sine", freq=100, amp=0.1, rate=1500), "sine.h5")
    wanted = 0.1 * np.sin(2 * np.pi * np.arange(50_000, 50_100) / 20)
    assert pfsm.load_disturbance("sine.h5").rows(50_000, 100)[:, 0] == pytest.approx(wanted, abs=2e-4)


def test_a_disturbance_with_no_time_base_says_so(caplog):
    np.save("record.npy", np.random.default_rng(0).normal(0, 0.05, (100, 2)))
    assert pfsm.load_disturbance("record.npy").samples == 100 and "no time base" in caplog.text


@pytest.mark.parametrize("duration", [11.9, 40, 121.3])
def test_a_long_excitation_does_not_rail_a_mirror_that_creeps(duration):
    run = pfsm.simulate(None, pfsm.make_trajectory("excite", duration=duration))
    assert run.status == "complete" and np.abs(run.read("angle")).max() < 0.95
