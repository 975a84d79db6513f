"""Observations: the public distress signals, and optionally a clock and the previous action."""

from collections.abc import Callable

import numpy as np
from gymnasium.spaces import Box

from specshare_env._basics.arrays import Array
from specshare_env._game.policy import PublicPolicy
from specshare_env._game.slots import heard_bits
from specshare_env._tasks.specs import GameSpec, ObservationSpec

_ROUNDING = 1e-6  # How far past 1 a feature may lie.
# The observations of a lone bit: after quiet, and after distress.
_BARE = (np.zeros(1, dtype=np.float32), np.ones(1, dtype=np.float32))


class Observer:
    """Keeps the bits of a batch of episodes, and turns them into (batch, size) observations.

    Args:
        levels: how many a user's own last level is one-hot over, if it is shown.
        policy: the opponents, whose features the schedule shows.
    """

    def __init__(
        self, view: ObservationSpec, levels: int = 0, policy: PublicPolicy | None = None
    ) -> None:
        self.view = view
        self._history = view.observation == "history"
        self._policy = policy if view.observation == "schedule" else None
        self.is_bare = view == ObservationSpec(window=view.window)
        self.own_levels = levels if view.last_action else 0
        self.needs_states = self._policy is not None

        # A row's public part has `_width` bits, the policy's features, and `_period` for the clock.
        self._width = view.bits
        self._period = view.clock or 0
        self._size = self._width + self._period
        if self._policy:
            start = np.reshape(self._policy.start(), (-1, 1))
            self._size += len(self._policy.features(start))

        low = 0.0 if view.observation == "signal" else -1.0
        self.space = Box(low, 1.0, (self._size + self.own_levels,), np.float32)
        self.reset(1)

    def could_give(self, observations: Array) -> bool:
        """Whether these rows can be ours. Scaled or shifted ones, or another mode's, cannot."""
        bits = observations[:, : self._width]
        rest = observations[:, self._width :]

        if self._history:
            # The zeros from before the start come last: no bit is older than one of them.
            has_gap = (np.diff(np.abs(bits), axis=1) > 0).any()
            if has_gap:
                return False

        if self._period:
            clock = observations[:, self._size - self._period : self._size]
            is_one_hot = np.isin(clock, (0, 1)).all() and (clock.sum(axis=1) == 1).all()
            if not is_one_hot:
                return False

        allowed = (-1, 0, 1) if self._history else (0, 1)
        if not np.isin(bits, allowed).all():
            return False
        return bool((np.abs(rest) <= 1 + _ROUNDING).all())

    def reset(self, count: int, slot: int = 0) -> None:
        self._bits = np.zeros((count, self._width), dtype=np.float32)
        self._slot = slot
        self._own: Array | int | None = None

    def record(self, distress: Array | bool, own: Array | int | None = None) -> None:
        """`own` holds the levels of a lone user, in each episode."""
        self._own = own
        self._slot += 1
        if self._history:
            self._bits[:, 1:] = self._bits[:, :-1]
            self._bits[:, 0] = distress * 2 - 1  # +1 for distress, -1 for quiet.
        else:
            self._bits[:, 0] = distress

    def after(
        self, distress: bool, states: Callable[[], Array] | None = None, own: int | None = None
    ) -> Array:
        """Record the bit of a lone episode, and return its observation."""
        if self.is_bare:
            return _BARE[distress].copy()
        self.record(distress, own)
        policy_states = states() if states and self.needs_states else None
        return np.asarray(self.observe(policy_states)[0])

    def observe(self, states: Array | None = None) -> Array:
        public = self._public(states)
        if not self.own_levels:
            return public
        own = np.zeros((len(public), self.own_levels), dtype=np.float32)
        if self._own is not None:
            own[np.arange(len(own)), self._own] = 1
        return np.hstack([public, own])

    def _public(self, states: Array | None) -> Array:
        if self._size == self._width:
            return self._bits.copy()

        observations = np.zeros((len(self._bits), self._size), dtype=np.float32)
        observations[:, : self._width] = self._bits
        clock_start = self._size - self._period
        if self._policy:
            assert states is not None
            observations[:, self._width : clock_start] = self._policy.features(states).T
        if self._period:
            observations[:, clock_start + self._slot % self._period] = 1
        return observations


class UsersObserver:
    """What every user sees in a batch of games, as (copies, users, size)."""

    def __init__(self, spec: GameSpec) -> None:
        self._users = spec.scenario.num_users
        self._mishear = spec.mishear
        self._observer = Observer(spec.view, max(spec.scenario.game.num_levels))
        self.space = self._observer.space
        # If all see the same, one row serves a whole game.
        self._is_common = not (spec.mishear or spec.view.last_action)

    def _observe(self) -> Array:
        rows = self._observer.observe()
        if self._is_common:
            return np.repeat(rows[:, None], self._users, axis=1)
        return rows.reshape(-1, self._users, rows.shape[1])

    def reset(self, copies: int) -> Array:
        self._observer.reset(copies if self._is_common else copies * self._users)
        return self._observe()

    def after(self, distress: Array, levels: Array, rng: np.random.Generator) -> Array:
        """`levels` is (users, copies). `rng` decides who mishears."""
        if self._is_common:
            self._observer.record(distress)
            return self._observe()

        heard = np.broadcast_to(distress, levels.shape)
        if self._mishear:
            heard = heard_bits(distress, rng.random(levels.shape), self._mishear)
        self._observer.record(heard.T.ravel(), levels.T.ravel())
        return self._observe()

    def common_after(self, distress: bool) -> Array | None:
        """In one game, the one observation of all users. None if they differ: ask `after`."""
        return self._observer.after(distress) if self._is_common else None
