"""What the tree learner leaves: a level for each state, and the next state after each bit."""

from pathlib import Path
from typing import Self

import numpy as np

from specshare_env.internal import Array


class BitPlayer:
    """A deviator for `evaluate`. It starts in state 0, and reads only the last bit."""

    def __init__(self, levels: Array, successors: Array, num_levels: int) -> None:
        self.levels, self.successors, self.num_levels = levels, successors, num_levels
        self.reset()

    def reset(self) -> None:
        self._states: Array | None = None

    def __call__(self, observations: Array) -> Array:
        if self._states is None:
            self._states = np.zeros(len(observations), dtype=np.intp)
        else:
            self._states = self.successors[self._states, (observations[:, 0] > 0).astype(np.intp)]
        return np.asarray(self.levels[self._states])

    def save(self, path: Path) -> None:
        levels, successors = self.levels, self.successors
        np.savez_compressed(path, levels=levels, successors=successors, num_levels=self.num_levels)

    @classmethod
    def checked(cls, levels: Array, successors: Array, count: Array) -> Self:
        fits = successors.shape == (levels.size, 2) and successors.dtype.kind == "i"
        if not (fits and levels.size and 0 <= successors.min() <= successors.max() < levels.size):
            raise ValueError("its tables do not fit")
        return cls(levels, successors, int(count))
