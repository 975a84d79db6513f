"""Gains from a table with one link a line: its two ends, a value, and anything else.

    tx,   rx,       distance_m,  path_loss_db
    tx0,  rx0,      50,          80
    tx0,  server0,  400,         110

`parse_links` takes five steps:

1. Find a header that names a transmitter and a receiver. Without one, this is no list.
2. Set titles and notes aside. Every other row is a link.
3. Choose the column of values, and read its numbers.
4. Pair each receiver with a transmitter, or take it as a server.
5. Fill the matrices, for which every link must be there.

Users are numbered in the natural order of their names, so the order of the lines does
not matter.
"""

import re
import warnings
from typing import NamedTuple

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import ScenarioError, SpecShareWarning
from specshare_env._basics.limits import MAX_SERVERS, MAX_USERS
from specshare_env._files import delimited, headings
from specshare_env._files.delimited import Reading, Row, is_value
from specshare_env._files.headings import RECEIVER, SENDER, SERVER, identity, says

_ID_WORDS = "id|name|index|idx|no|nr|number|node|user|label"  # As in "tx_id".
_GAIN_OR_LOSS = f"{headings.LOSSES}|{headings.GAINS}"
# One cell that reads like a link with the wrong separator, such as "tx0;rx1;95".
_UNSPLIT_LINK = re.compile(r"\S*[\d,;|]\S*[,;| ].*\d$")
# The header is sought in this many lines, and this many characters of each.
_TOP_LINES = 40
_TOP_CHARACTERS = 10_000
_MOST_LINES = MAX_USERS * (MAX_USERS + MAX_SERVERS) + 100  # With room for notes.

_Names = dict[str, str]  # From an identity to its label as written, in order.
_Values = dict[tuple[str, str], float]  # By the identities of a link's ends.


class _Header(NamedTuple):
    line: int  # 0 if the file has none, and the links' own labels show their columns.
    names: list[str]
    separator: str
    sender_column: int
    receiver_column: int

    def ends(self, row: Row) -> tuple[str, str]:
        """The labels of a link's transmitter and receiver."""
        return row.cells[self.sender_column], row.cells[self.receiver_column]


def parse_links(text: str, form: str, column: str, for_servers: bool, file: str) -> Reading | None:
    """Return the numbers unconverted, or None if the text is not a list of links.

    `column` is the column that the user named, if any. With `for_servers`, a receiver may be a
    server even if its name does not say so. `file` is empty for a data frame.
    """
    lines = delimited.content_lines(text)
    header = _find_header(lines)
    if header is None:
        return None
    rows = _link_rows(lines, header)

    value_column = _value_column(rows, header, form, column, file)
    name = header.names[value_column]
    numbers = _read_numbers(rows, header, value_column)
    headings.check_units(f"the column {name!r}", name, numbers, form)
    for number, title in enumerate(text.split("\n")[: rows[0].line - 1], start=1):
        if number != header.line:
            headings.check_title(f"line {number}", title, name, numbers, form, sure=True)
    values = _by_link(rows, header, numbers)

    senders = _names_in(rows, header.sender_column)
    receivers = _names_in(rows, header.receiver_column)
    if len(senders) > MAX_USERS or len(receivers) > MAX_USERS + MAX_SERVERS:
        raise ScenarioError(f"it names more than {MAX_USERS} users or {MAX_SERVERS} servers.")
    own, servers = _paired(senders, receivers, for_servers)

    return Reading(
        users=None if for_servers else _grid(values, senders, own),
        servers=_grid(values, senders, servers).T if servers else None,
        senders=tuple(senders.values()),
        part=f"column {name!r}",
        listeners=tuple(servers.values()),
    )


def _link_name(sender: str, receiver: str) -> str:
    return f"the link from {sender!r:.60} to {receiver!r:.60}"


def _letters(text: str) -> str:
    return re.sub(r"[\W_]+", "", text.lower())


# Step 1: the header.


def _is_bare_link(row: Row) -> bool:
    """Whether the row looks like `tx0, rx1, 95`, which needs no header."""
    if len(row.cells) != 3:
        return False
    sender, receiver, value = row.cells
    has_ends = says(f"^({SENDER})", sender) and says(f"^({RECEIVER})", receiver)
    return has_ends and is_value(value)


def _columns_naming(end: str, row: Row) -> list[int]:
    pattern = f"({end})({_ID_WORDS})?"
    names = map(_letters, row.cells)
    return [at for at, name in enumerate(names) if re.fullmatch(pattern, name)]


