"""Exact searches over the joint profiles whose load keeps the inner limit."""

from collections.abc import Callable

import numpy as np

from specshare_env import Scenario
from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import TooLargeError

# Profiles times users. One byte each, so this bounds the memory as well as the time.
MAX_ENTRIES = 20_000_000
_CHUNK_ENTRIES = 2**19


def _allowed_profiles(scenario: Scenario) -> Array:
    """All of them, as (users, profiles). Each user extends only the prefixes that still fit."""
    game = scenario.game
    channel = game._channel
    servers = channel.servers
    most = MAX_ENTRIES // max(game.num_users, 4 * (servers.count - 1))

    loads = np.zeros((servers.count, 1))
    extensions = []
    for user in range(game.num_users):
        added = channel.loads_of(user)
        fitting = []  # For each level, the prefixes that it can extend.
        total = 0
        for level_load in added.T:
            prefixes = np.flatnonzero(servers.allow(loads + level_load[:, None]))
            fitting.append(prefixes)
            total += len(prefixes)
            if total > most:
                raise TooLargeError(
                    f"More than {most:,} joint profiles are within the intermediate limit, which "
                    f"is too many to search for {game.num_users} users. Use fewer users or power "
                    "levels."
                )
        counts = [len(prefixes) for prefixes in fitting]
        levels = np.repeat(np.arange(len(fitting), dtype=np.uint8), counts)
        parents = np.concatenate(fitting).astype(np.int32)
        loads = loads[:, parents] + added[:, levels]
        extensions.append((parents, levels))
    return _trace_back(extensions, loads.shape[1])


def _trace_back(extensions: list[tuple[Array, Array]], count: int) -> Array:
    """Whole profiles, from the prefixes that each user extended and the levels it added."""
    profiles = np.empty((len(extensions), count), dtype=np.uint8)
    trail: Array = np.arange(count)
    for user in reversed(range(len(extensions))):
        parents, levels = extensions[user]
        profiles[user] = levels[trail]
        trail = parents[trail]
    return profiles


def best_profile(scenario: Scenario, score: Callable[[Array], Array]) -> tuple[Array, float]:
    """The allowed profile whose payoffs (users, batch) score highest, and that score."""
    profiles = _allowed_profiles(scenario)
    step = _CHUNK_ENTRIES // scenario.num_users
    best = profiles[:, 0]
    best_score = -np.inf
    for first in range(0, profiles.shape[1], step):
        chunk = profiles[:, first : first + step]
        scores = score(scenario.game.outcome(chunk).payoffs)
        if scores.max() > best_score:
            best = chunk[:, scores.argmax()]
            best_score = float(scores.max())
    return best.astype(np.intp), best_score
