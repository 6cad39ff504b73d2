"""Each benchmark runs to its end at its smallest size. What it prints there is no figure, and is not judged."""

import contextlib
import importlib
import io
import multiprocessing
import os
import runpy
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pytest

from benchmarks.common import Unavailable

ROOT = Path(__file__).parents[1]
MODULES = {".".join(path.relative_to(ROOT).with_suffix("").parts) for path in ROOT.glob("benchmarks/**/[!_]*.py")}
SHARED_CODE = {"benchmarks.common", "benchmarks.c_export.sequences"}
TESTED_ELSEWHERE = {"benchmarks.pipeline"}  # test_pipeline.py has a few of its labs

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="several read /proc, or load a library as Linux does")


def printed_by(module, folder, models):
    os.environ.update(PFSM_SMALLEST="1", PFSM_BENCH_CACHE=str(models), PYTHONPATH=str(ROOT))
    sys.argv[1:] = []
    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
        runpy.run_module(module, run_name="__main__", alter_sys=True)
    return printed.getvalue()


@pytest.fixture(scope="module")
def process():
    """Apart from the other tests, since benchmarks patch pfsm. They share it, so that each kernel is loaded once."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.mark.slow
@pytest.mark.xdist_group("benchmarks")
@pytest.mark.parametrize("module", sorted(MODULES - SHARED_CODE - TESTED_ELSEWHERE))
def test_it_runs_at_its_smallest_size(module, process, tmp_path):
    try:
        printed = process.submit(printed_by, module, tmp_path, tmp_path.parent / "bench models").result()
    except Unavailable as reason:
        pytest.skip(str(reason))
    print(printed)
    assert printed


@pytest.mark.parametrize("module", sorted(SHARED_CODE | TESTED_ELSEWHERE))
def test_the_other_modules_import(module):
    importlib.import_module(module)
