"""Pipes, start-up, help, and the shape of the package."""

import graphlib
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import grimp
import pytest

import pfsm_cli as pfsm
from pfsm_cli.cli.main import pfsm as group
from pfsm_cli.control.registry import FOLDERS
from pfsm_cli.trajectories.generate import SHAPES
from tests.conftest import PFSM

PACKAGE = Path(pfsm.__file__).parent
# A layer imports only from itself and from those after it.


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("bash"), reason="needs a POSIX shell")
def test_two_pipelines_at_once_with_awkward_names():
    Path("mesures d'été").mkdir()
    line = """
        pfsm() {{ {0} "$@"; }}; set -o pipefail
        pfsm reduce s330 -o "mesures d'été/{1} µ.h5" | pfsm compile --traj paper-sine |
        pfsm run --hw sim --plan - | pfsm report --max-rmse 0.01
    """
    processes = [subprocess.Popen(["bash", "-c", line.format(shlex.join(PFSM), name)]) for name in "ab"]
    assert [process.wait() for process in processes] == [0, 0]
    assert len(list(Path("runs").iterdir())) == len(list(Path("models").iterdir())) == 2


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_piped_paths_as_powershell_sends_them(cli, encoding):
    plan, step = cli("compile s330 -o", "plan é.h5").path, cli("gentraj step").path
    run = cli("run --hw sim --plan - --traj -", stdin=f"{step}\r\n{plan}\r\n".encode(encoding)).path
    assert pfsm.load_run(run).setup["trajectory"] == "step"


def test_help_loads_nothing_heavy():
    imports = subprocess.run([sys.executable, "-X", "importtime", *PFSM[1:], "--help"], capture_output=True, text=True)
    assert " click\n" in imports.stderr and not re.search(r" (numba|scipy|numpy|h5py)\n", imports.stderr)


@pytest.mark.parametrize(
    ("line", "unused"),
    [
        ("gentraj sine --freq 10", "numba scipy matplotlib rich yaml"),
        ("show plan.h5", "numba scipy matplotlib pandas yaml"),
    ],
)
def test_light_commands_load_nothing_that_they_do_not_use(plan, line, unused):
    pfsm.save_plan(plan, "plan.h5")
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *PFSM[1:], *line.split()], capture_output=True, text=True
    )
    loaded = set(re.findall(r"\| +(\w+)", done.stderr))
    assert done.returncode == 0 and "h5py" in loaded and not loaded & set(unused.split())


def test_every_help_has_an_example_and_lists_the_choices(cli):
    helps = {name: cli(f"{name} --help").out for name in group.commands}
    assert all(re.search(rf"Example:\n.*pfsm {name}", text) for name, text in helps.items())
    assert all(shape in helps["gentraj"] for shape in SHAPES) and all(c in helps["compile"] for c in FOLDERS)


def test_shell_completion():
    environment = os.environ | {"_PFSM_COMPLETE": "bash_complete", "COMP_WORDS": "pfsm ide", "COMP_CWORD": "1"}
    assert "identify" in subprocess.run(PFSM, env=environment, capture_output=True, text=True).stdout


@pytest.mark.slow
def test_the_demo(cli):
    demo = cli("demo")
    assert demo.status == 0 and demo.err.count("$ pfsm") == 11 and "RMSE" in demo.out
    (folder,) = Path("runs").iterdir()
    assert pfsm.score(pfsm.load_run(folder / "run.h5")).rmse < 0.004 and (folder / "tracking.png").exists()
    default, designed = (pfsm.score(pfsm.load_run(folder / name), 0.2).rms for name in ("default.h5", "designed.h5"))
    assert designed < default / 3 and default < 0.085  # mrad, as the open loop has it


def test_kernels_work_with_nowhere_to_cache_them():
    Path("file").touch()
    script = (
        "import scipy.signal, tempfile; tempfile.tempdir = 'file/tmp'; import pfsm_cli, pfsm_cli.kernel_cache;"
        "angles = pfsm_cli.predict(pfsm_cli.load_model('s330'), [[60, 60]] * 99, 2000);"
        "print(pfsm_cli.kernel_cache.cache_folder(), angles[-1, 0] > 0.1)"
    )
    environment = os.environ | dict.fromkeys(["XDG_CACHE_HOME", "LOCALAPPDATA", "NUMBA_CACHE_DIR"], "file/cache")
    assert subprocess.check_output([sys.executable, "-c", script], env=environment, text=True).split() == [
        "None",
        "True",
    ]


def test_the_public_api_resolves_and_is_documented():
    manual = (PACKAGE.parent / "docs/python.md").read_text("utf-8")
    for name in pfsm.__all__[1:]:
        assert getattr(pfsm, name).__doc__ and f"`{name}`" in manual, name


def test_no_modules_import_each_other():
    graph = grimp.build_graph("pfsm_cli", exclude_type_checking_imports=True, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    graphlib.TopologicalSorter(imports).prepare()  # raises on a cycle
