"""The network that both learners share: a gated recurrent unit (GRU) with a linear head.

Its memory sums up the history of bits. Each function takes `xp`, which is NumPy or `jax.numpy`, so
that training and play run the same code.
"""

from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from specshare_env.internal import Array

CHUNK = 32  # Gradients flow back through this many slots.


class Weights(NamedTuple):
    start: Any  # The memory before the first slot.
    inputs: Any  # What each input adds to the three gates.
    recurrent: Any
    head: Any
    bias: Any

    @classmethod
    def random(cls, rng: np.random.Generator, units: int, outputs: int) -> Self:
        turns = [np.linalg.qr(rng.normal(size=(units, units)))[0] for _ in range(3)]
        inputs = rng.normal(0, 0.5, (4, 3 * units))
        head = rng.normal(0, 0.1 / units**0.5, (units, outputs))
        parts = np.zeros(units), inputs, np.hstack(turns), head, np.zeros(outputs)
        return cls(*(part.astype(np.float32) for part in parts))


def input_number(levels: Any, bits: Any) -> Any:
    """The input is the bit and whether the user itself sent. A quiet slot in which it sent was
    its own, so this lets a memory that has lost count of the turns find them again."""
    return 2 * (levels > 0) + bits


def sigmoid(xp: Any, logits: Any) -> Any:
    return 0.5 + 0.5 * xp.tanh(0.5 * logits)


def remember(xp: Any, memory: Any, recalled: Any, inputs: Any) -> Any:
    """One step of the GRU. `recalled` is `memory @ weights.recurrent`, which all inputs share."""
    units = memory.shape[-1]
    reset = sigmoid(xp, recalled[..., :units] + inputs[..., :units])
    keep = sigmoid(xp, recalled[..., units : 2 * units] + inputs[..., units : 2 * units])
    fresh = xp.tanh(reset * recalled[..., 2 * units :] + inputs[..., 2 * units :])
    return fresh + keep * (memory - fresh)


def predictions(weights: Weights, memory: Any) -> tuple[Any, Any, Any]:
    """A model's head: each level's reward, each level's logit of distress, and the value."""
    outputs = memory @ weights.head + weights.bias
    levels = outputs.shape[-1] // 2
    return outputs[..., :levels], outputs[..., levels:-1], outputs[..., -1]


def action_values(xp: Any, weights: Weights, memory: Any, recalled: Any, discount: Any) -> Any:
    """Q for each level. Without a `discount` the head gives it. With one, the head is a model, and
    Q = reward + discount * the expected value after the coming bit."""
    if discount is None:
        return memory @ weights.head + weights.bias
    rewards, logits, _ = predictions(weights, memory)
    later = (remember(xp, memory, recalled, row) for row in weights.inputs)
    after = [one @ weights.head[:, -1:] + weights.bias[-1] for one in later]
    sends = xp.arange(rewards.shape[-1]) > 0
    quiet, loud = (xp.where(sends, after[2 + bit], after[bit]) for bit in (0, 1))
    return rewards + discount * (quiet + sigmoid(xp, logits) * (loud - quiet))


class RecurrentPlayer:
    """A deviator for `evaluate` that plays the level with the highest Q."""

    def __init__(self, weights: Weights, discount: float | None) -> None:
        self.weights, self.discount = weights, discount
        self.num_levels = len(weights.bias) if discount is None else len(weights.bias) // 2
        self.reset()

    def reset(self) -> None:
        self._last: tuple[Array, Array, Array] | None = None

    def __call__(self, observations: Array) -> Array:
        weights = self.weights
        if self._last is None:
            memory = np.tile(weights.start, (len(observations), 1))
        else:
            memory, recalled, levels = self._last
            inputs = weights.inputs[input_number(levels, observations[:, 0] > 0)]
            memory = remember(np, memory, recalled, inputs)
        recalled = memory @ weights.recurrent
        levels = action_values(np, weights, memory, recalled, self.discount).argmax(axis=1)
        self._last = memory, recalled, levels
        return np.asarray(levels)

    def save(self, path: Path) -> None:
        discount = [] if self.discount is None else [self.discount]
        np.savez_compressed(path, discount=discount, **self.weights._asdict())

    @classmethod
    def checked(cls, discount: Array, *weights: Array) -> Self:
        player = cls(Weights(*weights), float(discount[0]) if discount.size else None)
        for bit in (0, 1):  # Arrays that do not fit each other fail in play.
            player(np.full((1, 1), bit))
        player.reset()
        return player
