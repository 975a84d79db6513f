"""The gain tables that one scenario names: reading them, and holding them against each other."""

import logging
from pathlib import Path

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import ScenarioError
from specshare_env._basics.units import to_decibels
from specshare_env._files.delimited import Reading
from specshare_env._files.headings import LINEAR, LOSS, identity
from specshare_env._files.tables import read_gains

_log = logging.getLogger("specshare")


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
            f"{users.part}: the same table is named for the users and for the servers. Name each "
            'one\'s own file, sheet or variable, as in "site.xlsx:Servers".'
        )
    first = [identity(label) for label in users.senders]
    second = [identity(label) for label in servers.senders]
    if first != second and sorted(first) == sorted(second):
        raise ScenarioError(
            f"{servers.part}: it has the users in another order than {users.part}, which has "
            f"{', '.join(users.senders):.200}. Sort both alike."
        )


class Tables:
    """Reads a scenario's table of users and its table of servers, in either order.

    A list of the users' links may hold the servers' too. `listed` then has those
    numbers, and their form.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._users: Reading | None = None
        self._servers: Reading | None = None
        self.listed: tuple[list[list[float]], str] | None = None

    def read(self, name: str | Path, form: str, for_servers: bool) -> Array | None:
        path = self._folder / str(name).strip().replace("\\", "/")
        reading = read_gains(path, form, for_servers)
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
