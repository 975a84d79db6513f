"""What an agent sees. Every mode is a function of the public distress bits alone."""

import numpy as np
from gymnasium.spaces import Box

from specshare_env._basics.arrays import Array, repeated
from specshare_env._basics.errors import check_choice, check_whole
from specshare_env._game.policy import PublicPolicy

OBSERVATIONS = ("signal", "history", "schedule")
DEFAULT_WINDOW = 16


class Observer:
    """Keeps the bits of a batch of episodes, and turns them into (batch, size) observations.

    signal: the last bit, 0 after a reset.
    history: the last `window` bits, newest first: +1 distress, -1 quiet, 0 before the start.
    schedule: the last bit, then the features of the policy's state.
    """

    def __init__(self, mode: str, window: int, policy: PublicPolicy | None = None) -> None:
        check_choice("observation", mode, OBSERVATIONS if policy else OBSERVATIONS[:2])
        check_whole("window", window, 1, 4096)
        self._history = mode == "history"
        self._policy = policy if mode == "schedule" else None
        self._width = window if self._history else 1
        size = self._width
        if self._policy:
            size += len(self._policy.features(repeated(self._policy.start(), 1)))
        self.space = Box(0.0 if mode == "signal" else -1.0, 1.0, (size,), np.float32)
        self.reset(1)

    def in_words(self) -> str:
        if self._policy:
            return "the opponents' schedule, besides the last bit"
        return f"the last {self._width} bits alone" if self._history else "one bit a slot alone"

    def could_give(self, observations: Array) -> bool:
        """Whether these rows can be ours. Scaled or shifted ones, or another mode's, cannot."""
        bits, rest = observations[:, : self._width], observations[:, self._width :]
        if self._history and (np.diff(np.abs(bits), axis=1) > 0).any():
            return False
        allowed = (-1, 0, 1) if self._history else (0, 1)
        return bool(np.isin(bits, allowed).all() and (np.abs(rest) <= 1 + 1e-6).all())

    def reset(self, count: int) -> None:
        self._bits = np.zeros((count, self._width), dtype=np.float32)

    def record(self, distress: Array | bool) -> None:
        if self._history:
            self._bits[:, 1:] = self._bits[:, :-1]
            self._bits[:, 0] = distress * 2 - 1
        else:
            self._bits[:, 0] = distress

    def observe(self, states: Array | None = None) -> Array:
        if self._policy is None or states is None:
            return self._bits.copy()
        features = self._policy.features(states)
        observations = np.empty((len(self._bits), 1 + len(features)), dtype=np.float32)
        observations[:, :1] = self._bits
        observations[:, 1:] = features.T
        return observations
