"""What an agent sees. Every mode is a function of the public distress bits alone."""

from collections.abc import Callable

import numpy as np
from gymnasium.spaces import Box

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import check_choice, check_whole
from specshare_env._game.policy import PublicPolicy

DEFAULT_WINDOW = 16
_LONGEST = 4096
_BARE = (np.zeros(1, dtype=np.float32), np.ones(1, dtype=np.float32))


class Observer:
    """Keeps the bits of a batch of episodes, and turns them into (batch, size) observations.

    signal: the last bit, 0 after a reset.
    history: the last `window` bits, newest first: +1 distress, -1 quiet, 0 before the start.
    schedule: the last bit, then the features of the policy's state.

    A `clock` of P appends the number of the coming slot modulo P, one-hot. The first slot is 0.
    """

    modes = ("signal", "history", "schedule")

    def __init__(
        self, mode: str, window: int, policy: PublicPolicy | None = None, clock: int | None = None
    ) -> None:
        check_choice("observation", mode, self.modes if policy else self.modes[:2])
        self.window = check_whole("window", window, 1, _LONGEST)
        what = "clock (its period in slots)"
        self.clock = None if clock is None else check_whole(what, clock, 1, _LONGEST)
        self._period = self.clock or 0
        self._history = mode == "history"
        self._policy = policy if mode == "schedule" else None
        self._width = window if self._history else 1
        self._size = self._width + self._period
        if self._policy:
            self._size += len(self._policy.features(np.reshape(self._policy.start(), (-1, 1))))
        self.is_bare, self.needs_states = mode == "signal" and not clock, self._policy is not None
        self.space = Box(0.0 if mode == "signal" else -1.0, 1.0, (self._size,), np.float32)
        self.reset(1)

    def in_words(self) -> str:
        bits = f"the last {self._width} bits" if self._history else "one bit a slot"
        if self._policy:
            bits = "the opponents' schedule, besides the last bit"
        if self._period:
            return f"{bits} and a clock of period {self._period}"
        return bits if self._policy else f"{bits} alone"

    def could_give(self, observations: Array) -> bool:
        """Whether these rows can be ours. Scaled or shifted ones, or another mode's, cannot."""
        bits, rest = observations[:, : self._width], observations[:, self._width :]
        if self._history and (np.diff(np.abs(bits), axis=1) > 0).any():
            return False
        if self._period:
            hands = observations[:, -self._period :]
            if not (np.isin(hands, (0, 1)).all() and (hands.sum(axis=1) == 1).all()):
                return False
        allowed = (-1, 0, 1) if self._history else (0, 1)
        return bool(np.isin(bits, allowed).all() and (np.abs(rest) <= 1 + 1e-6).all())

    def reset(self, count: int, slot: int = 0) -> None:
        self._bits, self._slot = np.zeros((count, self._width), dtype=np.float32), slot

    def record(self, distress: Array | bool) -> None:
        self._slot += 1
        if self._history:
            self._bits[:, 1:] = self._bits[:, :-1]
            self._bits[:, 0] = distress * 2 - 1
        else:
            self._bits[:, 0] = distress

    def after(self, distress: bool, states: Callable[[], Array] | None = None) -> Array:
        """Record the bit of a lone episode, and return its observation."""
        if self.is_bare:
            return _BARE[distress].copy()
        self.record(distress)
        return np.asarray(self.observe(states() if states and self.needs_states else None)[0])

    def observe(self, states: Array | None = None) -> Array:
        if self._size == self._width:
            return self._bits.copy()
        observations = np.zeros((len(self._bits), self._size), dtype=np.float32)
        observations[:, : self._width] = self._bits
        if self._policy:
            assert states is not None
            observations[:, 1 : self._size - self._period] = self._policy.features(states).T
        if self._period:
            observations[:, self._slot % self._period - self._period] = 1
        return observations
