"""A trained recurrent network as a deviator, in NumPy, and its stored form."""

from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from specshare_baselines._agents.functional.agent import FunctionalAgent
from specshare_env._basics.arrays import Array
from specshare_training._learners.recurrent import network
from specshare_training._learners.recurrent.heads import Head, ModelHead, QHead
from specshare_training._learners.recurrent.network import Weights


class _LastSlot(NamedTuple):
    memory: Array  # (episodes, units)
    recalled: Array  # (episodes, 3 * units)
    levels: Array  # (episodes,)
    has_begun: Array  # (episodes,)


class RecurrentPlayer(FunctionalAgent):
    """A deviator that plays the level with the highest Q.

    Besides `step`, it can be called on observations alone, and then keeps its state until `reset`.
    """

    def __init__(self, weights: Weights[Array], head: Head) -> None:
        self.weights = weights
        self.head = head
        self.num_levels = head.num_levels(len(weights.bias))
        recalled = weights.start @ weights.recurrent
        super().__init__(
            self._step, _LastSlot(weights.start, recalled, np.array(0), np.array(False))
        )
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
        count = len(observations)
        first = (np.repeat(part[None], count, axis=0) for part in self.initial_state)
        levels, self._last = self._step(observations, self._last or _LastSlot(*first))
        return levels

    def _step(self, observations: Array, last: _LastSlot) -> tuple[Array, _LastSlot]:
        """Levels, (episodes,), from the last slot's bits, (episodes, 1)."""
        inputs = self.weights.inputs[network.input_number(last.levels, observations[:, 0] > 0)]
        remembered = network.remember(np, last.memory, last.recalled, inputs)
        memory = np.where(last.has_begun[:, None], remembered, last.memory)
        recalled = memory @ self.weights.recurrent
        levels = self.head.action_values(np, self.weights, memory, recalled).argmax(axis=1)
        return levels, _LastSlot(memory, recalled, levels, np.ones_like(last.has_begun))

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
