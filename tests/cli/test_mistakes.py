"""Every mistake gets status 2 and one message with its cause, and leaves nothing behind."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pytest

import pfsm_cli as pfsm

STORED = Path(__file__).parents[1] / "stored/v1"
READERS = {
    "identify {}": "run",
    "predict s330 {}": "run",
    "predict {} run.h5": "model",
    "reduce {}": "model",
    "compile {}": "model",
    "compile s330 --traj {}": "trajectory",
    "run --hw sim --plan {}": "plan",
    "run --hw sim --plan plan.h5 --traj {}": "trajectory",
    "run --hw sim --plan plan.h5 --plant {}": "model",
    "report {}": "run",
    "report run.h5 --baseline {}": "study",
    "show {}": "plan",
}
YAML_READERS = ["sweep {}", "reduce {}", "gentraj {}", "check --hw sim --rig {}", "show {}"]


@pytest.fixture
def refused(cli):
    for path in STORED.glob("*.h5"):
        shutil.copy(path, path.name)

    def check(line, words, stdin=""):
        before = {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}
        result = cli(line, stdin=stdin)
        errors = [line for line in result.err.splitlines() if line.lower().startswith("error")]
        assert (result.status, result.out, len(errors)) == (2, "", 1), result
        assert words in errors[0]
        assert {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")} == before

    return check


@pytest.mark.parametrize(("line", "kind"), READERS.items())
def test_bad_artifacts(refused, line, kind):
    good = Path(f"{kind}.h5").read_bytes()
    Path("empty.h5").touch()
    Path("cut.h5").write_bytes(good[: len(good) // 2])
    Path("newer.h5").write_bytes(good)
    with h5py.File("newer.h5", "r+") as file:
        file.attrs["format_version"] = 99
    for name, words in {"absent.h5": "no such file", "empty.h5": "empty", "cut.h5": "truncated", ".": "folder"}.items():
        refused(line.format(name), words)
    refused(line.format("newer.h5"), "upgrade pfsm")
    if not line.startswith("show"):
        other = "trajectory" if kind == "plan" else "plan"
        refused(line.format(f"{other}.h5"), other)


@pytest.mark.parametrize("line", YAML_READERS)
@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("a: [1, 2\n", "not valid YAML at line"),
        ("- 1\n", "`key: value`"),
        ("name: a\nname: b\n", "given twice"),
        ("name: !!python/object/apply:os.mkdir [made]\n", "not valid YAML"),
        ("a: " + "[" * 500 + "]" * 500, "nesting"),
        ("a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60)), "YAML values"),
        ("#" * (1 << 21), "bytes of YAML"),
    ],
    ids=["syntax", "list", "twice", "code", "deep", "bomb", "large"],
)
def test_bad_yaml(refused, line, content, words):
    Path("bad.yaml").write_text(content)
    refused(line.format("bad.yaml"), words)


LAG = "transfer_functions: [{num: [1], den: [1, 1]}]\n"


@pytest.mark.parametrize(
    ("line", "content", "words"),
    [
        ("reduce bad.yaml", LAG + "hysterisis: {}", "did you mean 'hysteresis'?"),
        ("reduce bad.yaml", LAG + "gain: .nan", "'gain' is nan"),
        ("reduce bad.yaml", LAG.replace("1, 1", "1, -1"), "not stable"),
        ("reduce bad.yaml", LAG + "hysteresis: {kind: prandtl, thresholds: [5], weights: [1.2]}", "no inverse"),
        ("gentraj bad.yaml", "shape: sine\nfrequency: 3", "did you mean 'freq'?"),
        ("sweep bad.yaml", "trajectories: [paper-sine]\ncontrolers: [pid]", "did you mean 'controllers'?"),
        (
            "sweep bad.yaml",
            "trajectories: [paper-sine]\ncontrollers: [{controller: mpc, roh: 1}]",
            "did you mean 'rho'?",
        ),
        ("sweep bad.yaml", "trajectories: [paper-sine, scan]\nseeds: 99999", "limit of 100,000"),
        ("run --hw sim --plan plan.h5 --rig bad.yaml", "limits: {curent: 1}", "did you mean 'current'?"),
        ("run --hw sim --plan plan.h5 --rig bad.yaml", "latency: -1", "'latency' is -1"),
        ("run --hw sim --plan plan.h5 --rig bad.yaml", "rate: 1000", "the plan's rate is 2000 Hz"),
        ("run --hw sim --plan plan.h5 --rig bad.yaml", "latency: 0.001", "latency"),
        ("report bad.yaml", '[{"case": "a",}]', "not valid JSON at line 1"),
        ("check --hw sim --rig bad.yaml", "limits: {capacitance: 3}", "in farads"),
        ("compile model.h5 --rig bad.yaml", "rate: 1000", "sampled at 2000 Hz"),
        ("compile s330 --rig bad.yaml", "command: {channels: [0]}", "but the rig has 1 and 1"),
        ("compile s330 --rig bad.yaml", "sensor: {unit: um}", "is in mrad"),
        ("compile s330 --traj bad.yaml", "{shape: sine, freq: 5, rate: 500}", "--rate 2000"),
        ("compile s330 --traj bad.yaml", "{shape: sine, freq: 5, unit: um}", "--unit mrad"),
        ("compile s330 --traj bad.yaml", "{shape: sine, freq: 5, axes: 3}", "--axes 2"),
        ("run --hw sim --plan plan.h5 --traj bad.yaml", "shape: excite", "with no --plan"),
    ],
)
def test_bad_fields(refused, line, content, words):
    Path("bad.yaml").write_text(content)
    refused(line, words)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("gentraj sine --freq 1000", "Nyquist"),
        ("gentraj sine --freq nan", "'freq' is [nan]"),
        ("gentraj sine", "'freq' is missing"),
        ("gentraj sine --freq 5 --amp -1", "negative"),
        ("gentraj sine --freq 5 --amp 1,2,3", "each of the 2 axes"),
        ("gentraj sine --freq 5 --duration -1", "'duration' is -1"),
        ("gentraj sine --freq 5 --duration 1e9", "limit of 20,000,000"),
        ("gentraj sine --freq 5 --turns 3", "'turns' is unknown here"),
        ("gentraj sin --freq 5", "did you mean 'sine'?"),
        ("identify run.h5 --order 5000", "at most 200"),
        ("identify run.h5 --rows 5:999999", "rows 5:999999"),
        ("identify run.h5 --hysteresis prantl", "did you mean 'prandtl'?"),
        ("identify run.h5 --input nothing", "the columns are"),
        ("identify run.h5 --output model.h5", "named with -o"),
        ("reduce s330 -o reduced.yaml", "end its name in .h5"),
        ("identify run.h5 --rate 50", "the file says 2000 Hz"),
        ("identify run.h5 --plot fit.bmp", ".png, .svg or .pdf"),
        ("predict s330 run.h5 --input 1", "2 inputs, not 1"),
        ("reduce s330 --band 50:5", "low below high"),
        ("reduce s330 --order -1", "'order' is -1"),
        ("compile s330 --horizon 100000", "at most 64"),
        ("compile s330 --rho 0", "'rho' is 0"),
        ("compile s330 --rho nan", "'rho' is nan"),
        ("compile s330 --controller pdi", "did you mean 'pid'?"),
        ("compile s330 --controller pid --learn", "'learn' is unknown here"),
        ("compile s330 --set preview", "KEY=VALUE"),
        ("run --hw sim --traj trajectory.h5", "no --plan"),
        ("run --hw sim --plan plan.h5 --duration -1", "'duration' is -1"),
        ("run --hw pcie181 --plan plan.h5", "did you mean 'pcie1810'?"),
        ("run --hw no_such_module:make --plan plan.h5", "cannot be imported"),
        ("report run.h5 --max-rmse nan", "finite"),
        ("report run.h5 --skip 99", "past the end"),
        ("report run.h5 --html run.h5 --force", "a file of their own"),
        ("sweep paper --jobs 0", "'jobs' is 0"),
        ("example rig pcie", "did you mean 'pcie1810'?"),
    ],
)
def test_bad_flags(refused, line, words):
    refused(line, words)


@pytest.mark.parametrize("line", ["identify", "reduce", "compile", "report", "show", "run --hw sim --plan -"])
def test_empty_stdin(refused, line):
    refused(line, "the stage before failed")


@pytest.mark.parametrize(
    "line",
    [
        *("gentraj step -o", "identify run.h5 -o", "predict s330 run.h5 -o", "reduce s330 -o", "compile s330 -o"),
        *("run --hw sim --plan plan.h5 -o", "sweep paper -o", "report run.h5 --html", "report run.h5 --junit"),
    ],
)
def test_outputs_that_cannot_or_must_not_be_written(refused, line):
    Path("taken").write_text("kept")
    refused(f"{line} absent/out", "cannot be written")
    refused(f"{line} taken", "--force")


@pytest.mark.parametrize(
    ("line", "name", "values", "words"),
    [
        ("reduce model.h5", "C", np.full((2, 4), np.nan), "'/C'"),
        ("reduce model.h5", "B", np.zeros((1, 1)), "has shape (1, 1)"),
        ("reduce model.h5", "A", h5py.ExternalLink("plan.h5", "/model/A"), "another file"),
        ("run --hw sim --plan plan.h5", "tables/gram", np.eye(3), "has shape (3, 3)"),
        ("report run.h5", "angle", np.zeros((5, 2)), "differ in length"),
    ],
)
def test_edited_artifacts(refused, line, name, values, words):
    with h5py.File(line.split()[-1], "r+") as file:
        del file[name]
        file[name] = values
    refused(line, words)


def test_artifacts_edited_to_impossible_values(refused):
    with h5py.File("plan.h5", "r+") as plan, h5py.File("trajectory.h5", "r+") as trajectory:
        plan["model/B"][...] = plan["model/D"][...] = 0
        trajectory.attrs["description"] = '{"shape": NaN}'
    refused("run --hw sim --plan plan.h5", "cannot move each axis")
    refused("show trajectory.h5", "'/description' is not a JSON")


def test_a_small_file_that_claims_to_be_huge(refused):
    with h5py.File("huge.h5", "w") as file:
        file.create_dataset("u", (10**12,), "f8", chunks=(1000,))
    refused("identify huge.h5", "over the limit")


def test_a_pickle_is_never_loaded(refused):
    np.save("objects.npy", np.array([{}], dtype=object))
    refused("show objects.npy", "cannot be read")


@pytest.mark.skipif(os.name != "posix", reason="HDF5 locks files with flock")
def test_a_locked_file(refused):
    holder = "import h5py, sys; file = h5py.File('model.h5', 'r+'); print(flush=True); sys.stdin.read()"
    with subprocess.Popen([sys.executable, "-c", holder], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        refused("reduce model.h5", "locked by another program")


def test_a_failed_write_leaves_the_old_file(s330, monkeypatch):
    Path("model.h5").write_text("old")
    monkeypatch.setattr(os, "fsync", mock.Mock(side_effect=OSError(28, "No space left on device")))
    with pytest.raises(pfsm.InputError, match="No space left"):
        pfsm.save_model(s330, "model.h5", force=True)
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("model.h5", "old")]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda plan: pfsm.compile_plan("s330"), "load_model"),
        (lambda plan: pfsm.reduce_model("s330"), "load_model"),
        (lambda plan: pfsm.simulate(Path("plan.h5"), duration=1), "load_plan"),
        (lambda plan: pfsm.simulate(plan, plant="s330", duration=1), "load_model"),
        (lambda plan: pfsm.score("run.h5"), "load_run"),
        (lambda plan: pfsm.save_model(plan.model, "new.yaml"), "end its name in .h5"),
        (lambda plan: pfsm.identify(pfsm.Record(np.ones((2, 900)), np.ones((2, 900)), 2000)), "a row per sample"),
        (lambda plan: pfsm.Trajectory("mine", np.array([0, np.nan]), 2, 2000, "mrad"), "finite numbers"),
    ],
)
def test_mistakes_in_python(plan, call, words):
    with pytest.raises(pfsm.InputError, match=words):
        call(plan)


@pytest.mark.filterwarnings("error")
def test_numpy_scalars_and_vectors_are_no_mistake():
    assert pfsm.make_trajectory("sine", freq=50, duration=np.float32(0.5)).samples == 1000
    assert pfsm.Trajectory("mine", np.zeros(9), 9, 2000, "mrad").axes == 1
