"""Read a gain matrix from delimited text, either between users or between users and servers.

`parse_matrix` takes five steps:

1. Choose the separator, by trying each one.
2. Find the header, the labels and the rows of values. `layout.py` describes these parts.
3. Check that every other row is a title or a note, and not a damaged row of the table.
4. Decide from the labels whether the transmitters are the rows or the columns.
5. Read the numbers, and reject a table whose labels or values show that it holds something else.

Patterns for `says` see a cell as lower-case words: `Tx_01` is "tx 01".
"""

import re
from itertools import combinations

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import ScenarioError
from specshare_env._basics.limits import MAX_USERS, MAX_VALUES
from specshare_env._files import delimited, headings
from specshare_env._files.delimited import Reading, Row, is_value
from specshare_env._files.headings import RECEIVER, SENDER, SERVER, says, user_of
from specshare_env._files.layout import (
    USER,
    Layout,
    counts_up,
    find_layout,
    first_column,
    is_prose,
    numbered_stems,
    stem,
)
from specshare_env._files.numbers import is_number

_QUANTITY = rf"{headings.LOSSES}|\w*gains?|servers"
_TOTAL = r"^(grand )?(total|sum|mean|average|noise)s?$"
_AS_LIST = (
    "it seems to list one link per line. Add a header that names the transmitter and receiver "
    "columns"
)
_SENTENCE = r": |( \S+){4}"  # It has a colon, or five words or more.
_MOST_ID_COLUMNS = 16  # Every pair of them is tried.
_LEAST_NORMALISED_GAIN = 1e-3  # A real link's linear gain lies far below this.

# What a name says of its radio. Of rows and columns, the higher one holds the transmitters.
_LISTENS = -1
_UNSAID = 0
_SENDS = 1


def parse_matrix(text: str, form: str, for_servers: bool) -> Reading:
    """Return the numbers unconverted, with a row for each transmitter or for each server."""
    lines = text.split("\n")
    separator, rows = _split(text)
    layout = find_layout(lines, rows, for_servers)
    other_rows = _other_rows(rows, layout)
    for row in rows:
        if row.line == layout.header_line:  # It may not fit, with two columns for each number.
            headings.refuse_complex_parts(row.cells, row.cells, form)
    headings_of_axes = [row for row in other_rows if _puts_receivers_in_rows(row, layout)]
    for row in reversed(other_rows):  # From below, where a damaged row is likeliest.
        if row not in headings_of_axes and (for_servers or row.line > layout.last_line):
            _check_is_note(row, layout, for_servers)

    if headings_of_axes:
        layout = layout._replace(corner="rx")  # Such a heading says what this corner would.
    return read_layout(lines, layout, separator, form, for_servers)


def read_layout(
    lines: list[str], layout: Layout, separator: str, form: str, for_servers: bool
) -> Reading:
    """Run steps 4 and 5. A data frame skips the earlier steps."""
    senders_across = _senders_lie_across(layout, for_servers)
    if senders_across:
        _check_labels(layout.columns, layout.labels, for_servers)
    else:
        _check_labels(layout.labels, layout.columns, for_servers)

    headings.refuse_complex_parts(layout.columns, layout.columns, form)
    _check_widths(layout, for_servers)
    _check_corner(layout)
    table = delimited.numbers_of(layout.body, separator)
    _check_column_names(layout, separator, for_servers)
    if not layout.labels:
        _check_edges(table, layout.body, form, for_servers)
        _check_no_link_ends(table)
    _check_units(lines, layout, table, form)

    return _oriented(table, layout, senders_across, for_servers)


# Step 1: the separator.


def _evidence(row: Row, separator: str) -> int:
    """How well a separator split a row: +1 for a clean value, -2 for a broken one.

    A wrong separator leaves cells such as "80;95", which only begin like a number.
    """
    if is_prose(row):
        return 0
    whole = [cell for cell in row.cells if delimited.MISSING.fullmatch(cell) or is_number(cell)]
    expected = [cell for cell in row.cells if is_value(cell)]
    if separator == " ":  # Spaces split words too, so any word but a label counts against.
        expected += [cell for cell in row.cells[1:] if not is_value(cell)]
    broken = len(expected) - len(whole)

    score = len(whole) - 2 * broken
    if whole and re.search(r"[^\W\d] \d+$", row.cells[0]):
        score += 1  # A label such as "User 1", where a space would find one more number.
    return score


