"""Following a public policy when each user hears its own version of the distress signals."""

from typing import Any

import numpy as np

from specshare_baselines._policies.following import Follower
from specshare_env import PublicPolicy
from specshare_env._basics.arrays import Array
from specshare_env._game.stage import StageGame


class OwnCopies(Follower):
    """Each user runs its own copy of the policy in each episode, and plays its own part of it.

    `states` are those of the copy that the user `watched` runs.
    """

    def __init__(self, policy: PublicPolicy, episodes: int, game: StageGame, watched: int) -> None:
        self._users = np.arange(game.num_users)
        self._watched = watched
        self._all_copies = Follower(policy, game.num_users * episodes, game)
        super().__init__(policy, episodes)

    def restart(self) -> None:
        self._all_copies.restart()

    def advance(self, distress: Array) -> None:
        """`distress` is (users, episodes): the bit that each user heard."""
        self._all_copies.advance(distress.ravel())

    def states(self) -> Array:
        first = self._watched * self._copies
        return self._all_copies.states()[:, first : first + self._copies]

    def levels(self, policy: Any, rng: np.random.Generator | None) -> Array:
        users = len(self._users)
        by_copy = self._all_copies.levels(policy, rng).reshape(users, users, -1)
        return np.asarray(by_copy[self._users, self._users])
