"""A matrix of gains in delimited text: between the users, or between users and servers.

The rows that hold values are its body. Every other row must be its header, a title or a note, and
every cell of the body a label or a number.
"""

import re
from itertools import combinations

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import ScenarioError
from specshare_env._basics.limits import MAX_USERS, MAX_VALUES
from specshare_env._files import delimited as cells
from specshare_env._files import headings as words
from specshare_env._files.delimited import Reading, Row, is_value
from specshare_env._files.headings import RECEIVER, SENDER, SERVER, identity, says
from specshare_env._files.numbers import is_number

_USER, _QUANTITY = rf"{SENDER}|user|su", rf"{words.LOSSES}|\w*gains?|servers"
_AXIS = rf"^(({_USER}|{RECEIVER}|{SERVER}|id|index|name|node|no|unnamed 0) ?)+$"
_TOTAL = r"^(grand )?(total|sum|mean|average|noise)s?$"
_AS_LIST = "it seems to list one link a line. Head two of its columns transmitter and receiver"


def _is_prose(row: Row) -> bool:
    """A title, header or note: it holds no value, or it opens with words and goes on in words."""
    is_word = [not is_value(cell) for cell in row.cells if cell]
    ends_in_values = len(is_word) > 3 and not any(is_word[-2:])
    return all(is_word) or (is_word[:2] == [True, True] and not ends_in_values)


def _is_title(row: Row, below: list[Row]) -> bool:
    """A line such as "Campaign 7": words and then numbers, but no row of the table below."""
    width = len(below[-1].cells)
    square = len(below) == width and all(is_value(other.cells[0]) for other in below)
    return bool(row.cells[0]) and not is_value(row.cells[0]) and (len(row.cells) < width or square)


def _counts(labels: list[str], starts: tuple[int, ...] = (0, 1)) -> bool:
    return any(labels == [str(first + i) for i in range(len(labels))] for first in starts)


def _stem(label: str) -> str:
    return re.sub(r"[\d\W_]+", "", label.lower())


def _without_first_column(rows: list[Row]) -> list[Row]:
    return [Row(row.line, row.cells[1:], row.indent + 1) for row in rows]


def _is_numbered_header(first: list[str], column: list[str], for_servers: bool) -> bool:
    """Whether the first row's numbers are labels. `column` is the first one of the rows below."""
    corner, square = first[0], len(first) == len(column) + 1
    is_named = not any(map(is_value, column))
    if not column or is_value(corner):  # A table that is one row too tall to be square.
        is_tall = len(first) == len(column) > 1 and not for_servers
        return is_tall and _counts(first, (0, 1) if is_named else (0,))
    if for_servers and corner and not says(_AXIS, corner):
        return False
    fits = square or (for_servers and (is_named or _counts(column)))
    return fits and len(first) > 1 and (_counts(first[1:]) or bool(corner and first[1:] == column))


def _find_body(rows: list[Row], for_servers: bool) -> tuple[Row, list[Row]]:
    """The header, which has no cells if there is none, and the rows of values."""
    valued = [index for index, row in enumerate(rows) if not _is_prose(row)]
    if not valued:
        raise ScenarioError("it holds no table of numbers. Save a table of gains.")
    end = valued[-1] + 1
    while valued[2 - for_servers :] and _is_title(rows[valued[0]], rows[valued[1] : end]):
        valued.pop(0)
    header = rows[valued[0] - 1] if valued[0] else Row(0, [])
    body = rows[valued[0] : end]
    while all(len(row.cells) > 1 and not row.cells[0] for row in body):
        header, *body = _without_first_column([header, *body])
    while header.cells and says(r"^(notes?|comments?|remarks?)$", header.cells[-1]):
        kept = len(header.cells) - 1
        header, *body = (row._replace(cells=row.cells[:kept]) for row in (header, *body))
    if _is_numbered_header(body[0].cells, [row.cells[0] for row in body[1:]], for_servers):
        return body[0], body[1:]
    fits = len(body[0].cells) - len(header.cells) in (0, 1)
    names = header.cells[1:]
    stems = {_stem(name) for name in names if re.search(r"\d", name) and not says(SERVER, name)}
    fits &= not for_servers or (len(set(names)) == len(names) and len(stems) < 2)
    return header if fits and not any(map(is_value, header.cells)) else Row(0, []), body


