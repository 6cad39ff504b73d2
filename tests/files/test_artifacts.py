"""Artifacts come back as they were saved, and those of each format version keep giving the same results."""

import dataclasses
import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pfsm_cli as pfsm
from pfsm_cli.model.hysteresis import NoHysteresis, Prandtl
from pfsm_cli.model.linear import StateSpace

STORED = Path(__file__).parents[1] / "stored/v1"  # written by pfsm 0.1.0; never regenerate these
EXPECTED = json.loads((STORED / "expected.json").read_text())
SECOND = STORED.with_name("v2")
SECOND_EXPECTED = json.loads((SECOND / "expected.json").read_text())
names = st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0"), max_size=20)


def assert_same(first, second):
    if dataclasses.is_dataclass(first):
        for field in dataclasses.fields(first):
            assert_same(getattr(first, field.name), getattr(second, field.name))
    else:
        np.testing.assert_equal(first, second)


@given(
    names, st.integers(0, 5), st.integers(1, 3), st.integers(1, 3), st.sampled_from([None, 1e-3]), st.integers(0, 999)
)
def test_any_model_comes_back(tmp_path_factory, name, order, inputs, outputs, period, seed):
    random, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / "any.h5"
    matrices = (random.normal(size=shape) for shape in [(order, inputs), (outputs, order), (outputs, inputs)])
    model = pfsm.Model(
        name=name,
        hysteresis=(Prandtl((1.0, 2.5), (0.1, 0.2), 1.0, 0.01), *[NoHysteresis()] * (inputs - 1)),
        creep=random.random((seed % 3, 3)) * [0, 1, 1],
        dynamics=StateSpace(np.diag(-random.random(order)), *matrices, period),
        delay=0.002,
        input_range=np.tile([-3.0, 5.0], (inputs, 1)),
        neutral=np.ones(inputs),
        rest=random.normal(size=outputs),
        output_units=("µm",) * outputs,
        noise=random.random(outputs),
        sensor_offset=random.normal(size=outputs),
        rig=pfsm.Rig(device=name or None, options={"a": [name]}) if seed % 2 else None,
        notes={"description": name},
    )
    pfsm.save_model(model, path, force=True)
    assert_same(pfsm.load_model(path), model)


@given(names, st.sampled_from(["sine", "triangle", "raster", "chirp"]), st.integers(10, 9990), st.floats(0.001, 0.5))
def test_any_trajectory_comes_back(tmp_path_factory, name, shape, tenths, duration):
    trajectory = pfsm.make_trajectory(shape, name=name, freq=tenths / 10, duration=duration)
    pfsm.save_trajectory(trajectory, path := tmp_path_factory.getbasetemp() / "any.h5", force=True)
    assert_same(pfsm.load_trajectory(path), trajectory)


def test_samples_edited_in_h5py_are_the_ones_followed(cli):
    with h5py.File(cli("gentraj sine --freq 50 -o sine.h5").path, "r+") as file:
        file["reference"][100] = 0.123
    assert pfsm.load_trajectory("sine.h5").rows(100, 1).tolist() == [[0.123, 0.123]]


def test_a_plan_comes_back_with_the_papers_matrices(s330):
    plan = pfsm.compile_plan(s330, "paper", trajectory=pfsm.make_trajectory("step"))
    pfsm.save_plan(plan, "plan.h5")
    assert_same(pfsm.load_plan("plan.h5"), plan)
    with h5py.File("plan.h5") as file:
        shapes = {name: file["matrices"][name].shape for name in ("Gamma", "Phi", "C_tilde", "W", "M", "G")}
    assert shapes == {"Gamma": (72, 18), "Phi": (72, 8), "C_tilde": (8, 72), "W": (32, 8), "M": (8, 8), "G": (32, 32)}