def _split(text: str) -> tuple[str, list[Row]]:
    """The separator that leaves the most numbers and fewest broken ones, and its rows."""
    lines = delimited.content_lines(text)
    if len(lines) > 4 * MAX_USERS or len(re.findall(r"[^\s,;|]+", text)) > MAX_VALUES:
        raise ScenarioError(f"it is too large for a table of at most {MAX_USERS} users.")
    tries = {mark: delimited.split_lines(lines, mark) for mark in delimited.SEPARATORS}

    def score(separator: str) -> int:
        return sum(_evidence(row, separator) for row in tries[separator])

    best = max(tries, key=score)
    return best, tries[best]


# Step 3: the rows around the table.


def _other_rows(rows: list[Row], layout: Layout) -> list[Row]:
    """Return the rows that belong to neither the body nor the header."""
    # A corner such as "tx0" is rather the label of a row that lost its numbers.
    has_header = bool(layout.columns) and not says(r"\d+$", layout.corner)
    header_line = layout.header_line if has_header else None
    return [row for row in rows if not layout.spans(row.line) and row.line != header_line]


def _puts_receivers_in_rows(row: Row, layout: Layout) -> bool:
    """Whether the row is only "Receiver" above the labels, or "Transmitter" above the columns."""
    is_over_labels = bool(row.cells[0])
    role = RECEIVER if is_over_labels else SENDER
    return row.line < layout.first_line and says(f"^({role})$", " ".join(row.cells))


def _check_is_note(row: Row, layout: Layout, for_servers: bool) -> None:
    """Reject a row outside the table that could be a damaged row or header of the table."""
    filled = [cell for cell in row.cells if cell]
    opening = filled[0]
    label_stems = numbered_stems(layout.labels) - {""}
    opens_like_a_row = stem(opening) in label_stems or says(rf"^({SERVER}|tx|rx) \d+$", opening)

    is_sentence = re.search(_SENTENCE, opening) or says(_QUANTITY, " ".join(filled))
    is_as_wide = len(filled) >= len(layout.body[0].cells) > 1
    is_adjacent = row.line in (layout.first_line - 1, layout.last_line + 1)
    lies_like_a_row = is_as_wide or (is_adjacent and bool(layout.labels))

    # The servers' table need not be square, so no count would show that a row was dropped.
    if opens_like_a_row or (for_servers and lies_like_a_row and not is_sentence):
        raise ScenarioError(
            f"line {row.line} ({', '.join(filled):.60}) is neither a complete row of the table "
            "nor clearly a title or note. Each value must be a number. Fix the line, or start it "
            "with # to make it a comment."
        )


# Step 4: which way the table lies.


def _role(names: list[str], for_servers: bool) -> int:
    """Return the role (transmitter or receiver) that all the names state, or `_UNSAID`."""
    sender = USER if for_servers else SENDER
    listener = SERVER if for_servers else RECEIVER
    all_send = all(says(sender, name) for name in names)
    all_listen = all(says(listener, name) for name in names)
    if all_send == all_listen:
        return _UNSAID
    return _SENDS if all_send else _LISTENS


def _first_role(heading: str, for_servers: bool) -> int:
    for word in re.split(r"[\W_]+", heading):
        role = _LISTENS if says(RECEIVER, word) else _role([word], for_servers)
        if role != _UNSAID:
            return role
    return _UNSAID


def _senders_lie_across(layout: Layout, for_servers: bool) -> bool:
    """Whether each column is a transmitter. By default, yes for servers and no for users."""
    of_rows = _role(layout.labels, for_servers)
    of_columns = _role(layout.columns, for_servers)
    if of_rows != of_columns:
        return of_columns > of_rows

    if of_rows == _UNSAID:
        # In a corner such as "rx/tx", the first role is the rows'.
        if role := _first_role(layout.corner, for_servers):
            return role == _LISTENS
        if role := _first_role(layout.across, for_servers):
            return role == _SENDS
    return for_servers


def _oriented(table: Array, layout: Layout, senders_across: bool, for_servers: bool) -> Reading:
    labels = layout.labels
    if for_servers and layout.width == 1:
        # A lone column is one server's gains, unless each of its rows names a server.
        lists_servers = bool(labels) and all(says(SERVER, label) for label in labels)
        senders_across = senders_across and lists_servers

    senders = tuple(layout.columns if senders_across else labels)
    by_sender = table.T if senders_across else table
    if for_servers:
        listeners = tuple(labels if senders_across else layout.columns)
        return Reading(users=None, servers=by_sender.T, senders=senders, listeners=listeners)
    return Reading(users=by_sender, servers=None, senders=senders)


# Step 5: tables that are not what they seem.


