"""Gains from a table with one link a line: a transmitter, a receiver, a value, and anything else.

Users are numbered in the natural order of their names, so the order of the lines does not matter.
"""

import re
from typing import Any, NamedTuple

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import ScenarioError
from specshare_env._basics.limits import MAX_SERVERS, MAX_USERS
from specshare_env._files.delimited import SEPARATORS, Row, content_lines, numbers_of, split_lines
from specshare_env._files.headings import (
    LOSS,
    check_headings,
    check_units,
    names_receiver,
    names_sender,
)
from specshare_env._files.numbers import is_number

_ID = r"(id|name|index|idx|no|nr|number|node|user|label)?"
_SENDER = re.compile(rf"(tx|transmitter|sender|from|source|src){_ID}")
_RECEIVER = re.compile(rf"(rx|receiver|to|destination|dest|dst|target){_ID}")
_SERVER = re.compile(r"(server|srv|pu|primary|sensor|incumbent)(?![a-z])|primary", re.I)
_LOSS, _GAIN = r"loss|atten|^(fs)?pl(db)?$", r"gain|^s21|^[gh](db)?$"
# Such as an antenna's gain, a cable's loss, or the spread of a measurement.
_ASIDE = r"ant|cable|feeder|^[tr]x|std|dev|err|var|min|max|packet|return"
_OTHER = r"dist|freq|time|date|height|angle|power|rs[sr][ip]|snr|sinr|dbm|^[xyz]m?$|^id$|^index$|^$"
_MOST_LINES = MAX_USERS * (MAX_USERS + MAX_SERVERS) + 100


class Links(NamedTuple):
    """`users` is N x N, and `servers` M x N. Either is None where the table has no such link."""

    users: Array | None
    servers: Array | None


def _letters(text: str) -> str:
    return re.sub(r"[\W_]+", "", text.lower())


def _identity(label: str) -> str:
    """`Tx 01` and `rx_1` are the same user."""
    name = re.sub(r"^(tx|rx|transmitter|receiver|sender)|(?<![a-z])(tx|rx)$", "", label.lower())
    name = re.sub(r"^(\d+)\.0+$", r"\1", name.strip())
    return re.sub(r"\d+", lambda digits: f"{digits[0].lstrip('0') or 0}.", _letters(name)) or label


def _natural(identity: str) -> list[Any]:
    return [
        (len(part), part) if part.isdecimal() else (0, part)
        for part in re.split(r"(\d+)", identity)
    ]


def _find(text: str) -> tuple[str, list[str], list[Row]] | None:
    """The separator, the header and the rows under it, if this is a list of links."""
    lines = content_lines(text)
    for separator in SEPARATORS:
        top = split_lines([(number, line[:10_000]) for number, line in lines[:40]], separator)
        for index, row in enumerate(top):
            heads, header, below = [_letters(cell) for cell in row.cells], row.cells, row.line
            if not all(any(map(role.fullmatch, heads)) for role in (_SENDER, _RECEIVER)):
                sender, receiver, value = [*row.cells, "", "", ""][:3]
                is_bare = len(heads) == 3 and is_number(value) and not index
                if not (is_bare and names_sender(sender) and names_receiver(receiver)):
                    continue
                header, below = ["transmitter", "receiver", "value"], 0
            elif len(heads) < 3:
                continue
            if len(lines) > _MOST_LINES:
                raise ScenarioError(f"it has more links than {MAX_USERS} users can have.")
            return (
                separator,
                header,
                split_lines([one for one in lines if one[0] > below], separator),
            )
    return None


def _column(header: list[str], role: re.Pattern[str]) -> int:
    found = [place for place, head in enumerate(header) if role.fullmatch(_letters(head))]
    if len(found) > 1:
        names = " and ".join(repr(header[place]) for place in found)
        raise ScenarioError(f"the columns {names} both name one end of a link. Rename one.")
    return found[0]


def _value_column(header: list[str], taken: list[int], form: str, chosen: str | None) -> int:
    heads = {place: _letters(head) for place, head in enumerate(header) if place not in taken}
    if chosen:
        found = [place for place, head in heads.items() if head == _letters(chosen)]
    else:
        own, other = (_LOSS, _GAIN) if form == LOSS else (_GAIN, _LOSS)
        free = {p: head for p, head in heads.items() if not re.search(_ASIDE, head)}
        tries = (
            [p for p, head in free.items() if re.search(x, head)] for x in (own, "^value", other)
        )
        found = next(filter(None, tries), [p for p, h in free.items() if not re.search(_OTHER, h)])
    if len(found) != 1:
        names = ", ".join(header[place] for place in heads)
        raise ScenarioError(
            f"it is not clear which column holds the values: {names:.300}. "
            'Name it after the file, as in "links.csv:loss".'
        )
    return found[0]


