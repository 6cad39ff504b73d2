"""No message names a flag as if its command had it."""

import ast
import re
from pathlib import Path

import click
import pytest

import pfsm_cli
from pfsm_cli.cli.main import pfsm as group
from pfsm_cli.cli.own_flags import flags_by_command, for_command
from tests.files.test_lab_files import text

FLAGS = flags_by_command(click.Context(group))
OWN_FLAG = re.compile(r"`[^`]*`|'s --|(--[a-z][a-z0-9-]*[a-z0-9])")  # unless its command is named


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


@pytest.mark.parametrize(
    ("message", "command", "shown"),
    [
        ("a gap; mend it, or use --rows.", "identify", "a gap; mend it, or use --rows."),
        ("a gap; mend it, or use --rows.", "predict", "a gap; mend it."),
        ("it rings; raise --rho.", "sweep", "it rings; raise compile's --rho."),
        ("it rings; compile it with --rho 1, or stop.", "run", "it rings; compile it with --rho 1, or stop."),
        ("my--rows.csv: '--rows' is no column; rename it.", "show", "my--rows.csv: '--rows' is no column; rename it."),
    ],
)
def test_a_foreign_flag_is_dropped_or_attributed(message, command, shown):
    assert for_command(message, command, FLAGS) == shown
