"""One line of a text file or a sheet, split into cells."""

from typing import NamedTuple

from pfsm_cli.files.tables import numbers

COMMENT_MARKS = ("#", "%", "//")


class Row(NamedTuple):
    line: int  # from 1
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    @property
    def text(self) -> str:
        return " ".join(self.cells)

    @property
    def is_comment(self) -> bool:
        """A spreadsheet's error starts no comment, nor does ##### with numbers beside it."""
        first = self.cells[0]
        if first.startswith("###") and not first.strip("#"):
            others = list(filter(None, self.cells[1:]))
            return not (others and all(map(numbers.is_number, others)))
        return first.startswith(COMMENT_MARKS) and numbers.is_text(first)

    def uncommented(self) -> "Row":
        return Row(self.line, [self.cells[0].lstrip("#%/ "), *self.cells[1:]])
