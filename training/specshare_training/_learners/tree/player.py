"""What the tree learner leaves: each state's level, and its next state after each bit."""

from pathlib import Path
from typing import Self

import numpy as np

from specshare_env._basics.arrays import Array


def last_bits(observations: Array) -> Array:
    """Whether there was distress, from a batch of the `signal` observation."""
    return observations[:, 0] > 0


class BitPlayer:
    """A deviator for `evaluate`. It starts in state 0, and reads only the last bit."""

    def __init__(self, levels: Array, successors: Array, num_levels: int) -> None:
        self.levels = levels
        self.successors = successors
        self.num_levels = num_levels
        self.reset()

    @classmethod
    def constant(cls, level: int, num_levels: int) -> Self:
        return cls(np.array([level]), np.zeros((1, 2), dtype=np.intp), num_levels)

    def reset(self) -> None:
        self._states: Array | None = None

    def __call__(self, observations: Array) -> Array:
        if self._states is None:
            self._states = np.zeros(len(observations), dtype=np.intp)
        else:
            bits = last_bits(observations).astype(np.intp)
            self._states = self.successors[self._states, bits]
        return np.asarray(self.levels[self._states])

    def save(self, path: Path) -> None:
        np.savez_compressed(
            path,
            levels=self.levels,
            successors=self.successors,
            num_levels=self.num_levels,
        )

    @classmethod
    def checked(cls, levels: Array, successors: Array, num_levels: Array) -> Self:
        """From the arrays of a file, which may be damaged."""
        num_states = levels.size
        fits = (
            num_states > 0
            and successors.shape == (num_states, 2)
            and successors.dtype.kind == "i"
            and successors.min() >= 0
            and successors.max() < num_states
        )
        if not fits:
            raise ValueError("its tables do not fit")
        return cls(levels, successors, int(num_levels))
