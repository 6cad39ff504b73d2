"""Runs the manual: each `sh` and `python` block of a page, in order, in one folder.

Blocks that need a real card, a cluster or a fresh machine are marked `console` instead, and only parsed.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from pfsm_cli import maxima
from pfsm_cli.cli.main import pfsm

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path.read_text("utf-8") for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
COMMISSION = "pfsm commission --hw sim --rate auto -o mirror.h5\n"


def blocks(page, languages):
    return re.findall(rf"^```({languages})(?: title=(\S+))?\n(.*?)^```", PAGES[page], re.DOTALL | re.MULTILINE)


def run_block(language, text, folder="."):
    environment = os.environ | {"PATH": str(Path(sys.executable).parent) + os.pathsep + os.environ["PATH"]}
    command = ["bash", "-euo", "pipefail"] if language == "sh" else [sys.executable]
    done = subprocess.run([*command, "-c", text], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, f"{text}\n{done.stderr}"


@pytest.fixture(scope="module")
def commissioned(tmp_path_factory):
    """What COMMISSION leaves in an empty folder. It reads no file and takes a minute, so pages share one run of it."""
    folder = tmp_path_factory.mktemp("commissioned")
    run_block("sh", COMMISSION, folder)
    return folder


def with_its_worker(page):
    return pytest.param(page, marks=[pytest.mark.xdist_group("commissioned")] if COMMISSION in PAGES[page] else [])


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("bash"), reason="needs a POSIX shell")
@pytest.mark.parametrize("page", [with_its_worker(page) for page in PAGES if blocks(page, "sh|python")])
def test_the_examples_run(page, request):
    shutil.copytree(ROOT / "tests/records", "tests/records")  # the README is read in a clone
    for language, title, text in blocks(page, "sh|python|yaml|csv"):
        if title:
            Path(title).write_text(text, "utf-8")
        elif text.startswith(COMMISSION):
            shutil.copytree(request.getfixturevalue("commissioned"), ".", dirs_exist_ok=True)
            run_block(language, text.removeprefix(COMMISSION))
        elif language in ("sh", "python"):
            run_block(language, text)


def test_the_other_commands_parse():
    texts = [text for page in PAGES for _, _, text in blocks(page, "console")]
    commands = [
        shlex.split(found, comments=True)
        for text in texts
        for found in re.findall(r"(?:^|\| )pfsm ([^|>\n]+)", text, re.MULTILINE)
    ]
    assert len(commands) > 8
    for name, *arguments in commands:
        pfsm.commands[name].make_context(name, arguments)


def test_ci_runs_the_readmes_test_command():
    fast, slow = (line for line in (ROOT / ".ci/run").read_text().splitlines() if "pytest" in line)
    assert fast in PAGES["README.md"] and slow.endswith("-m slow")


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        for target in re.findall(r"\]\((?!http)([^)#]+)", text):
            assert (ROOT / ("" if page == "README.md" else "docs") / target).exists(), (page, target)


def test_the_figures_pages_links_lead_somewhere():
    for path in (ROOT / "docs/figures").glob("*.md"):
        for target in re.findall(r"\]\((?!http)([^)#]+)", path.read_text("utf-8")):
            assert (path.parent / target).exists(), (path.name, target)


def test_every_limit_is_stated():
    for limit in (value for value in vars(maxima).values() if isinstance(value, maxima.Maximum)):
        assert f"{limit.most:,}" in PAGES["formats.md"], limit
