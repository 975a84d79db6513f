"""Gains from a table with one link a line: a transmitter, a receiver, a value, and anything else.

Users are numbered in the natural order of their names, so the order of the lines does not matter.
"""

import re
import warnings
from typing import Any

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import ScenarioError, SpecShareWarning
from specshare_env._basics.limits import MAX_SERVERS, MAX_USERS
from specshare_env._files import delimited as cells
from specshare_env._files import headings as words
from specshare_env._files.delimited import Reading, Row, is_value
from specshare_env._files.headings import RECEIVER, SENDER, identity, says

_ENDS = [rf"({end})(id|name|index|idx|no|nr|number|node|user|label)?" for end in (SENDER, RECEIVER)]
_NAMED = f"{words.LOSSES}|{words.GAINS}"
_Names = dict[str, str]  # From an identity to its label, in order.


def _letters(text: str) -> str:
    return re.sub(r"[\W_]+", "", text.lower())


def _natural(name: str) -> list[Any]:
    return [(len(part) * part.isdecimal(), part) for part in re.split(r"(\d+)", name)]


def _find(text: str) -> tuple[str, Row, list[int], list[Row]] | None:
    """For a list of links: its separator, its header, the ends' columns, and all other rows."""
    lines = cells.content_lines(text)
    for mark in cells.SEPARATORS:
        top = cells.split_lines([(number, line[:10_000]) for number, line in lines[:40]], mark)
        first = top[0].cells if top else []
        if len(first) == 3 and says(f"^({SENDER})", first[0]) and says(f"^({RECEIVER})", first[1]):
            top[:0] = [Row(0, ["transmitter", "receiver", "value"])] * is_value(first[2])
        for row in (row for row in top if len(row.cells) > 2):
            heads = list(enumerate(map(_letters, row.cells)))
            ends = [[at for at, head in heads if re.fullmatch(end, head)] for end in _ENDS]
            if not all(ends):
                continue
            if len(both := max(ends, key=len)) > 1:
                names = " and ".join(repr(row.cells[at]) for at in both)
                raise ScenarioError(f"the columns {names} both name one end of a link. Rename one.")
            if len(lines) > MAX_USERS * (MAX_USERS + MAX_SERVERS) + 100:
                raise ScenarioError(f"it has more links than {MAX_USERS} users can have.")
            rows = [one for one in cells.split_lines(lines, mark) if one.cells != row.cells]
            return mark, row, ends[0] + ends[1], rows
    return None


def _value_column(columns: list[tuple[str, list[str]]], form: str, chosen: str, file: str) -> str:
    """`columns` are the heading and the cells of each, without the ends'."""
    names = [head for head, values in columns if head and any(map(is_value, values))]
    names += [head for head, _ in columns if head not in names and says(_NAMED, head)]
    found = words.candidates(names or [head for head, _ in columns], form)
    if chosen:
        found = [head for head, _ in columns if _letters(head) == _letters(chosen)]
    elif len(found) == 1 and words.is_doubtful(found[0], names):
        found = []
    elif len(found) == 1 < len(names) and not says(f"{_NAMED}|values?|db", found[0]):
        doubt = f"{file}: the column {found[0]!r} is read, as no other could hold the values."
        warnings.warn(f"{doubt} Name it after the file to confirm.", SpecShareWarning, 2)
    if len(found) != 1:
        raise ScenarioError(
            f"it is not clear which column holds the values: {', '.join(dict(columns)):.300}. Name "
            f'it after the file, as in "{file}:loss". A received power is a gain only once the '
            "sent power is taken off."
        )
    return found[0]


def _grid(values: dict[tuple[str, str], float], senders: _Names, receivers: _Names) -> Array:
    if missing := [(s, r) for s in senders for r in receivers if (s, r) not in values]:
        pairs = [pair for pair in zip(senders, receivers, strict=False) if pair in missing]
        own = [pair for pair in pairs if not says(f"^({words.SERVER})", receivers[pair[1]])]
        sender, receiver = (own or missing)[0]
        more = f", and {len(missing) - 1} more" * (len(missing) > 1)
        mend = "a user's own link must be measured" if own else "a loss of 200 dB if it is too weak"
        raise ScenarioError(
            f"the link from {senders[sender]!r:.60} to {receivers[receiver]!r:.60} is missing"
            f"{more}. Add a line for it: {mend}."
        )
    return np.array([[values[sender, receiver] for receiver in receivers] for sender in senders])


