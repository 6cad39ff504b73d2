"""Puts the files in `parts/` together. They are plain C, but for three things that are settled at export:

${a.b.0}            a value, found by keys, attributes, record fields and indices; an array becomes an initialiser
#if ${a.b}          with `!`, `#else` and `#endif`: only the lines that the plan uses are kept
#include "part.c"   that part, in place
"""

import collections
import functools
import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pfsm_cli.arrays import Array
from pfsm_cli.export.c.precision import Precision

_PARTS = Path(__file__).parent / "parts"
_WIDTH = 120
_INDENT = "    "
_VALUE = re.compile(r"\$\{([\w.]+)\}")
_CONDITION = re.compile(r"#if (!?)\$\{([\w.]+)\}")
_INCLUDE = re.compile(r'#include "(?!pfsm\.h)(\w+\.[ch])"')
_ONE_LINER = re.compile(r"^static (?:inline|const) [\w ]+ (\w+)(?: = .*;|\(.*\})(?: /\*.*\*/)?\n", re.MULTILINE)
_PREFIXED = re.compile(r"\b(pfsm(?=_|\.[ch]\b)|PFSM(?=_))")


def comment_text(text: str) -> str:
    """A user's words, in quotes and in ASCII, with nothing that could end a comment, nest one or be a trigraph."""
    quoted = json.dumps(text.replace("µ", "u").replace("μ", "u"))
    return re.sub(r"(?<=/)\*|\*(?=/)|\?(?=\?)", lambda found: f"\\u{ord(found[0]):04x}", quoted)


def without_comments(code: str) -> str:
    return re.sub(r"/\*.*?\*/", "", code, flags=re.DOTALL)


def hand_written_names() -> set[str]:
    return set(re.findall(r"\w+", without_comments("".join(part.read_text("ascii") for part in _PARTS.iterdir()))))


def without_unused(code: str) -> str:
    """Compilers warn of a constant or a function that nothing uses. Those of one line are dropped here."""
    counts = collections.Counter(re.findall(r"\w+", without_comments(code)))
    pruned = _ONE_LINER.sub(lambda found: found[0] if counts[found[1]] > 1 else "", code)
    return code if pruned == code else without_unused(pruned)


def _part_of(whole: Any, name: str) -> Any:
    if name.isdigit():
        return whole[int(name)]
    if name == "flat":
        return np.ravel(whole)
    is_record = isinstance(whole, np.ndarray | np.void) and whole.dtype.names
    return whole[name] if is_record or isinstance(whole, Mapping) else getattr(whole, name)


class Text(str):
    """Words of the user's, which are put in last."""


class Template:
    """Renders parts with these values. A value that is a `Text` is the user's, and keeps any "pfsm" in it."""

    def __init__(self, values: Mapping[str, Any], precision: Precision, prefix: str = "pfsm") -> None:
        self._values, self.precision, self._prefix = values, precision, prefix

    def render(self, part: str) -> str:
        def fill(found: re.Match[str]) -> str:
            value = self._find(found[1])
            return found[0] if isinstance(value, Text) else self.written(value)

        code = without_unused(_VALUE.sub(fill, "".join(self._kept_lines(part))))
        return _VALUE.sub(lambda found: self._find(found[1]), _PREFIXED.sub(self._own_prefix, code))

    def _own_prefix(self, found: re.Match[str]) -> str:
        return self._prefix.upper() if found[0].isupper() else self._prefix

    def _find(self, path: str) -> Any:
        return functools.reduce(_part_of, path.split("."), self._values)

    def _kept_lines(self, part: str) -> Iterator[str]:
        conditions: list[bool | None] = []  # of each open #if; None for one that is left to the compiler
        for line in (_PARTS / part).read_text("ascii").splitlines(keepends=True):
            if found := _CONDITION.match(line):
                conditions.append(False not in conditions and bool(self._find(found[2])) != bool(found[1]))
                continue
            if line.startswith("#if"):
                conditions.append(None)
            elif line.startswith("#else") and conditions[-1] is not None:
                conditions[-1] = not conditions[-1]
                continue
            elif line.startswith("#endif") and conditions.pop() is not None:
                continue
            if False not in conditions:
                included = _INCLUDE.match(line)
                yield from self._kept_lines(included[1]) if included else [line]

    def written(self, value: Any) -> str:
        if isinstance(value, str):
            return value
        if np.iscomplexobj(value):
            value = np.stack([value.real, value.imag], axis=-1)
        return self._initialiser(value, "") if isinstance(value, np.ndarray) else self._number(value)

    def _number(self, value: Any) -> str:
        return str(int(value)) if isinstance(value, int | np.integer | np.bool_) else self.precision.literal(value)

    def _initialiser(self, array: Array, indent: str) -> str:
        """On one line if that is short, and otherwise filled to the page's width."""
        inner = indent + _INDENT
        items = [self._initialiser(item, inner) if array.ndim > 1 else self._number(item) for item in array]
        line = ", ".join(items)
        if len(line) < _WIDTH // 2 and "\n" not in line:
            return f"{{{line}}}"
        if "\n" in line:
            return "{\n" + ",\n".join(inner + item for item in items) + f"\n{indent}}}"
        unbroken = ", ".join(item.replace(" ", "~") for item in items)
        lines = textwrap.wrap(unbroken, _WIDTH, initial_indent=inner, subsequent_indent=inner, break_on_hyphens=False)
        return "{\n" + "\n".join(lines).replace("~", " ") + f"\n{indent}}}"