def _as_header(row: Row, separator: str) -> _Header | None:
    if len(row.cells) < 3:
        return None
    senders = _columns_naming(SENDER, row)
    receivers = _columns_naming(RECEIVER, row)
    if not senders or not receivers:
        return None

    rivals = max(senders, receivers, key=len)
    if len(rivals) > 1:
        names = " and ".join(repr(row.cells[at]) for at in rivals)
        raise ScenarioError(f"the columns {names} both name one end of a link. Rename one.")
    return _Header(row.line, row.cells, separator, senders[0], receivers[0])


def _find_header(lines: list[tuple[int, str]]) -> _Header | None:
    top = [(number, line[:_TOP_CHARACTERS]) for number, line in lines[:_TOP_LINES]]
    for separator in delimited.SEPARATORS:
        rows = delimited.split_lines(top, separator)
        if rows and _is_bare_link(rows[0]):
            implied = Row(line=0, cells=["transmitter", "receiver", "value"])
            return _as_header(implied, separator)
        for row in rows:
            if header := _as_header(row, separator):
                return header
    return None


# Step 2: the links.


def _is_link(row: Row, header: _Header) -> bool:
    if row.line < header.line:  # A title, unless sorting has moved a link up here.
        is_whole = len(row.cells) == len(header.names)
        return is_whole and says(r"^tx \d+$", row.cells[header.sender_column])
    # A note has one cell, and does not read like a link.
    filled = [cell for cell in row.cells if cell]
    return len(filled) > 1 or _UNSPLIT_LINK.match(filled[0]) is not None


def _link_rows(lines: list[tuple[int, str]], header: _Header) -> list[Row]:
    """Return the rows of links, padded to the header's width. Repeated headers are skipped."""
    if len(lines) > _MOST_LINES:
        raise ScenarioError(f"it has more links than {MAX_USERS} users can have.")
    width = len(header.names)
    links = []
    for row in delimited.split_lines(lines, header.separator):
        if row.cells == header.names or not _is_link(row, header):
            continue
        if len(row.cells) > width:
            delimited.refuse_complex([(row.line, header.separator.join(row.cells))])
            raise ScenarioError(
                f"line {row.line} has {len(row.cells)} cells, but the header has {width}. Give "
                "every column a heading, and quote any cell that contains the separator."
            )
        padding = [""] * (width - len(row.cells))
        links.append(Row(row.line, row.cells + padding))
    if not links:
        raise ScenarioError("it has a header, but no links.")
    return links


# Step 3: the values.


def _guess_columns(names: list[str], numeric: list[str], form: str, file: str) -> list[str]:
    """The headings that may be meant. `numeric` are those with values under them."""
    # A column that is named for gains stays in the running even when it is empty.
    empty = [name for name in names if name not in numeric and says(_GAIN_OR_LOSS, name)]
    possible = numeric + empty
    found = headings.candidates(possible or names, form)
    if len(found) != 1:
        return found

    name = found[0]
    if headings.is_ambiguous(name, possible):
        return []
    if len(possible) > 1 and not says(f"{_GAIN_OR_LOSS}|values?|db", name):
        advice = "Add the column to the path" if file else "Drop the others"
        warnings.warn(
            f"{file or 'A data frame'}: the column {name!r} is read as the gains, because no "
            f"other column could hold them. {advice} to confirm this.",
            SpecShareWarning,
            stacklevel=3,
        )
    return found


def _value_column(rows: list[Row], header: _Header, form: str, chosen: str, file: str) -> int:
    """The column that the user has `chosen`, or else the only one that could be meant."""
    ends = (header.sender_column, header.receiver_column)
    columns = {at: name for at, name in enumerate(header.names) if at not in ends}
    names = list(columns.values())

    def has_values(at: int) -> bool:
        return any(is_value(row.cells[at]) for row in rows)

    if chosen:
        found = [name for name in names if _letters(name) == _letters(chosen)]
    else:
        numeric = [name for at, name in columns.items() if name and has_values(at)]
        found = _guess_columns(names, numeric, form, file)

    headings.refuse_complex_parts(found, names, form)
    if len(found) != 1:
        listed = ", ".join(dict.fromkeys(names))
        advice = f'Add the column to the path, as in "{file}:loss"' if file else "Drop the others"
        raise ScenarioError(
            f"it is not clear which column holds the values: {listed:.300}. {advice}. To turn a "
            "received power in dBm into a gain, subtract the transmit power."
        )
    return next(at for at, name in columns.items() if name == found[0])


def _one_cell(row: Row, column: int) -> Row:
    return Row(row.line, [row.cells[column]], indent=column)


