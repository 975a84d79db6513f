"""A team's network: one GRU that reads the bit and the clock, and a head for each user.

All users hear the same bits, so their memories are equal and training needs only one. In play,
each user runs its own copy. Functions take `xp`, which is NumPy or `jax.numpy`, so a trained team
plays without JAX.
"""

from functools import partial
from types import ModuleType
from typing import Generic, NamedTuple

import numpy as np
from scipy.special import softmax

from specshare_baselines._agents.functional.agent import FunctionalAgent
from specshare_env._basics.arrays import Array
from specshare_training._learners.recurrent.network import Tensor, random_weights, remember

_BIT_SCALE = 0.7
# Large weights make the clock's phases look unlike each other from the start. That breaks the tie
# between the users, who must each settle on a different phase.
_CLOCK_SCALE = 2.0
_HEAD_SCALE = 0.3


class Network(NamedTuple, Generic[Tensor]):
    """The fields' names are also those of the arrays in a stored model."""

    inputs: Tensor  # (observation's size, 3 * units): what an observation adds to the gates.
    gate_bias: Tensor  # (3 * units,)
    recurrent: Tensor  # (units, 3 * units): what the memory adds to them.
    heads: Tensor  # (units, users, levels)
    head_bias: Tensor  # (users, levels)


def random_network(
    rng: np.random.Generator, units: int, clock: int, users: int, levels: int
) -> Network[Array]:
    """At first each user transmits in about one slot of `users`, as in slotted ALOHA."""
    recurrent = random_weights(rng, units, outputs=1).recurrent
    scales = np.array([_BIT_SCALE] + [_CLOCK_SCALE] * clock)
    inputs = rng.normal(0, scales[:, None], (1 + clock, 3 * units))
    heads = rng.normal(0, _HEAD_SCALE / units**0.5, (units, users, levels))

    head_bias = np.zeros((users, levels))
    head_bias[:, 0] = np.log(max(1, (users - 1) * (levels - 1)))
    arrays = inputs, np.zeros(3 * units), recurrent, heads, head_bias
    return Network(*(array.astype(np.float32) for array in arrays))


def advance(xp: ModuleType, network: Network[Tensor], memory: Tensor, seen: Tensor) -> Tensor:
    """The memory, (episodes, units), after one more observation."""
    inputs = seen @ network.inputs + network.gate_bias
    return remember(xp, memory, memory @ network.recurrent, inputs)


def logits_of(xp: ModuleType, network: Network[Tensor], memory: Tensor) -> Tensor:
    """(..., users, levels): how much each user leans to each level."""
    logits: Tensor = xp.tensordot(memory, network.heads, axes=1) + network.head_bias
    return logits


def _step(
    network: Network[Array], sample: bool, observations: Array, memory: Array
) -> tuple[Array, Array]:
    memory = advance(np, network, memory, observations)
    logits = logits_of(np, network, memory)[:, 0]
    return softmax(logits, axis=1) if sample else logits.argmax(axis=1), memory


def agent_of(network: Network[Array], user: int, sample: bool = False) -> FunctionalAgent:
    """One user of a trained team. It plays its most likely level, unless it is to `sample`."""
    own = slice(user, user + 1)
    network = network._replace(heads=network.heads[:, own].copy(), head_bias=network.head_bias[own])
    memory = np.zeros(len(network.recurrent), np.float32)
    return FunctionalAgent(partial(_step, network, sample), memory)


def checked_network(*arrays: Array) -> Network[Array]:
    """From stored arrays. Those that do not fit each other fail in play."""
    network = Network(*arrays)
    if not all(np.isfinite(array).all() for array in network):
        raise ValueError("a weight is not a finite number")
    if network.heads.shape[1:] != network.head_bias.shape:
        raise ValueError("the heads and their biases differ in shape")
    _step(network, False, np.zeros((1, len(network.inputs))), np.zeros((1, len(network.recurrent))))
    return network
