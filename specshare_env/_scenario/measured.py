"""The gain tables that one scenario names: reading them, and holding them against each other."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from specshare_env._basics.errors import ScenarioError
from specshare_env._basics.units import to_decibels
from specshare_env._files.delimited import Reading
from specshare_env._files.headings import LINEAR, LOSS, identity
from specshare_env._files.tables import read_gains

_log = logging.getLogger("specshare")


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _announce(read: Reading, form: str) -> None:
    servers = np.zeros((0, 0)) if read.servers is None else read.servers
    gains = servers if read.users is None else read.users.diagonal()
    decibels = to_decibels(gains) if form == LINEAR else -1.0 * gains if form == LOSS else gains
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
    first, second = (list(map(identity, read.senders)) for read in (users, servers))
    if first != second and sorted(first) == sorted(second):
        raise ScenarioError(
            f"{servers.part}: it has the users in another order than {users.part}, which has "
            f"{', '.join(users.senders):.200}. Sort both alike."
        )


class Tables:
    """`listed` holds the server gains that came with the users' links, and their form."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._read = folder, dict[bool, Reading]()
        self.listed: tuple[Any, str] | None = None

    def read(self, name: str | Path, form: str, for_servers: bool) -> Any:
        path = self._folder / str(name).strip().replace("\\", "/")
        self._read[for_servers] = read = read_gains(path, form, for_servers)
        if len(self._read) == 2:
            _check_together(self._read[False], self._read[True])
        _announce(read, form)
        if not for_servers and read.servers is not None:
            self.listed = read.servers.tolist(), form
        return read.servers if for_servers else read.users
