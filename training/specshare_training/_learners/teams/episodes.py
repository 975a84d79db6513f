"""Playing a batch of episodes on the game's JaxMARL form. Needs JAX.

Only `reset` and `step_env` are called, so `jaxmarl_env(...)` can stand in for the game.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from specshare_env._jax.multi_agent import MultiAgentGame
from specshare_training._basics.config import TrainingConfig
from specshare_training._learners.teams.network import Network, advance

# From the memories, (episodes, units), to log-probabilities, (episodes, users, levels).
Behaviour = Callable[[jax.Array], jax.Array]

_UNIT_VARIANCE = 3**0.5  # The half-width of a uniform distribution whose variance is 1.


class Episodes(NamedTuple):
    """Each field begins with the axes (slots, episodes). Gradients flow through `memories`."""

    memories: jax.Array  # (..., units): before the slot.
    levels: jax.Array  # (..., users)
    rewards: jax.Array  # (..., users): in units of each user's best payoff.
    bits: jax.Array  # The bit after the slot.


def _draw(log_chances: jax.Array, uniform: jax.Array) -> jax.Array:
    """One number a choice is far cheaper than `jax.random.categorical`'s one a level."""
    below = jnp.cumsum(jnp.exp(log_chances), axis=-1)[..., :-1] < uniform[..., None]
    return below.sum(axis=-1)


def play(
    config: TrainingConfig,
    game: MultiAgentGame,
    network: Network[jax.Array],
    behave: Behaviour,
    memory_noise: float | jax.Array,
    key: jax.Array,
) -> Episodes:
    """One episode in each of `num_envs` copies.

    Noise is added to the memory in each slot. Only a memory that rests in a few states, well apart
    from each other, survives it, and such a network is close to a small automaton.
    """
    settings = config.settings
    shape = settings.episode_slots, settings.num_envs
    units = len(network.recurrent)
    start_key, game_key, choice_key, noise_key, sign_key = jax.random.split(key, 5)

    # Each copy takes the slot's noise with signs of its own, which saves most of the draws.
    width = memory_noise * _UNIT_VARIANCE
    noise = jax.random.uniform(noise_key, (shape[0], 1, units), minval=-width, maxval=width)
    noise *= jax.random.rademacher(sign_key, (shape[1], units))
    choices = jax.random.uniform(choice_key, (*shape, game.num_agents))
    best_payoffs = config.scenario.game.max_payoffs

    def slot(carried: Any, drawn: Any) -> tuple[Any, Episodes]:
        memory, seen, states = carried
        keys, uniform, shake = drawn
        memory = advance(jnp, network, memory + shake, seen)
        levels = _draw(jax.lax.stop_gradient(behave(memory)), uniform)

        actions = dict(zip(game.agents, levels.T, strict=True))
        observations, states, paid, _, _ = jax.vmap(game.step_env)(keys, states, actions)
        seen = observations[game.agents[0]]  # All see the same.
        rewards = jnp.stack([paid[agent] for agent in game.agents], axis=-1) / best_payoffs
        return (memory, seen, states), Episodes(memory, levels, rewards, seen[:, 0])

    observations, states = jax.vmap(game.reset)(jax.random.split(start_key, shape[1]))
    start = jnp.zeros((shape[1], units)), observations[game.agents[0]], states
    _, episodes = jax.lax.scan(slot, start, (jax.random.split(game_key, shape), choices, noise))
    return episodes
