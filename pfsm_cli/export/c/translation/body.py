"""A C function's statements: what is never read is left out, and each variable is declared where it is needed."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from pfsm_cli.export.c.translation.source import comment, line_of, names_in

_INDENT = "    "


@dataclass(eq=False)
class Statement:
    """A simple statement, or the head of a block. An `else` is a statement of its own, held by its `if`."""

    code: str
    assigns: str = ""  # the variable, if that is all that it sets; `code` is then what follows the name
    is_pure: bool = True  # whether working out its value or condition changes nothing
    body: list["Statement"] | None = None
    otherwise: "Statement | None" = None
    declared: str = ""  # the variable's type, if this declares it
    above: str = ""  # comments
    beside: str = ""

    def branches(self) -> list["Statement"]:
        return [self, *(self.otherwise.branches() if self.otherwise else [])]


@dataclass
class Body:
    statements: list[Statement] = field(default_factory=list)

    def read_names(self) -> set[str]:
        return {name for each in _walk(self.statements) for name in names_in(each.code) - {each.assigns}}

    def prune(self) -> None:
        count = None
        while count != (count := len(list(_walk(self.statements)))):
            _prune(self.statements, self.read_names())

    def declare(self, name: str, declared: str, zero: str) -> None:
        """`declared` is the type, as in "real *"."""
        firsts = _first_assignments(self.statements, name)
        if firsts is None:
            self.statements.insert(0, Statement(f"= {zero}", name, declared=declared))
            return
        is_set_once = len(firsts) == sum(each.assigns == name for each in _walk(self.statements))
        for first in firsts:
            first.declared = f"const {declared}" if is_set_once and not declared.endswith("*") else declared

    def lines(self) -> list[str]:
        return list(_lines(self.statements, _INDENT))


def _walk(statements: list[Statement]) -> Iterator[Statement]:
    for statement in statements:
        for branch in statement.branches():
            yield branch
            yield from _walk(branch.body or [])


def _prune(statements: list[Statement], read: set[str]) -> None:
    for statement in list(statements):
        branches = statement.branches()
        for branch in branches:
            _prune(branch.body or [], read)
        while len(branches) > 1 and not branches[-1].body and branches[-1].is_pure:
            branches.pop()
            branches[-1].otherwise = None
        is_idle = statement.body == [] and not statement.otherwise
        if statement.is_pure and (is_idle or (statement.assigns and statement.assigns not in read)):
            statements.remove(statement)
        elif statement.assigns and statement.assigns not in read:
            statement.code, statement.assigns = f"(void)({statement.code.partition(' ')[2]})", ""


def _first_assignments(statements: list[Statement], name: str) -> list[Statement] | None:
    """Those that can declare the variable, each for its own block. None if its value outlives them."""
    firsts: list[Statement] = []
    for statement in statements:
        if statement.assigns == name and statement.code.startswith("=") and name not in names_in(statement.code):
            return None if firsts else [statement]
        for branch in statement.branches():
            inner = _first_assignments(branch.body or [], name)
            if inner is None or name in names_in(branch.code) | {branch.assigns}:
                return None
            firsts += inner
    return firsts


def _lines(statements: list[Statement], indent: str) -> Iterator[str]:
    for statement in statements:
        if statement.above:
            yield from comment(statement.above, indent)
        if statement.body is None:
            declared = statement.declared + ("" if statement.declared.endswith("*") else " ")
            yield from line_of(f"{declared}{statement.assigns} {statement.code};".strip(), statement.beside, indent)
            continue
        branches = statement.branches()
        bodies = [branch.body or [] for branch in branches]
        is_bare = all(len(body) == 1 and body[0].body is None and not body[0].declared for body in bodies)
        for branch, body in zip(branches, bodies, strict=True):
            head = branch.code if branch is statement else f"{'' if is_bare else '} '}else {branch.code}".rstrip()
            yield from line_of(head if is_bare else f"{head} {{", branch.beside, indent)
            yield from _lines(body, indent + _INDENT)
        if not is_bare:
            yield f"{indent}}}"
