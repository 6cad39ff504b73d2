import io
import json
import logging
import os
import sys
from typing import NamedTuple

import pytest
from hypothesis import settings

import pfsm_cli as pfsm
from pfsm_cli.cli.main import invoke
from pfsm_cli.cli.terminal import Notes

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # in child processes, idle threads would spin against the other tests

PFSM = [sys.executable, "-m", "pfsm_cli"]

LONGEST = (
    "test_benchmarks.py",
    "test_docs.py",
    "test_chosen_rate.py",
    "test_pipeline.py",
    "test_optical_benches.py",
    "test_command_line.py",
)


def pytest_collection_modifyitems(items):
    """The slow tests of those files start first, so that no core is left alone with one at the end."""

    def place(item):
        is_long = item.path.name in LONGEST and item.get_closest_marker("slow")
        return LONGEST.index(item.path.name) if is_long else len(LONGEST)

    items.sort(key=place)


class Optional:
    """A package that some platforms lack. A test that uses it is skipped there, and the rest of its file runs."""

    def __init__(self, name):
        self._name = name

    def __getattr__(self, attribute):
        if attribute.startswith("_") or attribute == "pytestmark":  # pytest looks for these while it collects
            raise AttributeError(attribute)
        return getattr(pytest.importorskip(self._name), attribute)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def path(self):
        assert self.status == 0, self.err
        (path,) = self.out.splitlines()
        return path


@pytest.fixture(autouse=True, scope="session")
def own_locks(tmp_path_factory):
    """Tests that run side by side use plug-ins of the same name."""
    os.environ["PFSM_LOCKS"] = str(tmp_path_factory.mktemp("locks"))


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys, monkeypatch, caplog):
    """Runs a command line in this process: cli("show s330"), with any further arguments passed whole."""
    logger = logging.getLogger("pfsm_cli")
    caplog.set_level(logging.INFO, "pfsm_cli")

    def run(line, *more, stdin=""):
        data = stdin if isinstance(stdin, bytes) else stdin.encode()
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
        logger.addHandler(notes := Notes())
        try:
            status = invoke([*line.split(), *map(str, more)])
        finally:
            logger.removeHandler(notes)
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def s330():
    return pfsm.load_model("s330")


@pytest.fixture(scope="session")
def plan(s330):
    return pfsm.compile_plan(s330)