def _has_labels(header: list[str], body: list[Row], for_servers: bool) -> bool:
    """Numbers in the first column are labels only on evidence: else a row may be missing."""
    column, width = [row.cells[0] for row in body], len(body[0].cells)
    is_wide = width == len(body) + 1 and not for_servers
    if width == 1 or not any(map(is_number if is_wide else is_value, column)):
        return width > 1 and all(column)
    corner = header[0] if len(header) == width else None
    if corner is not None and (not corner or says(_AXIS, corner)):
        return all(map(str.isdecimal, column)) and len(set(column)) == len(column)
    is_other = corner and len(corner) > 1 and _stem(corner) != _stem(header[1])
    return is_wide and (_counts(column) if is_other else len(body) > 1 and _counts(column, (0,)))


def _account_for(row: Row, body: list[Row], labels: list[str], for_servers: bool) -> None:
    """Refuse a row outside the table that could be a damaged row of it, or its header."""
    filled = [cell for cell in row.cells if cell]
    stems = {_stem(label) for label in labels if re.search(r"\d", label)} - {""}
    is_doubtful = _stem(filled[0]) in stems or says(rf"^({SERVER}|tx|rx) \d+$", filled[0])
    is_sentence = re.search(r": |( \S+){4}", filled[0]) or says(_QUANTITY, " ".join(filled))
    is_near = row.line in (body[0].line - 1, body[-1].line + 1)
    if for_servers and not is_sentence:  # No count of rows would show that one was dropped.
        is_doubtful |= (is_near and bool(labels)) or len(filled) >= len(body[0].cells) > 1
    if is_doubtful:
        raise ScenarioError(
            f"line {row.line} ({', '.join(filled):.60}) is no whole row of the table, and no clear "
            "title or note. Each value must be a number. Mend it, or start the line with #."
        )


def _is_turned(corner: str, rows: list[str], columns: list[str], for_servers: bool) -> bool:
    """Whether the transmitters lie along the columns. Without a word on it, only servers' do."""
    sender, other = (_USER, SERVER) if for_servers else (SENDER, RECEIVER)

    def side(labels: list[str]) -> int:
        sends, hears = (all(says(role, one) for one in labels) for role in (sender, other))
        return sends - hears

    if side(rows) == side(columns) != 0:
        return for_servers
    roles = (side([word]) for word in re.split(r"[\W_]+", corner))
    down = side(rows) - side(columns) or next(filter(None, roles), 0)
    return down < 0 or (for_servers and not down)


def _check_labels(senders: list[str], others: list[str], for_servers: bool) -> None:
    for label in others + senders:
        if says(_TOTAL, label) or (says("^servers?$", label) and not for_servers):
            raise ScenarioError(f"it has a row or column {label!r}. Remove it, and keep the links.")
    down, across = ([re.sub(r"\D", "", x) or identity(x) for x in xs] for xs in (senders, others))
    numbers = [int(name[:9]) for name in down if name.isdecimal()]
    if for_servers and numbers != sorted(numbers):
        raise ScenarioError("its transmitters are not in the order of their numbers. Sort them.")
    if not for_servers and across != down and sorted(across) == sorted(down):
        raise ScenarioError("its rows and columns list the users in different orders. Sort both.")


def _check_numbers(table: Array, body: list[Row], form: str, for_servers: bool) -> None:
    """Refuse unlabelled numbers that could as well be labels, or the ends of links."""
    top, left = body[0].cells, [row.cells[0] for row in body]
    starts = (0,) if form == words.LINEAR and table[-1, -1] > 1e-3 else (0, 1)
    counts = [len(edge) > 2 - for_servers and _counts(edge, starts) for edge in (top, left)]
    if min(table.shape) > 1 and (any(counts) if for_servers else all(counts)):
        raise ScenarioError(
            "its first row or column counts upwards, so these may be labels. Label both, with an "
            "empty corner cell, or write gains with a decimal point."
        )
    ids = [x for x in table.T.tolist() if all(map(float.is_integer, x)) and len({*x}) > 1]
    for pair in combinations(ids[:16] if table.shape[1] > 2 else (), 2):
        if len({*zip(*pair, strict=True)}) == len({*pair[0]}) * len({*pair[1]}) == len(table):
            raise ScenarioError(f"{_AS_LIST}, or label its rows if it is a matrix.")


