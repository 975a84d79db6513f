"""Load a scenario's gain tables, and check that their users and servers are in the same order."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import ScenarioError
from specshare_env._basics.units import to_decibels
from specshare_env._files.delimited import Reading
from specshare_env._files.frames import labels_of
from specshare_env._files.headings import LINEAR, LOSS, identity, says, user_of
from specshare_env._files.layout import counts_up
from specshare_env._files.tables import read_frame, read_gains
from specshare_env._scenario.site import POSITION_KEYS

_log = logging.getLogger("specshare")
# The keys that have an entry for each user or each server. The first that is labelled leads.
_ENTRIES = {
    "users": (
        *("gains", "transmitters", "server_gains", "receivers", "noise", "max_power"),
        *("power_levels", "min_share", "circuit_power", "weights", "target"),
    ),
    "servers": ("server_gains", "servers", "it_limit", "alarm_level"),
}
_SORT = "Use the same order for both, or pass frame.to_numpy() if this order is intended"


def _count(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number} {noun}s"


def _gains_in_decibels(numbers: Array, form: str) -> Array:
    if form == LINEAR:
        return np.asarray(to_decibels(numbers))
    return -1.0 * numbers if form == LOSS else numbers


def _announce(read: Reading, form: str) -> None:
    servers = np.zeros((0, 0)) if read.servers is None else read.servers
    gains = servers if read.users is None else read.users.diagonal()
    decibels = _gains_in_decibels(gains, form)
    _log.info(
        "Read %s: %s, %s, %s gains from %.4g to %.4g dB",
        read.part,
        _count(gains.shape[-1], "user"),
        _count(len(servers), "server"),
        "server" if read.users is None else "direct",
        decibels.min(),
        decibels.max(),
    )


def _check_together(users: Reading, servers: Reading) -> None:
    if users.part == servers.part and users.servers is None:
        raise ScenarioError(
            f"{users.part}: the same table is given for the users and for the servers. Give a "
            'separate file, sheet or variable for each, as in "site.xlsx:Servers".'
        )
    first = [identity(label) for label in users.senders]
    second = [identity(label) for label in servers.senders]
    if first != second and sorted(first) == sorted(second):
        raise ScenarioError(
            f"{servers.part}: it has the users in another order than {users.part}, which has "
            f"{', '.join(users.senders):.200}. Use the same order for both."
        )


def _is_shuffled(names: list[str], leading: list[str]) -> bool:
    """Whether the names are numbers out of order. Next to other numbers, they may be node ids."""
    if not all(map(str.isdecimal, names)):
        return False
    in_order = sorted(names, key=lambda name: (len(name), name))
    may_be_ids = any(map(str.isdecimal, leading)) and not counts_up(in_order)
    return names != in_order and not may_be_ids


def _check_order(
    key: str, labels: Sequence[str], whom: str, earlier: Mapping[str, list[str]]
) -> None:
    """Reject labels whose order differs from that of an `earlier` key, or from numeric order."""
    names = [user_of(label) for label in labels]
    for other, theirs in earlier.items():
        if names == theirs:
            return
        if sorted(names) == sorted(theirs):
            raise ScenarioError(f"{key}: it has the {whom} in another order than {other}. {_SORT}.")
    if _is_shuffled(names, leading=next(iter(earlier.values()), [])):
        raise ScenarioError(
            f"{key}: its {whom} are not in the order of their numbers: {', '.join(labels):.200}. "
            f"{_SORT}."
        )


def _check_coordinates(key: str, labels: list[str]) -> None:
    is_named = any(says("[xyz]", label) for label in labels)
    if is_named and not all(map(says, "xyz", labels)):
        raise ScenarioError(
            f"{key}: its coordinates are {', '.join(labels):.200}. Give x, y and any z, in order."
        )


class Tables:
    """Loads the gains between users and the gains to the servers, in either order.

    A list of links may include the links to the servers. `listed` then holds those numbers and
    their form. The labels of data frames under other keys are checked against both tables.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._users: Reading | None = None
        self._servers: Reading | None = None
        self._labels: dict[tuple[str, str], Sequence[str]] = {}  # By whom they name, and the key.
        self._unchecked: set[tuple[str, str]] = set()  # Those that came in frames.
        self.listed: tuple[list[list[float]], str] | None = None

    def read(self, key: str, source: Any, form: str, for_servers: bool) -> Array | None:
        """Load one table. `source` is a path or a data frame."""
        if isinstance(source, str | Path):
            path = self._folder / str(source).strip().replace("\\", "/")
            reading = read_gains(path, form, for_servers)
        else:
            reading = read_frame(source, key, form, for_servers)
            if for_servers:
                self._unchecked.add(("users", "server_gains"))
        self._labels["users", "server_gains" if for_servers else "gains"] = reading.senders
        if for_servers or self._servers is None:
            self._labels["servers", "server_gains"] = reading.listeners

        if for_servers:
            self._servers = reading
        else:
            self._users = reading
        if self._users is not None and self._servers is not None:
            _check_together(self._users, self._servers)
        _announce(reading, form)

        if for_servers:
            return reading.servers
        if reading.servers is not None:
            self.listed = (reading.servers.tolist(), form)
        return reading.users

    def note_labels(self, name: str, frame: Any) -> None:
        """Keep the labels of a frame or series that has an entry for each user or server."""
        is_series = frame.ndim == 1
        if name in POSITION_KEYS:
            _check_coordinates(name, labels_of(frame.index if is_series else frame.columns))
        if is_series and name in (*POSITION_KEYS, "power_levels"):
            return  # It is one point, or the levels of all.
        whom = "servers" if name in _ENTRIES["servers"] else "users"
        self._labels[whom, name] = labels_of(frame.index)
        self._unchecked.add((whom, name))

    def check_orders(self, written: Mapping[str, object]) -> None:
        """Check the order of each frame's labels. `written` has the spelling of each key."""
        for whom, names in _ENTRIES.items():
            earlier: dict[str, list[str]] = {}
            for name in names:
                labels = self._labels.get((whom, name))
                if not labels:
                    continue
                key = str(written.get(name, name))
                sets_order = name in ("transmitters", "servers") and not earlier
                if (whom, name) in self._unchecked and not sets_order:
                    _check_order(key, labels, whom, earlier)
                earlier[key] = [user_of(label) for label in labels]
