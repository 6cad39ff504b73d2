"""No input is replaced, provenance names what was read, and a blank is not a default."""

import hashlib
import json
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import pfsm_cli as pfsm
from pfsm_cli.model import reduction


@pytest.fixture
def inputs(s330, plan):
    pfsm.save_model(s330, "model.h5")
    pfsm.save_plan(plan, "plan.h5")
    pfsm.save_trajectory(pfsm.make_trajectory("sine", freq=50), "sine.h5")
    shutil.copy(Path(__file__).parents[1] / "stored/v3/run.h5", "run.h5")
    np.savetxt("log.csv", np.random.default_rng(0).random((300, 2)), delimiter=",", header="u1,u2")
    shutil.copy("log.csv", "log.png")
    shutil.copy("model.h5", "model.mat")
    Path("study.yaml").write_text("{models: [model.h5], trajectories: [sine.h5]}")
    Path("folder").mkdir()


def contents():
    return {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.mark.parametrize(
    "line",
    [
        "identify run.h5 -o run.h5",
        "identify log.png --plot log.png",
        "reduce model.h5 -o ./folder/../model.h5",
        "predict model.h5 log.csv --rate 2000 -o log.csv",
        "gentraj sine --freq 5 --like model.h5 -o model.h5",
        "compile model.h5 --traj sine.h5 -o sine.h5",
        "run --hw sim --plan plan.h5 --traj sine.h5 -o plan.h5",
        "commission --hw sim --plant model.h5 -o model.h5",
        "export model.mat -o model.mat",
        "sweep study.yaml -o sine.h5",
        "report run.h5 --baseline log.csv --junit log.csv",
    ],
)
def test_force_replaces_no_input(cli, inputs, line):
    before = contents()
    result = cli(line, "--force")
    assert result.status == 2 and "also an input" in result.err and contents() == before


@pytest.mark.parametrize("link", [os.link, os.symlink])
@pytest.mark.parametrize("line", ["reduce model.h5 -o link.h5", "reduce link.h5 -o model.h5", "reduce -o link.h5"])
def test_nor_through_a_link(cli, s330, link, line):
    pfsm.save_model(s330, "model.h5")
    try:
        link("model.h5", "link.h5")
    except OSError:
        pytest.skip("no links here")
    assert "also an input" in cli(line, "--force", stdin="model.h5").err


def test_another_command_or_python_may_replace_it(cli, s330):
    pfsm.save_model(s330, "model.h5")
    assert cli("reduce model.h5").status == cli("reduce s330 -o model.h5 --force").status == 0
    pfsm.save_model(pfsm.load_model("model.h5"), "model.h5", force=True)


@pytest.mark.parametrize("meanwhile", [lambda path: path.write_text("edited"), Path.unlink])
def test_an_input_is_hashed_as_it_was_read(cli, s330, monkeypatch, meanwhile):
    pfsm.save_model(s330, "model.h5")
    as_read, reduce = hashlib.sha256(Path("model.h5").read_bytes()).hexdigest(), reduction.reduce_model
    monkeypatch.setattr(reduction, "reduce_model", lambda model: (meanwhile(Path("model.h5")), reduce(model))[1])
    with h5py.File(cli("reduce model.h5").path) as reduced:
        assert json.loads(reduced.attrs["inputs"]) == {"model.h5": as_read}


@pytest.mark.parametrize(
    ("line", "text", "place"),
    [
        ("compile s330 --rig", "limits:\n  slew:\n", "'slew' at line 2"),
        ("compile s330 --rig", "limits: {slew: , ramp: 1}", "'slew' at line 1"),
        ("gentraj", "shape: sine\nfreq: 5\namp:  # later\n", "'amp' at line 3"),
        ("gentraj", "shape: sine\nfreq:\n- 5\n-\n", "'freq' at line 2"),
        ("sweep", "models: [s330]\ntrajectories: [paper-sine]\nmax_rmse:\n# seeds: 5\n", "'max_rmse' at line 3"),
        ("reduce", "transfer_functions: [{num: [1], den: [1, 1]}]\ndelay:\n", "'delay' at line 2"),
    ],
)
def test_a_blank_value_is_named(cli, line, text, place):
    Path("written.yaml").write_text(text)
    result = cli(line, "written.yaml")
    assert result.status == 2 and f"{place} is blank" in result.err


@pytest.mark.parametrize("entry", ["  slew: null", "  slew: ~", "  # slew: 5000", "#   slew: 5000"])
def test_an_explicit_null_or_an_entry_that_is_commented_out_is_the_default(entry):
    Path("rig.yaml").write_text(f"limits:\n{entry}\n")
    assert pfsm.load_rig("rig.yaml").limits.slew is None