def parse_links(text: str, form: str, column: str, for_servers: bool, file: str) -> Reading | None:
    """None if the text is no list of links. `for_servers` takes other names as servers' too."""
    if not (found := _find(text)):
        return None
    mark, (top, header, _), ends, lines = found
    rows = []
    for row in lines:
        filled = [cell for cell in row.cells if cell]
        # A title stands above the header. A note has one cell, and does not read like a link.
        is_link = len(filled) > 1 or bool(re.match(r"\S*[\d,;|]\S*[,;| ].*\d$", filled[0]))
        if row.line < top:
            is_link = len(row.cells) == len(header) and says(r"^tx \d+$", row.cells[ends[0]])
        if is_link and len(row.cells) > len(header):
            raise ScenarioError(
                f"line {row.line} has {len(row.cells)} cells under {len(header)} headings. Head "
                "every column, and quote a cell that holds the separator."
            )
        rows += [Row(row.line, (row.cells + [""] * len(header))[: len(header)])] * is_link
    if not rows:
        raise ScenarioError("it has a header, but no links.")
    rest = [at for at in range(len(header)) if at not in ends]
    columns = [(header[at], [row.cells[at] for row in rows]) for at in rest]
    name = _value_column(columns, form, column, file)
    place = next(at for at in rest if header[at] == name)
    for row in rows:
        sender, receiver = (row.cells[end] for end in ends)
        for at in (*ends, place):
            cells.refuse_marked(Row(row.line, [row.cells[at]], at))
            if not row.cells[at]:
                raise ScenarioError(
                    f"line {row.line}, the link from {sender!r:.60} to {receiver!r:.60}, has no "
                    f"{header[at]!r}. Fill it in, or start a line of notes with #."
                )
    numbers = cells.numbers_of([Row(row.line, [row.cells[place]], place) for row in rows], mark)
    words.check_units(f"the column {name!r}", name, numbers, form)
    values: dict[tuple[str, str], float] = {}
    labels: tuple[_Names, _Names] = {}, {}
    seen: dict[tuple[str, str], int] = {}
    for row, (number,) in zip(rows, numbers.tolist(), strict=True):
        sender, receiver = (row.cells[end] for end in ends)
        link = identity(sender), identity(receiver)
        for names, key, label in zip(labels, link, (sender, receiver), strict=True):
            names.setdefault(key, label)
        if link in values and values[link] != number:
            raise ScenarioError(
                f"lines {seen[link]} and {row.line} both give the link from {sender!r:.60} to "
                f"{receiver!r:.60}. Keep one, or their mean: docs/sites.md averages a trace."
            )
        values[link], seen[link] = number, row.line
    senders, receivers = ({key: x[key] for key in sorted(x, key=_natural)} for x in labels)
    if len(senders) > MAX_USERS or len(receivers) > MAX_USERS + MAX_SERVERS:
        raise ScenarioError(f"it names more than {MAX_USERS} users or {MAX_SERVERS} servers.")
    own, servers = _paired(senders, receivers, for_servers)
    return Reading(
        None if for_servers else _grid(values, senders, own),
        _grid(values, senders, servers).T if servers else None,
        tuple(senders.values()),
        f"column {name!r}",
    )


def _paired(senders: _Names, receivers: _Names, for_servers: bool) -> tuple[_Names, _Names]:
    """Each receiver is some transmitter's own, or a server."""
    strays = {key: label for key, label in receivers.items() if key not in senders}
    servers = {key: label for key, label in strays.items() if says(f"^({words.SERVER})", label)}
    if for_servers and not servers:
        if senders.keys() == receivers.keys() and len(senders) > 1:
            raise ScenarioError("it has only links between users. Name a server as server0.")
        return {}, strays if senders.keys() < receivers.keys() else receivers
    own = {key: label for key, label in receivers.items() if key not in servers}
    # Such as ap1 and sta1, which share only a number.
    sent, received = ([re.findall(r"\d+", key) for key in keys] for keys in (senders, own))
    if sent == received and all(sent.count(numbers) == 1 for numbers in sent):
        return own, servers
    if stray := next((label for key, label in own.items() if key in strays), None):
        raise ScenarioError(
            f"the receiver {stray!r:.60} has no transmitter of its name or number, or that one's "
            "links are missing. Name a pair alike, as tx1 and rx1, and a server as server0."
        )
    return {key: own.get(key, f"the receiver of {one}") for key, one in senders.items()}, servers
