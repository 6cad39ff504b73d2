"""Each shape against values worked out by hand."""

from pathlib import Path

import numpy as np
import pytest

import pfsm_cli as pfsm
from pfsm_cli.files.paths import shipped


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
    assert all(np.abs(made(name)).max() == pytest.approx(0.8) for name in shipped("trajectories"))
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