def _read(lines: list[str], rows: list[Row], mark: str, form: str, for_servers: bool) -> Reading:
    header, body = _find_body(rows, for_servers)
    first, last, heads, labels = body[0].line, body[-1].line, header.cells, []
    if len(body) > MAX_USERS:
        raise ScenarioError(f"it has {len(body)} rows, over the limit of {MAX_USERS} users.")
    if _has_labels(heads, body, for_servers):
        labels, body = [row.cells[0] for row in body], _without_first_column(body)
    width = max(len(row.cells) for row in body) if for_servers else len(body)
    if not heads and first > 1 and lines[first - 2].startswith(("#", "%")):  # As NumPy writes one.
        heads = re.findall(r"[^\s,;#%]+", lines[first - 2])
    columns, corner = heads[-width:] * (len(heads) - width in (0, bool(labels))), ""
    if columns and len(heads) > width:
        corner = heads[0]
    for row in (row for row in reversed(rows) if not first <= row.line <= last):
        if row.line == header.line and columns and not (corner and says(r"\d+$", corner)):
            continue
        role = RECEIVER if row.cells[0] else SENDER
        if row.line < first and says(f"^({role})$", " ".join(row.cells)):
            corner = "rx"  # A heading of its own, over the rows or across the columns.
        elif for_servers or row.line > last:
            _account_for(row, body, labels, for_servers)
    is_turned = _is_turned(corner, labels, columns, for_servers)
    senders, others = (columns, labels) if is_turned else (labels, columns)
    _check_labels(senders, others, for_servers)
    for row in body:
        cells.refuse_marked(row)
        if len(row.cells) != width:
            shape = f"another has {width}" if for_servers else f"the table has {width} rows"
            raise ScenarioError(
                f"line {row.line} has {len(row.cells)} values, but {shape}. It must be "
                f"{'whole' if for_servers else 'square'}: fill in what is missing, and label with "
                "names, not bare numbers. Or list one link a line, under transmitter and receiver."
            )
    table = cells.numbers_of(body, mark)
    named = [says(words.UNRELATED, name) and len(name.split()) < 4 for name in columns]
    named.append(for_servers and len({says(_QUANTITY, name) for name in columns}) > 1)
    if any(named) and header.line == first - 1 > 0 and mark != " " and (for_servers or not labels):
        raise ScenarioError(f"its columns hold other quantities, so {_AS_LIST}.")
    if not labels:
        _check_numbers(table, body, form, for_servers)
    for number, line in enumerate(lines, start=1):
        if labels or not first <= number <= last:
            words.check_units(f"line {number}", line, table, form, sure=number < first)
    if not for_servers:
        return Reading(table.T if is_turned else table, None, tuple(senders))
    is_column = width == 1 and not (labels and all(says(SERVER, label) for label in labels))
    is_turned &= not is_column
    return Reading(None, table if is_turned else table.T, tuple(senders if is_turned else labels))


def _evidence(row: Row, mark: str) -> int:
    whole = [x for x in row.cells if cells.MISSING.fullmatch(x) or is_number(x)]
    broken = [x for at, x in enumerate(row.cells) if is_value(x) or (at and mark == " ")]
    numbered = bool(whole and re.search(r"[^\W\d] \d+$", row.cells[0]))  # Such as "User 1".
    return 0 if _is_prose(row) else 3 * len(whole) - 2 * len(broken) + numbered


def parse_matrix(text: str, form: str, for_servers: bool) -> Reading:
    """The separator is the one that leaves the most numbers, and the fewest broken ones."""
    lines = cells.content_lines(text)
    if len(lines) > 4 * MAX_USERS or len(re.findall(r"[^\s,;|]+", text)) > MAX_VALUES:
        raise ScenarioError(f"it is too large for a table of at most {MAX_USERS} users.")
    tries = {mark: cells.split_lines(lines, mark) for mark in cells.SEPARATORS}
    mark = max(tries, key=lambda mark: sum(_evidence(row, mark) for row in tries[mark]))
    return _read(text.split("\n"), tries[mark], mark, form, for_servers)
