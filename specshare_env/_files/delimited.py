"""A square table of numbers from delimited text, with its titles and labels set aside.

Each separator is tried in turn. A reading counts only if it accounts for every cell, and the
readings that count must agree.
"""

import csv
import re
from typing import NamedTuple

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import ScenarioError
from specshare_env._basics.limits import MAX_USERS, MAX_VALUES
from specshare_env._files.headings import (
    check_headings,
    check_labels,
    check_server_labels,
    check_units,
    names_sender,
)
from specshare_env._files.numbers import clean, is_number, may_be_thousands, to_number

SEPARATORS = (",", ";", "\t", "|", " ")
# A mistyped or missing value, which must not pass for a label.
_DAMAGED = re.compile(r"[+-]?[.,]?\d.*|n/?a|null|none|-+|#\w.*", re.I)


class Row(NamedTuple):
    line: int
    cells: list[str]
    indent: int = 0  # Columns set aside on the left, so that messages count as the file does.


def split_lines(lines: list[tuple[int, str]], separator: str) -> list[Row]:
    rows = []
    for number, line in lines:
        text = " ".join(line.split()) if separator == " " else line
        try:
            fields = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            fields = [text]
        cells = [clean(field) for field in fields]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(number, cells))
    return rows


def _is_value(cell: str) -> bool:
    return is_number(cell) or _DAMAGED.fullmatch(cell) is not None


def _is_prose(row: Row) -> bool:
    """A title, header or note: it holds no value, or it opens with words and goes on in words."""
    cells = [cell for cell in row.cells if cell]
    words = [not _is_value(cell) for cell in cells]
    ends_in_values = len(words) > 3 and not any(words[-2:])
    return all(words) or (words[:2] == [True, True] and not ends_in_values)


def _is_short_title(row: Row, last: Row) -> bool:
    return not _is_value(row.cells[0]) and len(row.cells) < len(last.cells) - 1


def _is_title(row: Row, below: list[Row]) -> bool:
    """A line such as "Campaign 7": words and then numbers, but no row of the table below."""
    width = len(below[-1].cells)
    square = len(below) == width and all(_is_value(other.cells[0]) for other in below)
    return bool(row.cells[0]) and not _is_value(row.cells[0]) and (len(row.cells) < width or square)


def _counts(cells: list[str], starts: tuple[int, ...] = (0, 1)) -> bool:
    return any(cells == [str(first + i) for i in range(len(cells))] for first in starts)


def _stem(label: str) -> str:
    return re.sub(r"[\d\W_]+", "", label.lower())


def _without_first_column(rows: list[Row]) -> list[Row]:
    return [Row(row.line, row.cells[1:], row.indent + 1) for row in rows]


def _find_body(rows: list[Row]) -> tuple[list[str], list[Row]]:
    """The header's cells, if there is one, and the rows of values."""
    numeric = [index for index, row in enumerate(rows) if not _is_prose(row)]
    if not numeric:
        raise ScenarioError("it holds no table of numbers. Save an N x N table of gains.")
    while len(numeric) > 2 and _is_title(rows[numeric[0]], rows[numeric[1] : numeric[-1] + 1]):
        numeric.pop(0)
    header = rows[numeric[0] - 1].cells if numeric[0] else []
    body = rows[numeric[0] : numeric[-1] + 1]
    while all(len(row.cells) > 1 and not row.cells[0] for row in body):
        body, header = _without_first_column(body), header[1:]
    first, size = body[0].cells, len(body) - 1
    if size and _counts(first[1:]) and len(first) == size + 1 and not _is_value(first[0]):
        return first, body[1:]  # Numbered columns beside a corner that is no value.
    if size > 1 and len(first) == size:
        named_rows = all(not _is_value(row.cells[0]) for row in body[1:])
        if _counts(first, (0, 1) if named_rows else (0,)):
            return first, body[1:]  # Numbered columns, in a table one row too tall to be square.
    return header, body


def _take_labels(header: list[str], body: list[Row]) -> tuple[list[str], list[Row]]:
    """The row labels, if there are any, and the rows without them."""
    column = [row.cells[0] for row in body]
    if len(body[0].cells) != len(body) + 1:
        named = all(cell and not _is_value(cell) for cell in column) and len(body[0].cells) > 1
        return (column, _without_first_column(body)) if named else ([], body)
    # One column too many. Numbers there are labels only on evidence: else a row may be missing.
    corner = len(header) == len(body) + 1 and (
        not header[0] or (_stem(header[0]) != _stem(header[1]) and len(header[0]) > 1)
    )
    numbered = _counts(column, (0, 1) if corner else (0,)) and (corner or len(body) > 1)
    if numbered or not any(map(is_number, column)):
        return column, _without_first_column(body)
    return [], body


