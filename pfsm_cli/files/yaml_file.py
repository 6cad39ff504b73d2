"""Reads YAML as plain data: bounded in size, with numbers as people write them."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from pfsm_cli import maxima
from pfsm_cli.errors import InputError, describe
from pfsm_cli.files.text import decode

_TAG = "tag:yaml.org,2002:"
_COMMENTED_ENTRY = re.compile(r".*\n+( *)# ?( *)\w+:\s")  # from the line before; the groups are its indentation
_HARD_SPACE = re.compile("[\u00a0\u2007\u202f]")  # no-break spaces, as in text copied from a web page or a PDF


class _BlankError(Exception):
    """Its text names the key and the line."""


def _is_blank(node: yaml.Node) -> bool:
    """Whether nothing was written there, or in an item of its list. An explicit `null` is something."""
    if isinstance(node, yaml.SequenceNode):
        return any(map(_is_blank, node.value))
    return node.tag == _TAG + "null" and not node.value


def _heads_an_empty_section(key: yaml.Node) -> bool:
    """Whether the next line is an entry of its own that is commented out, as under a shipped rig's `options`."""
    entry = _COMMENTED_ENTRY.match(key.end_mark.buffer or "", key.end_mark.pointer)
    return entry is not None and len(entry[1] + entry[2]) > key.start_mark.column


class _Loader(yaml.SafeLoader):
    """YAML 1.1 reads 1e-8 as text, 010 as eight, 1:30 as ninety and a blank as null; this loader does not."""

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, value in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(problem=f"'{key.value}' is given twice", problem_mark=key.start_mark)
            if _is_blank(value) and not _heads_an_empty_section(key):
                raise _BlankError(f"'{key.value}' at line {key.start_mark.line + 1}")
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


_Loader.yaml_implicit_resolvers = {
    first: [rule for rule in rules if rule[0].removeprefix(_TAG) not in ("int", "float", "timestamp")]
    for first, rules in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
_Loader.add_implicit_resolver(_TAG + "int", re.compile(r"^[-+]?[0-9]+$"), list("-+0123456789"))
_Loader.add_implicit_resolver(
    _TAG + "float",
    re.compile(r"^[-+]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[-+]?[0-9]+)?|\.inf|\.nan)$", re.IGNORECASE),
    list("-+.0123456789"),
)
_Loader.add_constructor(_TAG + "int", lambda _, node: int(node.value))


class _OpenCollection(NamedTuple):
    anchor: str | None
    values_before: int


def _check_size(text: str, path: object) -> None:
    """Count values as they will be once aliases are expanded, before building any of them."""
    total = 0
    anchored: dict[str | None, int] = {}  # how many values each anchor stands for
    open_collections: list[_OpenCollection] = []
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.AliasEvent):
            if any(event.anchor == collection.anchor for collection in open_collections):
                raise yaml.MarkedYAMLError(problem=f"the alias '{event.anchor}' contains itself")
            total += anchored.get(event.anchor, 1)
        elif isinstance(event, yaml.CollectionStartEvent):
            open_collections.append(_OpenCollection(event.anchor, total))
            maxima.YAML_DEPTH.check(len(open_collections), path)
        elif isinstance(event, yaml.CollectionEndEvent):
            closed = open_collections.pop()
            total += 1
            anchored[closed.anchor] = total - closed.values_before
        else:
            total += 1
        maxima.YAML_NODES.check(total, path)


def read_yaml(path: Path) -> Any:
    maxima.YAML_BYTES.check(path.stat().st_size, path)
    text = decode(path.read_bytes(), path)
    if "\0" in text:
        raise InputError(f"{path}: this is a binary file; give a YAML text file.")
    return parse_yaml(_HARD_SPACE.sub(" ", text), path)


def parse_yaml(text: str, path: object) -> Any:
    try:
        _check_size(text, path)
        return yaml.load(text, _Loader)
    except InputError:
        raise
    except _BlankError as blank:
        raise InputError(f"{path}: {blank} is blank; give it a value, or delete it.") from None
    except yaml.MarkedYAMLError as error:
        line = f" at line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}: not valid YAML{line}: {error.problem}; correct it there.") from error
    except Exception as error:  # explicit tags such as !!float hand their text to arbitrary converters
        raise InputError(f"{path}: not valid YAML ({describe(error)}); correct the file.") from error
