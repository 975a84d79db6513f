"""Policy gradients with a critic, and the loop that climbs them. Needs JAX.

In a shape, `...` stands for (slots, episodes).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from specshare_training._basics.config import Curve, TrainingConfig
from specshare_training._learners.teams.episodes import Episodes

_CRITIC_WEIGHT = 0.025  # Small, since the critic shapes the memory that the policy reads.
_CURVE_POINTS = 20
_SHARE_OFFSET = 0.05  # Keeps the weight of a user who has nothing finite.


class Linear(NamedTuple):
    """A layer that reads the memory."""

    weights: jax.Array
    bias: jax.Array

    @classmethod
    def zeros(cls, inputs: int, *outputs: int) -> "Linear":
        return cls(jnp.zeros((inputs, *outputs)), jnp.zeros(outputs))

    def __call__(self, features: jax.Array) -> jax.Array:
        return jnp.tensordot(features, self.weights, axes=1) + self.bias


def advantages(
    rewards: jax.Array, values: jax.Array, discount: float, trace: float
) -> tuple[jax.Array, jax.Array]:
    """Generalised advantage estimates (Schulman et al., 2016), and the critic's loss on each.

    `values`, (..., users), are discounted averages of the rewards. The last slot only supplies the
    value of what follows, so its advantage is 0.
    """
    totals = values / (1 - discount)
    fixed = jax.lax.stop_gradient(totals)
    surprises = rewards[:-1] + discount * fixed[1:] - fixed[:-1]

    def look_back(later: jax.Array, surprise: jax.Array) -> tuple[jax.Array, jax.Array]:
        estimate = surprise + discount * trace * later
        return estimate, estimate

    last = jnp.zeros_like(rewards[0])
    _, estimates = jax.lax.scan(look_back, last, surprises, reverse=True)
    estimates = jnp.concatenate([estimates, last[None]])
    return estimates, _CRITIC_WEIGHT * (fixed + estimates - totals) ** 2


def discounted_shares(rewards: jax.Array, discount: float) -> jax.Array:
    """(episodes, users)."""
    weights = discount ** jnp.arange(len(rewards))
    return jnp.tensordot(weights / weights.sum(), rewards, axes=1)


def fairness_weights(shares: jax.Array, fairness: float | jax.Array) -> jax.Array:
    """Each user's weight in the team's reward, with a mean of 1: more for those who have less.

    A plain sum is as content when one user takes every slot.
    """
    weights = (shares + _SHARE_OFFSET) ** -fairness
    return weights / weights.mean()


def team_advantage(
    episodes: Episodes, own: jax.Array, weights: jax.Array, distress_cost: float
) -> jax.Array:
    """The users' weighted advantages, less a cost for distress, the only sign of the limit."""
    return own @ weights - distress_cost * (episodes.bits - episodes.bits.mean())


def of_level(table: jax.Array, levels: jax.Array) -> jax.Array:
    """From (..., users, levels), the entry of the level that each user played."""
    return jnp.take_along_axis(table, levels[..., None], axis=-1)[..., 0]


def policy_loss(
    logits: jax.Array, levels: jax.Array, advantage: jax.Array, entropy_bonus: float | jax.Array
) -> jax.Array:
    """(..., users). Its gradient makes a level likelier if the advantage, (...), was positive."""
    log_chances = jax.nn.log_softmax(logits)
    entropy = -(jnp.exp(log_chances) * log_chances).sum(axis=-1)
    return -(advantage[..., None] * of_level(log_chances, levels) + entropy_bonus * entropy)


# From (parameters, running means, key, the part of the phase that is done) to the loss and the new
# running means, whose `shares` are the users' when all obey.
Loss = Callable[[Any, Any, jax.Array, jax.Array], tuple[jax.Array, Any]]


def descend(
    config: TrainingConfig, loss: Loss, start: tuple[Any, Any], key: jax.Array, rounds: range
) -> tuple[Any, Any, Curve]:
    """One step of Adam in each of `rounds`, at a rate that falls to 0.

    Returns:
        The parameters, the running means and the efficiency along the way.
    """
    settings = config.settings
    optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.scale_by_adam())

    def update(number: jax.Array, carried: Any) -> Any:
        parameters, means, moments = carried
        done = (number - rounds.start) / len(rounds)
        round_key = jax.random.fold_in(key, number)
        gradient, means = jax.grad(loss, has_aux=True)(parameters, means, round_key, done)

        direction, moments = optimiser.update(gradient, moments)
        rate = settings.hyperparameters["learning_rate"] * (1 - done)
        parameters = jax.tree.map(lambda old, step: old - rate * step, parameters, direction)
        return parameters, means, moments

    @jax.jit
    def updates(first: int, last: int, carried: Any) -> Any:
        return jax.lax.fori_loop(first, last, update, carried)

    carried = (*start, optimiser.init(start[0]))
    marks = np.unique(np.linspace(rounds.start, rounds.stop, _CURVE_POINTS + 1).astype(int))
    curve = []
    for first, last in zip(marks[:-1].tolist(), marks[1:].tolist(), strict=True):
        carried = updates(first, last, carried)
        slots = last * settings.num_envs * settings.episode_slots
        curve.append((slots, float(carried[1].shares.sum())))
        if config.progress:
            config.progress(slots)
    return carried[0], carried[1], curve
