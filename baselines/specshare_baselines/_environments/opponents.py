"""Fast followers for a deviator's environment, where the opponents cost most of a step.

For one episode, NumPy's overhead would be most of the cost. So `_SingleFollower` repeats the
operations of `IndexPolicy.advance` in plain floats, and a test holds it to that to the last bit.
"""

from typing import Any

import numpy as np

from specshare_baselines._agents.teams.team import Team, TeamFollower
from specshare_baselines._basics.exact import repeated
from specshare_baselines._policies.finite import FinitePolicy
from specshare_baselines._policies.following import Follower, checked_play
from specshare_baselines._policies.index import IndexPolicy, has_index_dynamics
from specshare_env import PublicPolicy
from specshare_env._basics.arrays import Array
from specshare_env._game.stage import StageGame

_MOST_TURNS = 4096


class _TableFollower(Follower):
    """For a finite policy, whose state is its turn. With 0 `copies`, for one episode."""

    def __init__(self, policy: FinitePolicy, profiles: Array, copies: int) -> None:
        self.profiles = profiles
        table = policy._successors.ravel()
        self._successors: Any = table if copies else table.tolist()
        super().__init__(policy, copies)

    def restart(self) -> None:
        self.turn = np.zeros(self._copies, dtype=np.intp) if self._copies else 0

    def advance(self, distress: Any) -> None:
        self.turn = self._successors[2 * self.turn + distress]

    def states(self) -> Array:
        return np.reshape(self.turn, (1, -1))


class _SingleFollower(Follower):
    """For the index policy in one episode."""

    def __init__(self, policy: IndexPolicy) -> None:
        discount, drifts, room = policy._constants
        self._discount = float(discount)
        self._drifts = drifts.T.tolist()
        self._room = float(room)
        by_user = np.column_stack([policy._base, policy.floors, policy._ceilings])
        self._users = list(enumerate(by_user.tolist()))
        self._start = policy.start().tolist()
        self.profiles = policy.profiles
        super().__init__(policy)

    def restart(self) -> None:
        *self._promises, active = self._start
        self.turn = int(active)

    def advance(self, distress: bool) -> None:
        promises = self._promises
        total = 0.0
        for user, drift in enumerate(self._drifts[2 * self.turn + distress]):
            moved = promises[user] / self._discount + drift
            excess = moved if moved > 0.0 else 0.0
            promises[user] = excess
            total += excess

        scale = self._room / total
        largest_index = -np.inf
        for user, (base, floor, ceiling) in self._users:
            promise = promises[user] * scale + base
            promises[user] = promise
            index = (promise - floor) / (ceiling - promise)
            if index > largest_index:
                largest_index = index
                self.turn = user

    def states(self) -> Array:
        return np.array([*self._promises, self.turn])[:, None]


class _BatchFollower(Follower):
    """For the index policy in many episodes. It moves the promises in place."""

    def restart(self) -> None:
        *promises, active = self.policy.start()
        self.profiles = self.policy.profiles
        self._promises = repeated(promises, self._copies)
        self.turn = np.full(self._copies, active, dtype=np.uint8)

    def advance(self, distress: Array) -> None:
        self.policy._move(self._promises, self.turn, distress, self._promises)
        self.turn = self.policy._active(self._promises).astype(np.uint8, copy=False)

    def states(self) -> Array:
        return np.vstack([self._promises, self.turn])


def fastest_follower(policy: PublicPolicy | Team, game: StageGame, copies: int = 0) -> Follower:
    """With 0 `copies` it is for one episode, and takes each bit as a plain bool."""
    if isinstance(policy, Team):
        return TeamFollower(policy.apart(), copies or 1)
    if has_index_dynamics(policy):
        return _BatchFollower(policy, copies) if copies else _SingleFollower(policy)
    if type(policy) is FinitePolicy and policy._plays.ndim == 2:
        turns = np.arange(len(policy._successors))
        if len(turns) <= _MOST_TURNS:
            profiles = checked_play(policy, turns[None], game)
            return _TableFollower(policy, profiles, copies)
    # One episode's profile is checked as it is played.
    return Follower(policy, copies, game) if copies else Follower(policy)
