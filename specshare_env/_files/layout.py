"""Where a matrix lies in a text: which cells are its header, its labels and its values.

Only the values need be there. With all its parts, a matrix looks like this:

    Campaign 7                 a title
    tx/rx,  rx0,  rx1          the header: a corner, then a name for each column
    tx0,     80,   95          the body: on each row a label, then values
    tx1,     97,   82
    Measured in May            a note

The hard case is a label that is a bare number, as pandas writes them. Taking a value
for a label would drop a gain unseen, so a number is a label only on evidence: an empty
corner, a count from 0 or 1, or a table that is square only without it.

A table `for_servers` need not be square, so its shape is no evidence, and the rules for
it are stricter.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from specshare_env._basics.errors import ScenarioError
from specshare_env._basics.limits import MAX_USERS
from specshare_env._files.delimited import Row, is_value
from specshare_env._files.headings import RECEIVER, SENDER, SERVER, says
from specshare_env._files.numbers import is_number

USER = rf"{SENDER}|user|su"
# A corner that names an axis, such as "tx/rx", or pandas' "Unnamed: 0".
_AXIS = rf"^(({USER}|{RECEIVER}|{SERVER}|id|index|name|node|no|unnamed 0) ?)+$"
_NOTES = r"^(notes?|comments?|remarks?)$"
_NO_HEADER = Row(line=0, cells=[])


class Layout(NamedTuple):
    """The parts of a matrix. Those that the file lacks are empty."""

    body: list[Row]  # Without the labels.
    width: int  # How many values each row should have.
    labels: list[str]  # The rows' names.
    columns: list[str]  # The columns' names.
    corner: str
    header_line: int  # 0 without a header.
    across: str = ""  # What the columns are, where that is said apart from the corner.

    @property
    def first_line(self) -> int:
        return self.body[0].line

    @property
    def last_line(self) -> int:
        return self.body[-1].line

    def spans(self, line: int) -> bool:
        return self.first_line <= line <= self.last_line


def is_prose(row: Row) -> bool:
    """Whether the row is a title, header or note, judged by its share of words and values."""
    is_word = [not is_value(cell) for cell in row.cells if cell]
    opens_with_words = is_word[:2] == [True, True]
    ends_in_values = len(is_word) > 3 and not any(is_word[-2:])
    return all(is_word) or (opens_with_words and not ends_in_values)


def counts_up(labels: list[str], starts: Sequence[int] = (0, 1)) -> bool:
    """Whether the labels count up in ones, from one of `starts`."""
    counts = (range(start, start + len(labels)) for start in starts)
    return any(labels == list(map(str, count)) for count in counts)


def stem(label: str) -> str:
    """A label's letters: `tx` for `Tx_1`."""
    return re.sub(r"[\d\W_]+", "", label.lower())


def numbered_stems(labels: list[str]) -> set[str]:
    return {stem(label) for label in labels if re.search(r"\d", label)}


def first_column(rows: list[Row]) -> list[str]:
    return [row.cells[0] for row in rows]


def _without_first_column(rows: list[Row]) -> list[Row]:
    return [Row(row.line, row.cells[1:], row.indent + 1) for row in rows]


def _is_title(row: Row, below: list[Row]) -> bool:
    """A line such as "Campaign 7": words and then numbers, but no row of the table."""
    opening = row.cells[0]
    if not opening or is_value(opening):
        return False
    width = len(below[-1].cells)
    is_short = len(row.cells) < width
    rest_is_square = len(below) == width and all(map(is_value, first_column(below)))
    return is_short or rest_is_square


def _find_block(rows: list[Row], for_servers: bool) -> tuple[Row, list[Row]]:
    """The row above the rows of values, and those from the first to the last."""
    valued = [index for index, row in enumerate(rows) if not is_prose(row)]
    if not valued:
        raise ScenarioError("it holds no table of numbers. Save a table of gains.")
    end = valued[-1] + 1

    fewest_rows = 1 if for_servers else 2  # So many must remain below a title.
    while len(valued) > fewest_rows:
        top, second = valued[:2]
        if not _is_title(rows[top], below=rows[second:end]):
            break
        valued.pop(0)

    start = valued[0]
    above = rows[start - 1] if start else _NO_HEADER
    if start > 1 and len(above.cells) == 1 and says(f"^({SENDER}|{RECEIVER})$", above.cells[0]):
        # Under several levels of columns, pandas gives the corner a row of its own.
        names = rows[start - 2]
        if len(names.cells) == len(rows[start].cells) and says(_AXIS, names.cells[0]):
            above = names._replace(cells=above.cells + names.cells[1:])
    return above, rows[start:end]


def _trim(header: Row, body: list[Row]) -> tuple[Row, list[Row]]:
    """Drop empty columns on the left, and columns of notes on the right."""
    while all(len(row.cells) > 1 and not row.cells[0] for row in body):
        header, *body = _without_first_column([header, *body])
    while len(header.cells) > 1 and says(_NOTES, header.cells[-1]):
        kept = len(header.cells) - 1
        header, *body = (row._replace(cells=row.cells[:kept]) for row in (header, *body))
    return header, body


