"""A command whose output nobody reads does its work, and gives no traceback."""

import os
import shutil
import subprocess

import pytest

import pfsm_cli as pfsm
from tests.conftest import PFSM

pytestmark = pytest.mark.skipif(not shutil.which("bash"), reason="needs a POSIX shell")

COMMANDS = ["example rig pcie1810", "gentraj hold -o hold.h5"]  # text, and an artifact with its path


@pytest.mark.parametrize("line", COMMANDS)
def test_a_pipe_with_no_reader_gives_the_status_of_sigpipe(line):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w") as pipe:
        done = subprocess.run([*PFSM, *line.split()], stdout=pipe, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 141 and "Error" not in done.stderr


def with_closed(streams, line):
    return subprocess.run(["bash", "-c", f'"$@" {streams}', "-", *PFSM, *line.split()], capture_output=True, text=True)


@pytest.mark.parametrize("line", COMMANDS)
def test_a_closed_stdout_is_as_if_discarded(line):
    done = with_closed(">&-", line)
    assert done.returncode == 0 and "Error" not in done.stderr


def test_a_run_on_a_device_needs_no_stream_at_all(cli):
    cli("gentraj hold --voltage --duration 0.1 -o hold.h5")
    done = with_closed("<&- >&- 2>&-", "run --hw testbed.hard_bench:open_bench --traj hold.h5 -o run.h5")
    assert done.returncode == 0 and pfsm.load_run("run.h5").samples == 200