def _read_numbers(rows: list[Row], header: _Header, value_column: int) -> Array:
    """Return the values with shape (links, 1). Each link must have both ends and a value."""
    for row in rows:
        for column in (header.sender_column, header.receiver_column, value_column):
            delimited.refuse_marked(_one_cell(row, column))
            if not row.cells[column]:
                raise ScenarioError(
                    f"line {row.line}, {_link_name(*header.ends(row))}, has no "
                    f"{header.names[column]!r}. Fill it in, or start a line of notes "
                    "with #."
                )
    cells = [_one_cell(row, value_column) for row in rows]
    return delimited.numbers_of(cells, header.separator)


def _by_link(rows: list[Row], header: _Header, numbers: Array) -> _Values:
    """Index the values by link. A link may be repeated only with the same value."""
    values: _Values = {}
    line_of: dict[tuple[str, str], int] = {}
    for row, number in zip(rows, numbers.ravel().tolist(), strict=True):
        sender, receiver = header.ends(row)
        link = (identity(sender), identity(receiver))
        if link in values and values[link] != number:
            raise ScenarioError(
                f"lines {line_of[link]} and {row.line} both give {_link_name(sender, receiver)}. "
                "Keep one of them, or average them as shown in docs/sites.md."
            )
        values[link] = number
        line_of[link] = row.line
    return values


# Step 4: who is who.


def _natural_order(name: str) -> list[tuple[int, str]]:
    """A key for sorting that puts `tx2` before `tx10`: longer numbers are larger."""
    parts = re.split(r"(\d+)", name)
    return [(len(part) if part.isdecimal() else 0, part) for part in parts]


def _names_in(rows: list[Row], column: int) -> _Names:
    names: _Names = {}
    for row in rows:
        label = row.cells[column]
        names.setdefault(identity(label), label)
    return {key: names[key] for key in sorted(names, key=_natural_order)}


def _is_server(label: str) -> bool:
    return says(f"^({SERVER})", label)


def _share_numbers(senders: _Names, receivers: _Names) -> bool:
    """Whether their numbers alone pair them off in order, as with `ap1` and `sta1`."""
    sent = [re.findall(r"\d+", key) for key in senders]
    received = [re.findall(r"\d+", key) for key in receivers]
    return sent == received and all(sent.count(numbers) == 1 for numbers in sent)


def _paired(senders: _Names, receivers: _Names, for_servers: bool) -> tuple[_Names, _Names]:
    """The users' own receivers, in the order of their transmitters, and the servers."""
    strays = {key: label for key, label in receivers.items() if key not in senders}
    servers = {key: label for key, label in strays.items() if _is_server(label)}
    if for_servers and not servers:
        if senders.keys() == receivers.keys() and len(senders) > 1:
            raise ScenarioError("it has only links between users. Name a server as server0.")
        lists_users_too = senders.keys() < receivers.keys()
        servers = strays if lists_users_too else receivers
        return {}, servers

    own = {key: label for key, label in receivers.items() if key not in servers}
    if _share_numbers(senders, own):
        return own, servers

    for key, label in own.items():
        if key in strays:
            raise ScenarioError(
                f"the receiver {label!r:.60} has no transmitter with the same name or number, or "
                "that transmitter's links are missing. Use matching names such as tx1 and rx1, "
                "and names such as server0 for servers."
            )
    # A receiver that no line names gets a label, so that its links are reported missing.
    own = {key: own.get(key, f"the receiver of {label}") for key, label in senders.items()}
    return own, servers


# Step 5: the matrices.


def _check_complete(values: _Values, senders: _Names, receivers: _Names) -> None:
    links = [(sender, receiver) for sender in senders for receiver in receivers]
    missing = [link for link in links if link not in values]
    if not missing:
        return

    own_links = [
        (sender, receiver)
        for sender, receiver in zip(senders, receivers, strict=False)
        if (sender, receiver) in missing and not _is_server(receivers[receiver])
    ]
    if own_links:
        sender, receiver = own_links[0]
        advice = "a user's own link must be measured"
    else:
        sender, receiver = missing[0]
        advice = "use a loss of 200 dB if the link is too weak to measure"
    more = f", and {len(missing) - 1} more" if len(missing) > 1 else ""
    raise ScenarioError(
        f"{_link_name(senders[sender], receivers[receiver])} is missing{more}. "
        f"Add a line for it: {advice}."
    )


def _grid(values: _Values, senders: _Names, receivers: _Names) -> Array:
    """Return the gain matrix, with shape (senders, receivers)."""
    _check_complete(values, senders, receivers)
    rows = [[values[sender, receiver] for receiver in receivers] for sender in senders]
    return np.array(rows)
