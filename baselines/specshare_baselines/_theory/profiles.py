"""Exact searches over the joint profiles whose load keeps the inner limit."""

from collections.abc import Callable

import numpy as np

from specshare_env import Scenario
from specshare_env.internal import Array, TooLargeError, within

# Profiles times users. One byte each, so this bounds the memory as well as the time.
MAX_ENTRIES = 20_000_000
_CHUNK_ENTRIES = 2**19


def _allowed_profiles(scenario: Scenario) -> Array:
    """All of them, as (users, profiles). Each user extends only the prefixes that still fit."""
    game = scenario.game
    most = MAX_ENTRIES // game.num_users
    loads = np.zeros(1)
    steps = []
    for powers, gain in zip(game.power_levels, scenario.server_gains, strict=True):
        parents, total = [], 0
        for power in powers:
            parents.append(np.flatnonzero(within(loads + power * gain, game.inner_limit)))
            total += len(parents[-1])
            if total > most:
                raise TooLargeError(
                    f"More than {most:,} joint profiles keep the inner limit, which is the most "
                    f"that is searched for {game.num_users} users. Use fewer users or levels."
                )
        levels = np.repeat(np.arange(len(powers), dtype=np.uint8), [len(p) for p in parents])
        parent = np.concatenate(parents).astype(np.int32)
        loads = loads[parent] + powers[levels] * gain
        steps.append((parent, levels))
    profiles = np.empty((game.num_users, len(loads)), dtype=np.uint8)
    trail: Array = np.arange(len(loads))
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