def _check_labels(senders: list[str], listeners: list[str], for_servers: bool) -> None:
    """Reject a row or column of totals, and users that are out of order."""
    for label in listeners + senders:
        if says(_TOTAL, label) or (says("^servers?$", label) and not for_servers):
            raise ScenarioError(
                f"it has a row or column {label!r}, which is not a link. Remove it."
            )

    sending = [user_of(label) for label in senders]
    listening = [user_of(label) for label in listeners]
    if for_servers:
        numbers = [int(name[:9]) for name in sending if name.isdecimal()]
        if numbers != sorted(numbers):
            raise ScenarioError(
                "its transmitters are not in the order of their numbers. Sort them."
            )
    elif sending != listening and sorted(sending) == sorted(listening):
        raise ScenarioError(
            "its rows and columns list the users in different orders. Use the same order for both."
        )


def _check_widths(layout: Layout, for_servers: bool) -> None:
    if for_servers:
        fault = f"another has {layout.width}. All rows must have the same length"
    else:
        fault = f"the table has {layout.width} rows. It must be square"
    for row in layout.body:
        delimited.refuse_marked(row)
        if len(row.cells) != layout.width:
            raise ScenarioError(
                f"line {row.line} has {len(row.cells)} values, but {fault}: fill in any missing "
                "values, and use names instead of numbers as labels. Alternatively, list one "
                "link per line, with columns named transmitter and receiver."
            )


def _check_corner(layout: Layout) -> None:
    top = layout.body[0]
    if not layout.labels and not top.cells[0] and all(map(str.isdecimal, top.cells[1:])):
        raise ScenarioError(
            f"line {top.line}, column {top.indent + 1} is empty. If it is a missing value, fill "
            "it in. If the first row and column are labels, write them as names, such as rx4."
        )


def _check_column_names(layout: Layout, separator: str, for_servers: bool) -> None:
    """Reject columns that are named after quantities, such as "distance", instead of radios."""
    if not layout.header_line or separator == " ":  # Split at spaces, a title passes for a header.
        return
    if layout.labels and not for_servers:
        return

    short_names = [name for name in layout.columns if len(name.split()) < 4]
    has_unrelated = any(says(headings.UNRELATED, name) for name in short_names)
    names_gain = [says(_QUANTITY, name) for name in layout.columns]
    is_mixed = any(names_gain) and not all(names_gain)
    if has_unrelated or (for_servers and is_mixed):
        raise ScenarioError(f"its columns hold other quantities, so {_AS_LIST}.")


def _check_edges(table: Array, body: list[Row], form: str, for_servers: bool) -> None:
    """Reject a first row and column whose numbers could be labels instead of gains."""
    # In normalised units, 1, 2, 3 are likely gains, so only a count from 0 is suspect.
    surely_a_gain = table[-1, -1]  # It is in neither the first row nor the first column.
    is_normalised = form == headings.LINEAR and surely_a_gain > _LEAST_NORMALISED_GAIN
    starts = (0,) if is_normalised else (0, 1)
    shortest = 2 if for_servers else 3
    edges = (body[0].cells, first_column(body))
    counting = [len(edge) >= shortest and counts_up(edge, starts) for edge in edges]

    is_suspect = any(counting) if for_servers else all(counting)
    if is_suspect and min(table.shape) > 1:
        raise ScenarioError(
            "its first row or column counts upwards, so these numbers may be labels. If they "
            "are, label both the rows and the columns and leave the corner cell empty. If they "
            "are gains, write them with a decimal point."
        )


def _check_units(lines: list[str], layout: Layout, table: Array, form: str) -> None:
    """Check each line of words against the numbers. A conflict above the table is an error."""
    for number, line in enumerate(lines, start=1):
        has_words = bool(layout.labels) or not layout.spans(number)
        if has_words:
            is_above = number < layout.first_line
            headings.check_units(f"line {number}", line, table, form, sure=is_above)


def _could_be_ids(column: list[float]) -> bool:
    return all(number.is_integer() for number in column) and len(set(column)) > 1


def _check_no_link_ends(table: Array) -> None:
    """Reject a list of links without a header, in which two columns hold each pair of ids once."""
    num_rows, num_columns = table.shape
    if num_columns <= 2:
        return
    ids = [column for column in table.T.tolist() if _could_be_ids(column)]
    for senders, receivers in combinations(ids[:_MOST_ID_COLUMNS], 2):
        links = set(zip(senders, receivers, strict=True))
        possible = len(set(senders)) * len(set(receivers))
        if len(links) == possible == num_rows:
            raise ScenarioError(f"{_AS_LIST}, or label its rows if it is a matrix.")