def _opens_with_numbered_header(body: list[Row], for_servers: bool) -> bool:
    """Whether the first row's numbers name the columns, as in `,0,1` or `0,1`."""
    top = body[0].cells
    column = first_column(body[1:])
    corner = top[0]
    names = top[1:]
    rows_are_named = not any(map(is_value, column))

    if not column or is_value(corner):
        # There is no corner, so the evidence is one row too many for a square.
        is_tall = len(top) == len(column) > 1 and not for_servers
        starts = (0, 1) if rows_are_named else (0,)
        return is_tall and counts_up(top, starts)

    if for_servers and corner and not says(_AXIS, corner):
        return False  # The first cell may be one server's label.
    is_square = len(names) == len(column)
    fits = is_square or (for_servers and (rows_are_named or counts_up(column)))
    repeats_labels = bool(corner) and names == column
    are_ids = is_square and not for_servers and all(map(str.isdecimal, names + column))
    names_ids = are_ids and (says(_AXIS, corner) or counts_up(sorted(names, key=float), (0,)))
    return fits and bool(names) and (counts_up(names) or repeats_labels or names_ids)


def _is_header(row: Row, body: list[Row], for_servers: bool) -> bool:
    """Whether a row has a word for each column, with or without a corner."""
    lacking = len(body[0].cells) - len(row.cells)
    if lacking not in (0, 1) or any(map(is_value, row.cells)):
        return False
    if not for_servers:
        return True
    # A damaged row of values may fit as well. Real names differ, and are of one kind.
    names = row.cells[1:]
    stems = numbered_stems([name for name in names if not says(SERVER, name)])
    return len(set(names)) == len(names) and len(stems) < 2


def _has_labels(header: list[str], body: list[Row], for_servers: bool) -> bool:
    """Whether the first column names the rows."""
    column = first_column(body)
    width = len(body[0].cells)
    if width == 1:
        return False

    # One column too many for a square: there are labels, or else a row is missing.
    is_wide = width == len(body) + 1 and not for_servers
    could_be_gain = is_number if is_wide else is_value
    if not any(map(could_be_gain, column)):
        return all(column)

    if len(header) == width:
        corner = header[0]
        if not corner or says(_AXIS, corner):
            are_distinct = len(set(column)) == len(column)
            return are_distinct and all(map(str.isdecimal, column))
        if len(corner) > 1 and stem(corner) != stem(header[1]):
            return is_wide and counts_up(column)  # It is headed unlike the next.
    return is_wide and len(body) > 1 and counts_up(column, starts=(0,))


def _commented_header(lines: list[str], first_line: int) -> list[str]:
    """The words of a comment just above the body, which is how NumPy writes a header."""
    if first_line == 1:
        return []
    above = lines[first_line - 2]  # Lines are numbered from 1.
    if not above.startswith(("#", "%")):
        return []
    return re.findall(r"[^\s,;#%]+", above)


def _check_height(body: list[Row]) -> None:
    if len(body) > MAX_USERS:
        raise ScenarioError(f"it has {len(body)} rows, over the limit of {MAX_USERS} users.")


def _may_be_labels(header: list[str], body: list[Row]) -> bool:
    """In a column of data, numbers are labels only under a heading such as "user"."""
    first, *others = header
    if not any(map(is_value, first_column(body))):
        return True
    if says(SERVER, first):  # Unless the others are users, it heads that server's gains.
        return all(says(USER, name) for name in others)
    return says(_AXIS, first)


def labelled_layout(header: Row, body: list[Row], is_counted: bool, for_servers: bool) -> Layout:
    """Return the layout of a table that is known to have a header and a column of labels.

    If `is_counted`, that column may only number the rows, and the next column may hold the labels.
    """
    _check_height(body)
    while len(header.cells) > 2 and says(_NOTES, header.cells[-1]):
        header, *body = (row._replace(cells=row.cells[:-1]) for row in (header, *body))
    if is_counted:
        names, *rows = _without_first_column([header, *body])
        if _may_be_labels(names.cells, rows) and _has_labels(names.cells, rows, for_servers):
            header, body = names, rows

    corner, *columns = header.cells
    width = len(columns) if for_servers else len(body)
    labels = first_column(body)
    return Layout(_without_first_column(body), width, labels, columns, corner, header.line)


def find_layout(lines: list[str], rows: list[Row], for_servers: bool) -> Layout:
    """Locate the matrix. `lines` are the file's lines, and `rows` the filled ones as cells."""
    header, body = _find_block(rows, for_servers)
    header, body = _trim(header, body)
    if _opens_with_numbered_header(body, for_servers):
        header, *body = body
    elif not _is_header(header, body, for_servers):
        header = _NO_HEADER
    _check_height(body)

    labels = []
    if _has_labels(header.cells, body, for_servers):
        labels = first_column(body)
        body = _without_first_column(body)
    width = max(len(row.cells) for row in body) if for_servers else len(body)

    heads = header.cells or _commented_header(lines, body[0].line)
    corner = ""
    columns = []
    if len(heads) == width:
        columns = heads
    elif labels and len(heads) == width + 1:
        corner, *columns = heads
    return Layout(body, width, labels, columns, corner, header.line)
