"""A kernel's Python source, with the comments that the C keeps."""

import ast
import functools
import importlib
import inspect
import io
import itertools
import re
import tokenize
import unicodedata
from types import ModuleType
from typing import NamedTuple

WIDTH = 120
_SYMBOLS = {"²": "^2", "³": "^3", "⁻¹": "^-1", "ᵀ": "'", "ᵏ": "^k", "Σ": "sum", "≤": "<=", "±": "+-", "√": "sqrt "}
_SYMBOLS |= {"µ": "u", "ṽ": "v", "½": "1/2", "‖": "|", "*/": "* /", "/*": "/ *", "??": "?"}


class UntranslatableError(Exception):
    """A kernel uses more of Python than the translator takes."""


class Source(NamedTuple):
    tree: ast.Module
    beside: dict[int, str]  # comments that end a line of code, by its number
    above: dict[int, str]  # comments on lines of their own, by the number of the line that follows them


class Definition(NamedTuple):
    module: ModuleType
    name: str
    remark: str


@functools.cache
def source_of(module: ModuleType) -> Source:
    text = inspect.getsource(module)
    source = Source(ast.parse(text), {}, {})
    for token in tokenize.generate_tokens(io.StringIO(text).readline):
        if token.type == tokenize.COMMENT:
            line, words = token.start[0], token.string.lstrip("# ")
            if token.line.lstrip().startswith("#"):
                source.above[line + 1] = f"{source.above.pop(line, '')}\n{words}".strip()
            else:
                source.beside[line] = words
    return source


def module_of(thing: object) -> ModuleType:
    return importlib.import_module(thing.__module__)


@functools.cache
def function_node(function: object) -> ast.FunctionDef:
    functions = (node for node in source_of(module_of(function)).tree.body if isinstance(node, ast.FunctionDef))
    return next(node for node in functions if node.name == getattr(function, "__name__", None))


@functools.cache
def fields_of(kind: type) -> dict[str, tuple[str, str]]:
    """The annotation and the comment of each field of a class."""
    source = source_of(module_of(kind))
    node = next(node for node in source.tree.body if isinstance(node, ast.ClassDef) and node.name == kind.__name__)
    fields = (field for field in node.body if isinstance(field, ast.AnnAssign))
    return {ast.unparse(f.target): (ast.unparse(f.annotation), source.beside.get(f.lineno, "")) for f in fields}


@functools.cache
def definition(module: ModuleType, name: str) -> Definition:
    """Where a constant is set, through any imports."""
    source = source_of(module)
    for node in source.tree.body:
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                if (alias.asname or alias.name) == name:
                    return definition(importlib.import_module(node.module or ""), alias.name)
        elif isinstance(node, ast.Assign) and name in re.findall(r"\w+", ast.unparse(node.targets[0])):
            return Definition(module, name, source.beside.get(node.lineno, ""))
    return Definition(module, name, "")


def _in_ascii(text: str) -> str:
    for symbol, plain in _SYMBOLS.items():
        text = text.replace(symbol, plain)
    letters = (letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
    return "".join(each if each.isascii() else unicodedata.name(each).split()[-1].lower() for each in letters)


def comment(text: str, indent: str = "") -> list[str]:
    first, *rest = _in_ascii(text).splitlines()
    if not rest:
        return [f"{indent}/* {first} */"]
    return [f"{indent}/* {first}", *(f"{indent} * {line}".rstrip() for line in rest), f"{indent} */"]


def _wrapped(line: str, indent: str) -> list[str]:
    """Broken after a comma or an operator, within as few brackets as can be."""
    if len(line) <= WIDTH:
        return [line]
    depths = list(itertools.accumulate((each in "([") - (each in ")]") for each in line))
    places = [found.end() for found in re.finditer(r"(,| [-+*/=?:<>]| &&| \|\|)(?= )", line[:WIDTH])]
    place = min(reversed(places), key=lambda at: (at < WIDTH // 3, depths[at], line[at - 1] in "*/<>"))
    return [line[:place], *_wrapped(indent + line[place + 1 :], indent)]


def line_of(code: str, remark: str = "", indent: str = "") -> list[str]:
    """A line of C within the page's width. The remark goes beside it if there is room, and otherwise above."""
    beside = " ".join([indent + code, *comment(remark)]) if remark else indent + code
    if len(beside) <= WIDTH or ("\n" in code and not remark):
        return [beside]
    lines = [indent + code] if "\n" in code else _wrapped(indent + code, indent + 8 * " ")
    return [*(comment(remark, indent) if remark else []), *lines]


def names_in(code: str) -> set[str]:
    """The variables, constants and functions that some C mentions; not the members of structs."""
    return set(re.findall(r"(?<![\w.])(?<!->)[A-Za-z_]\w*", re.sub(r"/\*.*?\*/", "", code, flags=re.DOTALL)))
