"""Exact searches over the joint profiles whose load keeps the inner limit."""

from collections.abc import Callable

import numpy as np

from specshare_env import Scenario
from specshare_env.internal import Array, TooLargeError, channel_of

# Profiles times users. One byte each, so this bounds the memory as well as the time.
MAX_ENTRIES = 20_000_000
_CHUNK_ENTRIES = 2**19


def _allowed_profiles(scenario: Scenario) -> Array:
    """All of them, as (users, profiles). Each user extends only the prefixes that still fit."""
    game = scenario.game
    servers = channel_of(game).servers
    most = MAX_ENTRIES // max(game.num_users, 4 * (servers.count - 1))
    loads = np.zeros((servers.count, 1))
    steps = []
    for added in map(channel_of(game).loads_of, range(game.num_users)):
        parents, total = [], 0
        for level in added.T:
            parents.append(np.flatnonzero(servers.allow(loads + level[:, None])))
            total += len(parents[-1])
            if total > most:
                raise TooLargeError(
                    f"More than {most:,} joint profiles keep the inner limit, which is the most "
                    f"that is searched for {game.num_users} users. Use fewer users or levels."
                )
        levels = np.repeat(np.arange(len(parents), dtype=np.uint8), [len(p) for p in parents])
        parent = np.concatenate(parents).astype(np.int32)
        loads = loads[:, parent] + added[:, levels]
        steps.append((parent, levels))
    profiles = np.empty((game.num_users, loads.shape[1]), dtype=np.uint8)
    trail: Array = np.arange(loads.shape[1])
    for user, (parent, levels) in reversed(list(enumerate(steps))):
        profiles[user], trail = levels[trail], parent[trail]
    return profiles


def best_profile(scenario: Scenario, score: Callable[[Array], Array]) -> tuple[Array, float]:
    """The allowed profile whose payoffs (users, batch) score highest, and that score."""
    profiles = _allowed_profiles(scenario)
    step = _CHUNK_ENTRIES // scenario.num_users
    best, best_score = profiles[:, 0], -np.inf
    for first in range(0, profiles.shape[1], step):
        chunk = profiles[:, first : first + step]
        scores = score(scenario.game.outcome(chunk).payoffs)
        if scores.max() > best_score:
            best, best_score = chunk[:, scores.argmax()], float(scores.max())
    return best.astype(np.intp), best_score