def _grid(
    values: dict[tuple[str, str], float], senders: dict[str, str], receivers: dict[str, str]
) -> Array:
    """Both map an identity to its label, in order."""
    missing = [(s, r) for s in senders for r in receivers if (s, r) not in values]
    if missing:
        sender, receiver = missing[0]
        more = f", and {len(missing) - 1} more" * (len(missing) > 1)
        raise ScenarioError(
            f"the link from {senders[sender]!r:.60} to {receivers[receiver]!r:.60} is missing"
            f"{more}. Add a line for it; if it is too weak to measure, give it a loss of 200 dB."
        )
    return np.array([[values[sender, receiver] for receiver in receivers] for sender in senders])


def parse_links(text: str, form: str, column: str | None, for_servers: bool) -> Links | None:
    """None if the text is no list of links. `for_servers` takes other names as servers' too."""
    if not (found := _find(text)):
        return None
    separator, header, rows = found
    ends = [_column(header, role) for role in (_SENDER, _RECEIVER)]
    place = _value_column(header, ends, form, column)
    # Below the table there may be a note, which has no second cell.
    rows = [row for row in rows if row.cells != header and sum(map(bool, row.cells)) > 1]
    if not rows:
        raise ScenarioError("it has a header, but no links.")
    for row in rows:
        cells = [*row.cells, *[""] * len(header)]
        if len(row.cells) > len(header):
            raise ScenarioError(
                f"line {row.line} has {len(row.cells)} cells under {len(header)} headings. Head "
                "every column, and quote a cell that holds the separator."
            )
        if empty := [header[at] for at in (*ends, place) if not cells[at]]:
            raise ScenarioError(
                f"line {row.line}, the link from {cells[ends[0]]!r:.60} to {cells[ends[1]]!r:.60}, "
                f"has no {empty[0]!r}. Fill it in."
            )
    numbers = numbers_of([Row(row.line, [row.cells[place]], place) for row in rows], separator)
    check_units(f"the column {header[place]!r}", header[place], numbers, form)
    if not re.search(_LOSS, _letters(header[place])):
        check_headings([header[place]], form)

    values: dict[tuple[str, str], float] = {}
    lines: dict[tuple[str, str], int] = {}
    labels: tuple[dict[str, str], dict[str, str]] = {}, {}
    for row, (number,) in zip(rows, numbers.tolist(), strict=True):
        sender, receiver = (row.cells[end] for end in ends)
        link = _identity(sender), _identity(receiver)
        for names, identity, label in zip(labels, link, (sender, receiver), strict=True):
            names.setdefault(identity, label)
        if link in values and values[link] != number:
            raise ScenarioError(
                f"lines {lines[link]} and {row.line} both give the link from {sender!r:.60} to "
                f"{receiver!r:.60}. Keep one, or their mean."
            )
        values[link], lines[link] = number, row.line
    senders, receivers = (
        {key: names[key] for key in sorted(names, key=_natural)} for names in labels
    )
    if len(senders) > MAX_USERS or len(receivers) > MAX_USERS + MAX_SERVERS:
        raise ScenarioError(f"it names more than {MAX_USERS} users or {MAX_SERVERS} servers.")
    return _paired(values, senders, receivers, for_servers)


def _paired(
    values: dict[tuple[str, str], float],
    senders: dict[str, str],
    receivers: dict[str, str],
    for_servers: bool,
) -> Links:
    servers = {
        key: label
        for key, label in receivers.items()
        if _SERVER.match(label) and key not in senders
    }
    if for_servers:
        if not servers and senders.keys() <= receivers.keys():
            servers = {key: label for key, label in receivers.items() if key not in senders}
            if not servers and len(senders) > 1:
                raise ScenarioError("it has only links between users. Name a server as server0.")
        return Links(None, _grid(values, senders, servers or receivers).T)
    others = {key: label for key, label in receivers.items() if key not in servers}
    # Such as ap1 and sta1, which share only a number.
    sent, received = (
        [tuple(re.findall(r"\d+", key)) for key in keys] for keys in (senders, others)
    )
    if others.keys() == senders.keys() or (sent == received and len(set(sent)) == len(sent)):
        own = others
    elif others.keys() < senders.keys():
        own = {key: others.get(key, f"the receiver of {label}") for key, label in senders.items()}
    else:
        stray = next(label for key, label in others.items() if key not in senders)
        raise ScenarioError(
            f"the receiver {stray!r:.60} has no transmitter of its name or number, or that one's "
            "links are missing. Name a pair alike, as tx1 and rx1, and a server as server0."
        )
    return Links(
        _grid(values, senders, own), _grid(values, senders, servers).T if servers else None
    )
