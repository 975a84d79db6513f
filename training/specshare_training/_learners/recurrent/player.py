"""A trained recurrent network as a deviator, in NumPy, and its stored form."""

from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_training._learners.recurrent import network
from specshare_training._learners.recurrent.heads import Head, ModelHead, QHead
from specshare_training._learners.recurrent.network import Weights


class _LastSlot(NamedTuple):
    memory: Array  # (episodes, units)
    recalled: Array  # (episodes, 3 * units)
    levels: Array  # (episodes,)


class RecurrentPlayer:
    """A deviator for `evaluate` that plays the level with the highest Q."""

    def __init__(self, weights: Weights[Array], head: Head) -> None:
        self.weights = weights
        self.head = head
        self.num_levels = head.num_levels(len(weights.bias))
        self.reset()

    @classmethod
    def constant(cls, level: int, num_levels: int) -> Self:
        """A network without weights, whose bias prefers this level."""
        shapes = network.random_weights(np.random.default_rng(0), units=1, outputs=num_levels)
        weights = Weights(*map(np.zeros_like, shapes))
        weights.bias[level] = 1
        return cls(weights, QHead())

    def reset(self) -> None:
        self._last: _LastSlot | None = None

    def __call__(self, observations: Array) -> Array:
        """Levels, (episodes,), from the last slot's bits, (episodes, 1)."""
        memory = self._memory_after(observations)
        recalled = memory @ self.weights.recurrent
        q = self.head.action_values(np, self.weights, memory, recalled)
        levels: Array = q.argmax(axis=1)
        self._last = _LastSlot(memory, recalled, levels)
        return levels

    def _memory_after(self, observations: Array) -> Array:
        last = self._last
        if last is None:
            return np.tile(self.weights.start, (len(observations), 1))
        bits = observations[:, 0] > 0
        inputs = self.weights.inputs[network.input_number(last.levels, bits)]
        return network.remember(np, last.memory, last.recalled, inputs)

    def save(self, path: Path) -> None:
        """The array `discount` tells the heads apart: a `QHead` leaves it empty."""
        discount = [self.head.discount] if isinstance(self.head, ModelHead) else []
        np.savez_compressed(path, discount=discount, **self.weights._asdict())

    @classmethod
    def checked(cls, discount: Array, *weights: Array) -> Self:
        """From the arrays that `save` wrote."""
        head = ModelHead(float(discount[0])) if discount.size else QHead()
        player = cls(Weights(*weights), head)
        for bit in (0, 1):  # Arrays that do not fit each other fail in play.
            player(np.full((1, 1), bit))
        player.reset()
        return player
