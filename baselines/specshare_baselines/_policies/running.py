"""Fast followers for a deviator's environment, where the opponents cost most of a step.

The index policy's followers repeat the operations of `IndexPolicy.advance` in its order, and a test
holds them to it to the last bit: for one episode in plain floats, and for batches in kept buffers.
"""

from typing import Any

import numpy as np

from specshare_baselines._basics.exact import repeated
from specshare_baselines._policies.finite import FinitePolicy
from specshare_baselines._policies.following import Follower, checked_play
from specshare_baselines._policies.index import IndexPolicy, has_index_dynamics
from specshare_env import Game, PublicPolicy
from specshare_env.internal import Array

_NEAR = 1e-9
_MOST_TURNS = 4096


class _TableFollower(Follower):
    """For a finite policy, whose state is its turn. With 0 `copies`, for one episode."""

    def __init__(self, policy: FinitePolicy, profiles: Array, copies: int) -> None:
        table, self.profiles = policy._successors.ravel(), profiles
        self._successors: Any = table if copies else table.tolist()
        super().__init__(policy, copies)

    def restart(self) -> None:
        self.turn = np.zeros(self._copies, dtype=np.intp) if self._copies else 0

    def advance(self, distress: Any) -> None:
        self.turn = self._successors[2 * self.turn + distress]

    def states(self) -> Array:
        return np.reshape(self.turn, (1, -1))


class _SingleFollower(Follower):
    def __init__(self, policy: IndexPolicy) -> None:
        discount, drifts, room = policy._constants
        self._discount, self._drifts, self._room = float(discount), drifts.T.tolist(), float(room)
        columns = policy._base, policy.floors, policy._ceilings
        self._users = list(enumerate(np.transpose(columns).tolist()))
        self._start, self.profiles = policy.start().tolist(), policy.profiles
        super().__init__(policy)

    def restart(self) -> None:
        self._promises, self.turn = self._start[:-1], int(self._start[-1])

    def advance(self, distress: bool) -> None:
        promises, discount, total, best = self._promises, self._discount, 0.0, -np.inf
        for user, drift in enumerate(self._drifts[2 * self.turn + distress]):
            moved = promises[user] / discount + drift
            promises[user] = moved = moved if moved > 0.0 else 0.0
            total += moved
        scale = self._room / total
        for user, (base, floor, ceiling) in self._users:
            promises[user] = promise = promises[user] * scale + base
            if (index := (promise - floor) / (ceiling - promise)) > best:
                best, self.turn = index, user

    def states(self) -> Array:
        return np.array([*self._promises, self.turn])[:, None]


class _BatchFollower(Follower):
    def restart(self) -> None:
        start, self.profiles = self.policy.start(), self.policy.profiles
        self._promises = repeated(start[:-1], self._copies)
        self.turn = np.full(self._copies, start[-1], dtype=np.uint8)

    def advance(self, distress: Array) -> None:
        self.policy._move(self._promises, self.turn.astype(np.intp), distress, self._promises)
        self.turn = self.policy._active(self._promises).astype(np.uint8)

    def states(self) -> Array:
        return np.vstack([self._promises, self.turn])


class _PairFollower(_BatchFollower):
    """Two users whose turn changes at one promise, so that only near it are the indices needed."""

    def __init__(self, policy: IndexPolicy, copies: int) -> None:
        super().__init__(policy, copies)
        self._discount, drifts, self._room = policy._constants
        # One lookup of a pair of numbers costs no more than one of a number.
        self._drifts = np.ascontiguousarray(drifts.T).view(complex).ravel()
        self._base, self._zeros = repeated(policy._base, copies), np.zeros((2, copies))
        self._edges = [np.array(policy._tie[0] + side) for side in (-_NEAR, _NEAR)]
        self._cases, self._scale = np.zeros(copies, dtype=np.intp), np.zeros(copies)

    def advance(self, distress: Array) -> None:
        promises, scale = self._promises, self._scale
        first, second, cases = promises[0], promises[1], self.turn + self.turn
        cases += distress.view(np.uint8)
        self._cases[:] = cases
        drifts = self._drifts.take(self._cases, None, None, "wrap")
        np.divide(promises, self._discount, promises)
        first += drifts.real
        second += drifts.imag
        np.maximum(promises, self._zeros, out=promises)
        np.divide(self._room, np.add(first, second, scale), scale)
        first *= scale
        second *= scale
        promises += self._base
        turn = first < self._edges[0]
        if turn.tobytes() != (first < self._edges[1]).tobytes():
            turn = self.policy._active(promises).astype(bool)
        self.turn = turn.view(np.uint8)


def fastest_follower(policy: PublicPolicy, game: Game, copies: int = 0) -> Follower:
    """With 0 `copies` it is for one episode, and takes each bit as a plain bool."""
    if has_index_dynamics(policy) and copies:
        gaps = policy._ceilings - policy.floors
        has_one_tie = len(gaps) == 2 and (gaps > 0.01).all() and policy._ceilings.max() < 100
        return (_PairFollower if has_one_tie else _BatchFollower)(policy, copies)
    if has_index_dynamics(policy):
        return _SingleFollower(policy)
    if type(policy) is FinitePolicy and policy._plays.ndim == 2:
        turns = np.arange(len(policy._successors))
        if len(turns) <= _MOST_TURNS:
            return _TableFollower(policy, checked_play(policy, turns[None], game), copies)
    # One episode's profile is checked as it is played.
    return Follower(policy, copies, game) if copies else Follower(policy)