def test_every_kind_has_provenance_and_units(cli):
    Path("study.yaml").write_text("trajectories: [paper-sine]")
    trajectory, model = cli("gentraj step").path, cli("reduce s330").path
    plan = cli(f"compile {model} --traj {trajectory}").path
    made = [trajectory, model, plan, cli(f"run --hw sim --plan {plan}").path, cli("sweep study.yaml --jobs 1").path]
    for path, kind in zip(made, ["trajectory", "model", "plan", "run", "study"], strict=True):
        with h5py.File(path) as file:
            assert (file.attrs["kind"], file.attrs["format_version"]) == (kind, 4) and file.attrs["command"]
            assert (
                file.visititems(
                    lambda name, item: name if hasattr(item, "shape") and "units" not in item.attrs else None
                )
                is None
            )
        assert cli("show --format json", path).json["kind"] == kind and "pfsm_version" in cli("show", path).out
    assert list(cli("show --format json", plan).json["provenance"]["inputs"]) == [model, trajectory]


def test_stored_run_and_study(cli):
    results = cli("report --format json", STORED / "run.h5", STORED / "card-run.h5", STORED / "study.h5").json
    assert [[each["rmse"], each["mae_urad"]] for each in results] == pytest.approx(np.array(EXPECTED["report"]))


@pytest.mark.parametrize("name", ["forecast", "learn", "adapt"])
def test_stored_plans_of_version_2(s330, name):
    plant = dataclasses.replace(s330, noise=np.zeros(2), dynamics=s330.dynamics.scaled(0.95))
    sine, jitter = (
        pfsm.make_trajectory("sine", freq=50, amp=0.5, duration=1),
        pfsm.load_trajectory(SECOND / "jitter.h5"),
    )
    run = pfsm.simulate(pfsm.load_plan(SECOND / f"{name}.h5"), sine, plant=plant, disturbance=jitter)
    assert 0.8 < pfsm.score(run, 0.6).rmse / SECOND_EXPECTED["plans"][name] < 1.03


def test_stored_run_and_model_of_version_2(cli):
    assert cli("report --format json", SECOND / "run.h5").json[0]["rmse"] == pytest.approx(SECOND_EXPECTED["run"])
    assert_same(pfsm.load_model(SECOND / "model.h5"), pfsm.load_plan(SECOND / "forecast.h5").model)


def test_stored_model_and_trajectory():
    volts = 50 + 40 * pfsm.load_trajectory(STORED / "trajectory.h5").rows(0, 50)
    assert pfsm.predict(pfsm.load_model(STORED / "model.h5"), volts)[-1] == pytest.approx(EXPECTED["predict"])


@pytest.mark.parametrize("name", EXPECTED["plans"])
def test_stored_plans(s330, name):
    quiet = dataclasses.replace(s330, noise=np.zeros(2))
    run = pfsm.simulate(
        pfsm.load_plan(STORED / f"{name}.h5"), pfsm.load_trajectory(STORED / "trajectory.h5"), plant=quiet
    )
    assert pfsm.score(run).rmse == pytest.approx(EXPECTED["plans"][name], rel=0.02, abs=2e-4)


def test_stored_files_of_version_3(cli):
    """A model that knows its true resonances, a shape with no stated rate, and runs that keep their mirror."""
    folder = STORED.with_name("v3")
    expected = json.loads((folder / "expected.json").read_text())
    model, plan = pfsm.load_model(folder / "model.h5"), pfsm.load_plan(folder / "plan.h5")
    named = cli("show --format json", folder / "model.h5").json["resonances"]
    assert [each["frequency_hz"] for each in named] == pytest.approx(expected["resonances_hz"])
    for name in ("run", "kept-run"):
        (report,) = cli("report --format json", folder / f"{name}.h5").json
        assert [report["rmse"], report["beam_rmse"]] == pytest.approx(expected[name])
    again = pfsm.simulate(plan, pfsm.load_trajectory(folder / "trajectory.h5"), plant=model)
    assert again.rig.rate > 2000 and pfsm.score(again).rmse <= 1.05 * expected["run"][0]


def test_stored_files_of_version_4():
    """A plan with its hash, its piezo's range and dither."""
    folder = STORED.with_name("v4")
    expected = json.loads((folder / "expected.json").read_text())["rmse"]
    plan = pfsm.load_plan(folder / "plan.h5")
    assert pfsm.score(pfsm.load_run(folder / "run.h5")).rmse == pytest.approx(expected)
    assert plan.settings.dither and pfsm.score(pfsm.simulate(plan)).rmse <= 1.05 * expected
