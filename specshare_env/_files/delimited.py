"""Split delimited text into rows and cells, and define `Reading`, which every reader returns."""

import csv
import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import ScenarioError
from specshare_env._files.numbers import (
    GIVE_POWER_GAINS,
    clean,
    has_complex,
    is_complex,
    is_number,
    may_be_thousands,
    to_number,
)

SEPARATORS = (",", ";", "\t", "|", " ")
# A workbook's suspect cells become errors, so that they are refused only where they are used.
HIDDEN = "#HIDDEN!"
UNCALCULATED = "#FORMULA!"
_ADVICE = {
    HIDDEN: "it is in a hidden row or column. Unhide or delete that row or column",
    UNCALCULATED: "its formula was never calculated. Open the workbook, recalculate and save it",
}
# What stands in for a value: N/A, null, TBD, a dash, or a spreadsheet's #DIV/0!.
MISSING = re.compile(
    r"n[/.]?a\.?|n(ull|one)|tb[acd]|missing|err(or|:\d+)|[-?\u2013]+|#[^\s,;|]+", re.I
)
_MISTYPED = re.compile(
    r"[<>~≈=]? ?[+-]?[.,]?\d.*"  # It begins as a number does: ">120", "80 dB".
    r"|[lIO][.,]\d+|[lIO]\d+[lIO.]\d*"  # A letter stands for 1 or 0: "O.5", "l0.2".
)
# What follows the # of a spreadsheet's error, such as #N/A or #REF!, which is no comment.
_ERROR_CODE = r"([A-Z/0#]+|\S+[!?])([,;\t|]|$)|N/A|\w+[!?]"
# Excel may open a file with "sep=;".
_COMMENT = re.compile(rf"\s*(#(?!{_ERROR_CODE})|%|//|\"?sep=)")


class Row(NamedTuple):
    line: int  # In the file, from 1.
    cells: list[str]
    indent: int = 0  # Columns set aside on the left, so that messages count as the file does.


class Reading(NamedTuple):
    """The unconverted numbers of one table: gains between users, gains to servers, or both."""

    users: Array | None  # (transmitters, receivers)
    servers: Array | None  # (servers, transmitters)
    senders: tuple[str, ...] = ()  # The users as the file names them, if it does.
    part: str = ""  # The sheet, column or variable that was taken.
    listeners: tuple[str, ...] = ()  # The servers as the file names them, if it does.

    @property
    def table(self) -> Array:
        """The gains between users if there are any, and otherwise the gains to the servers."""
        return np.asarray(self.servers if self.users is None else self.users)

    def within(self, whole: str) -> "Reading":
        """Return a copy whose `part` starts with the name of the file or sheet."""
        parts = [name for name in (whole, self.part) if name]
        return self._replace(part=", ".join(parts))


def content_lines(text: str) -> list[tuple[int, str]]:
    """Return (line number, text) for each line that is not blank or a comment."""
    lines = enumerate(text.split("\n"), start=1)
    return [(number, line) for number, line in lines if line.strip() and not _COMMENT.match(line)]


def split_lines(lines: list[tuple[int, str]], separator: str) -> list[Row]:
    """Split lines into cleaned cells, dropping empty rows and trailing empty cells."""
    rows = []
    for number, line in lines:
        text = " ".join(line.split()) if separator == " " else line
        fields = [text]
        with suppress(csv.Error):
            fields = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
        cells = [clean(field) for field in fields]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(number, cells))
    return rows


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a placeholder for one, and so cannot be a label."""
    if is_number(cell) or is_complex(cell):
        return True
    return bool(MISSING.fullmatch(cell) or _MISTYPED.fullmatch(cell))


def refuse_complex(lines: list[tuple[int, str]]) -> None:
    """Raise an error for complex numbers, which may contain a separator and so split badly."""
    for number, line in lines:
        if has_complex(clean(line)):
            raise ScenarioError(f"line {number} holds complex numbers. {GIVE_POWER_GAINS}.")


def refuse_marked(row: Row) -> None:
    """Raise an error if the row has a hidden or uncalculated workbook cell."""
    for column, cell in enumerate(row.cells, start=row.indent + 1):
        if cell in _ADVICE:
            raise ScenarioError(f"line {row.line}, column {column}: {_ADVICE[cell]}.")


def _has_decimal_commas(body: list[Row], separator: str) -> bool:
    """Whether the table as a whole shows that "1,234" means 1.234, and not 1234."""
    cells = [cell for row in body for cell in row.cells if is_number(cell)]
    commas = [cell for cell in cells if "," in cell]
    points = [cell for cell in cells if "." in cell]
    if commas and points:
        raise ScenarioError(
            f"it mixes {commas[0]!r} and {points[0]!r}, so one mark may separate thousands. "
            "Use one decimal mark throughout, and no thousands separators."
        )
    if commas and len(cells) == 1:
        raise ScenarioError(f"{commas[0]!r} may be one gain or two. Write a decimal point.")
    # Spreadsheets separate with semicolons where the comma is the decimal mark.
    return separator == ";" or not all(map(may_be_thousands, commas))


def numbers_of(body: list[Row], separator: str) -> Array:
    """The cells as a matrix of floats. The rows must be equally long."""
    decimal_comma = _has_decimal_commas(body, separator)
    table = np.empty((len(body), len(body[0].cells)))
    for index, row in enumerate(body):
        refuse_marked(row)
        for column, cell in enumerate(row.cells):
            try:
                table[index, column] = to_number(cell, decimal_comma)
            except ValueError as error:
                place = f"line {row.line}, column {row.indent + column + 1}"
                raise ScenarioError(f"{place}: {error}.") from None
    return table
