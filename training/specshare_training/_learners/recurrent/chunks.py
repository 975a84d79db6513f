"""What both losses compute on a chunk: consecutive slots of a few episodes. Needs JAX."""

from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp

from specshare_training._learners.recurrent import network
from specshare_training._learners.recurrent.network import Tensor, Weights


class Transition(NamedTuple, Generic[Tensor]):
    """What happened in a slot. In a chunk, each field is (slots, episodes)."""

    level: Tensor  # What the deviator played.
    share: Tensor  # Its reward, as a part of its largest payoff.
    bit: Tensor  # 1 if the server then signalled distress.


class Memories(NamedTuple):
    """The network's memory along a chunk."""

    before: jax.Array  # (slots, episodes, units): when each slot's level is chosen.
    recalled: jax.Array  # (slots, episodes, 3 * units): `before @ weights.recurrent`.
    after: jax.Array  # (slots, episodes, units): once each slot's bit is in.
    last: jax.Array  # (episodes, units): where the next chunk starts.


def unroll(
    weights: Weights[jax.Array], memory: jax.Array, chunk: Transition[jax.Array]
) -> Memories:
    """Run the network through a chunk, from a `memory` of shape (episodes, units)."""

    def slot(memory: jax.Array, inputs: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        recalled = memory @ weights.recurrent
        return network.remember(jnp, memory, recalled, inputs), (memory, recalled)

    numbers = network.input_number(chunk.level, chunk.bit)
    one_hot = jax.nn.one_hot(numbers, network.NUM_INPUTS, dtype=jnp.float32)
    last, stacked = jax.lax.scan(slot, memory, one_hot @ weights.inputs)
    before, recalled = stacked
    after = jnp.vstack([before[1:], last[None]])
    return Memories(before, recalled, after, last)


def taken(table: jax.Array, levels: jax.Array) -> jax.Array:
    """From a table of shape (..., levels), the entry of each level that was played."""
    is_played = jax.nn.one_hot(levels, table.shape[-1], dtype=table.dtype)
    return (table * is_played).sum(axis=-1)


def lambda_returns(
    one_step: jax.Array, next_values: jax.Array, is_traced: jax.Array, decay: float
) -> jax.Array:
    """Targets that look several slots ahead, as in Watkins's Q(lambda).

    A slot's target is its one-step target, plus `decay` times the error of the next
    slot's value. The sum is cut where the learner explored, since what followed says
    nothing of its best play. See Sutton and Barto (2018), section 12.10.

    Args:
        one_step: each slot's one-step target. All arrays are (slots, episodes).
        next_values: the estimate of the next slot's value.
        is_traced: whether the next slot's error counts.
        decay: gamma times lambda.

    Returns:
        The targets, through which no gradient flows.
    """

    def back(
        next_target: jax.Array, slot: tuple[jax.Array, jax.Array, jax.Array]
    ) -> tuple[jax.Array, jax.Array]:
        own_target, next_value, trace = slot
        target = own_target + trace * (next_target - next_value)
        return target, target

    traces = jnp.float32(decay) * is_traced
    slots = jax.lax.stop_gradient((one_step, next_values, traces))
    beyond_chunk = jax.lax.stop_gradient(next_values[-1])
    _, targets = jax.lax.scan(back, beyond_chunk, slots, reverse=True)
    return targets