def numbers_of(body: list[Row], separator: str) -> Array:
    """The rows must be equally long."""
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
    decimal_comma = separator == ";" or not all(map(may_be_thousands, commas))
    table = np.empty((len(body), len(body[0].cells)))
    for index, row in enumerate(body):
        for column, cell in enumerate(row.cells):
            try:
                table[index, column] = to_number(cell, decimal_comma)
            except ValueError as error:
                place = f"line {row.line}, column {row.indent + column + 1}"
                raise ScenarioError(f"{place}: {error}.") from None
    return table


def _read(text: str, rows: list[Row], separator: str, form: str) -> Array:
    header, body = _find_body(rows)
    labels, body = _take_labels(header, body)
    size = len(body)
    if size > MAX_USERS:
        raise ScenarioError(f"it has {size} rows, over the limit of {MAX_USERS} users.")
    check_labels(header, labels, size)
    check_headings(text.split("\n")[: body[0].line - 1], form)
    for row in body:
        if len(row.cells) != size:
            raise ScenarioError(
                f"line {row.line} has {len(row.cells)} values, but the table has {size} rows. It "
                "must be square: fill in what is missing, and label with names, not bare numbers."
            )
    if size > 2 and _counts(body[0].cells, (0,)) and _counts([row.cells[0] for row in body], (0,)):
        raise ScenarioError(
            "its first row and column count 0, 1, 2, ..., so they may be labels. Empty the corner "
            "cell if they are, or write it as 0.0 if they are gains."
        )
    table, lines = numbers_of(body, separator), text.split("\n")
    for number, line in enumerate(lines, start=1):
        if number < body[0].line:
            check_units(f"line {number}", line, table, form)
        elif number > body[-1].line or labels:
            check_units(f"line {number}", line, table, form, sure=False)
    return table


def content_lines(text: str) -> list[tuple[int, str]]:
    """Numbered, without the blank ones and the comments."""
    return [
        (number, line)
        for number, line in enumerate(text.split("\n"), start=1)
        if line.strip() and not re.match(r"\s*(#(?![A-Z/0]+[!?,;\t])|%|//|\"?sep=)", line)
    ]


def parse_rows(text: str) -> Array:
    """A table with a row for each server. It need not be square, so no label may be a number."""
    lines = content_lines(text)[: 4 * MAX_USERS + 1]
    last = next((line for _, line in reversed(lines) if re.search(r"\d\W*$", line)), "")
    separator = next((mark for mark in ";\t|," if mark in last), " ")
    rows = split_lines(lines, separator)
    numeric = [index for index, row in enumerate(rows) if any(map(is_number, row.cells))]
    while len(numeric) > 1 and _is_short_title(rows[numeric[0]], rows[numeric[-1]]):
        numeric.pop(0)
    header = rows[numeric[0] - 1].cells if numeric and numeric[0] else []
    body = rows[numeric[0] : numeric[-1] + 1] if numeric else []
    labels = [row.cells[0] for row in body if not _is_value(row.cells[0])]
    if labels and len(labels) == len(body):
        body = _without_first_column(body)
    is_whole = all(is_number(cell) for row in body for cell in row.cells)
    if is_whole and len({len(row.cells) for row in body}) == 1:
        check_server_labels(header, labels)
        table = numbers_of(body, separator)
        return table.T if labels and all(map(names_sender, labels)) else table
    raise ScenarioError(
        "it holds no table of numbers with a row for each server and a column for each "
        "transmitter. Each cell must be a number, and labels stand first. Or list one link a line."
    )


def parse_table(text: str, form: str) -> Array:
    lines = content_lines(text)
    if len(lines) > 4 * MAX_USERS or len(re.findall(r"[^\s,;|]+", text)) > MAX_VALUES:
        raise ScenarioError(f"it is too large for a table of at most {MAX_USERS} users.")
    readings: list[tuple[int, Array | ScenarioError]] = []
    for separator in SEPARATORS:
        rows = split_lines(lines, separator)
        # A wrong separator leaves the right one inside cells, which then are no numbers.
        cells = [
            cell for row in rows if not _is_prose(row) for cell in row.cells if is_number(cell)
        ]
        digits = sum(character.isdigit() for cell in cells for character in cell)
        try:
            readings.append((digits, _read(text, rows, separator, form)))
        except ScenarioError as error:
            readings.append((digits, error))
    most, likeliest = max(readings, key=lambda reading: reading[0])
    # A lone number could come from a title under any separator, so it must explain the most.
    tables = [t for n, t in readings if isinstance(t, np.ndarray) and (t.size > 1 or n == most)]
    if not tables:
        raise ScenarioError(str(likeliest))
    if any(not np.array_equal(table, tables[0], equal_nan=True) for table in tables):
        raise ScenarioError("its separator is ambiguous. Use commas, with decimal points.")
    return tables[0]
