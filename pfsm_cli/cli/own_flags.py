"""Keeps a message from naming a flag as if the running command had it.

The library serves several commands, and its messages read 'cause; remedy, or another remedy.' A further remedy that
needs another command's flag is left out. Anywhere else, such a flag gets its command's name: "gentraj's --rate".
"""

import re
from collections.abc import Mapping

import click

_FLAG = re.compile(r"(?<![^\s(])--[a-z][a-z0-9-]*(?<!-)")
_OR = ", or "


def flags_by_command(context: click.Context) -> dict[str, set[str]]:
    group = context.command
    assert isinstance(group, click.Group)
    commands = {name: group.get_command(context, name) for name in group.list_commands(context)}
    return {name: {flag for p in command.params for flag in p.opts} for name, command in commands.items() if command}


def _foreign(text: str, running: str, flags: Mapping[str, set[str]]) -> dict[str, str]:
    """Flags that the `running` command lacks, each with a command that has it, unless `text` names one."""
    found = {}
    for flag in _FLAG.findall(text):
        owners = [name for name in flags if flag in flags[name]]
        is_attributed = any(re.search(rf"\b{owner}\b[^.;,]* {flag}\b", text) for owner in owners)
        if owners and running not in owners and not is_attributed:
            found[flag] = owners[0]
    return found


def for_command(message: str, running: str, flags: Mapping[str, set[str]]) -> str:
    cause, separator, remedy = message.rpartition("; ")
    first, *others = remedy.removesuffix(".").split(_OR)
    usable = [other for other in others if not _foreign(other, running, flags)]
    if separator and usable != others:
        message = f"{cause}; {_OR.join([first, *usable])}."
    foreign = _foreign(message, running, flags)
    return _FLAG.sub(lambda flag: f"{foreign[flag[0]]}'s {flag[0]}" if flag[0] in foreign else flag[0], message)


def for_running_command(message: str) -> str:
    context = click.get_current_context(silent=True)
    root = context and context.find_root()
    if not (root and root.invoked_subcommand and _FLAG.search(message)):
        return message
    return for_command(message, root.invoked_subcommand, flags_by_command(root))
