"""No message names a flag as if its command had it."""

import ast
import contextlib
import pickle
import re
from pathlib import Path

import openpyxl
import pytest

import pfsm_cli
from pfsm_cli.cli.main import pfsm as group
from pfsm_cli.devices.lock import OutputLock
from pfsm_cli.errors import FlagRemedy, InputError, describe
from tests.files.test_lab_files import text

FLAGS = {name: {flag for each in command.params for flag in each.opts} for name, command in group.commands.items()}
OWN_FLAG = re.compile(r"`[^`]*`|(--[a-z][a-z0-9-]*[a-z0-9])")  # unless its command is named


def test_every_flag_in_a_message_exists():
    known = {"--help", "--version"}.union(*FLAGS.values())
    for path in Path(pfsm_cli.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        texts = [node.value for node in nodes if isinstance(node, ast.Constant) and node not in docstrings]
        named = {flag for each in texts for flag in re.findall(r"(?<![\w-])--[a-z][a-z0-9-]*[a-z0-9]", str(each))}
        assert named <= known, path


@pytest.mark.parametrize("command", ["identify", "gentraj", "predict s330", "show"])
@pytest.mark.parametrize(
    "edit",
    [
        lambda lines: lines[:101] + lines[104:],
        lambda lines: [*lines[:50], "0.0245,nan,1", *lines[51:]],
        lambda lines: [lines[0], *["0,1,2"] * 9],
        lambda lines: [line.partition(",")[2] for line in lines[:50] + lines[:50]],
    ],
)
def test_a_faulty_file_draws_only_the_commands_own_flags(cli, command, edit):
    text()(path := Path("data.csv"))
    path.write_text("\n".join(edit(path.read_text().splitlines())))
    assert set(OWN_FLAG.findall(cli(command, path).err)) - {""} <= FLAGS[command.split()[0]]


@pytest.mark.parametrize(("command", "end"), [("identify", ", or choose one with --rows."), ("predict s330", ".")])
def test_an_errors_remedy_is_given_by_the_commands_that_have_its_flag(cli, command, end):
    text()(path := Path("my --rho.csv"))
    lines = path.read_text().splitlines()
    path.write_text("\n".join(lines[:101] + lines[104:]))
    last = cli(command, path).err.splitlines()[-1]
    assert last.startswith("error: my --rho.csv: uneven")
    assert last.endswith(f"; save an unbroken stretch{end}")


@pytest.mark.parametrize(
    ("command", "has_flag"), [("gentraj", True), ("compile s330 --controller pid --jitter", False)]
)
def test_so_is_a_warnings(cli, command, has_flag):
    book = openpyxl.Workbook()
    book.create_sheet("notes")
    for row in [("time (s)", "x (mrad)", "y (mrad)"), *((k / 2000, 0.1, 0.1) for k in range(50))]:
        book.active.append(row)
    book.save("book.xlsx")
    said = cli(command, "book.xlsx").err
    assert "save the one that you want on its own." in said
    assert ("choose another with --sheet" in said) == has_flag


def test_the_locks_refusal_quotes_the_holders_command_line_as_it_is(cli, monkeypatch):
    holder = "pfsm sweep paper --jobs 2; x, or --restart"
    monkeypatch.setattr("shlex.join", lambda _: holder)
    Path("bench.yaml").write_text(cli("example rig pcie1810").out)
    with contextlib.closing(OutputLock("pcie1810", pfsm_cli.load_rig("bench.yaml"))) as lock:
        lock.take()
        assert f": {holder}); end that one, or if" in cli("check --hw pcie1810 --rig bench.yaml").err


def test_an_error_keeps_its_remedies_in_python_and_between_processes():
    error = pickle.loads(pickle.dumps(InputError("a gap", "mend it", FlagRemedy("use", "--rows"))))
    assert (str(error), describe(error)) == ("a gap; mend it, or use --rows.", "a gap; mend it.")
    assert (str(InputError("one string")), str(InputError())) == ("one string", "")
