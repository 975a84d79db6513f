"""`team`: all users climb the sum of their rewards. Needs JAX.

This is an actor-critic method with one update for each batch of episodes. It learns to take turns,
but nothing makes the turns worth keeping for a selfish user.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from specshare_env._jax.multi_agent import MultiAgentGame
from specshare_training._basics.config import Curve, Learned, TrainingConfig
from specshare_training._learners.teams import gradients
from specshare_training._learners.teams.episodes import play
from specshare_training._learners.teams.gradients import Linear
from specshare_training._learners.teams.network import Network, logits_of, random_network
from specshare_training._learners.teams.setup import count_rounds, game_spec

FAIRNESS = 2.0  # The exponent of `fairness_weights`.
RECENT_RATE = 0.5  # A slow mean would let the weights swing from user to user.
_ENTROPY_BONUS = 0.01


class Parameters(NamedTuple):
    network: Network[jax.Array]
    critic: Linear  # Each user's value.


class Means(NamedTuple):
    shares: jax.Array  # (users,), over the last few rounds.


def train(config: TrainingConfig, rounds: range) -> tuple[Parameters, Means, Curve]:
    game = MultiAgentGame(game_spec(config.scenario, config.settings))
    discount = config.scenario.discount
    chosen = config.settings.hyperparameters
    users = game.num_agents

    def loss(
        parameters: Parameters, means: Means, key: jax.Array, done: jax.Array
    ) -> tuple[jax.Array, Means]:
        network, critic = parameters

        def behave(memory: jax.Array) -> jax.Array:
            return jax.nn.log_softmax(logits_of(jnp, network, memory))

        episodes = play(config, game, network, behave, chosen["memory_noise"], key)
        shares = gradients.discounted_shares(episodes.rewards, discount).mean(axis=0)
        shares = means.shares + RECENT_RATE * (shares - means.shares)

        # Taking turns pays at once, so the advantages look only one slot ahead.
        values = critic(episodes.memories)
        own, critic_loss = gradients.advantages(episodes.rewards, values, discount, trace=0)
        weights = gradients.fairness_weights(shares, FAIRNESS)
        advantage = gradients.team_advantage(episodes, own, weights, chosen["distress_cost"])

        logits = logits_of(jnp, network, episodes.memories)
        bonus = _ENTROPY_BONUS * (1 - done)
        actor_loss = gradients.policy_loss(logits, episodes.levels, advantage, bonus)
        return (actor_loss + critic_loss).mean(), Means(shares)

    rng = np.random.default_rng(config.seed)
    levels = max(config.scenario.game.num_levels)
    network = random_network(rng, chosen["units"], config.settings.clock or 0, users, levels)
    parameters = Parameters(
        jax.tree.map(jnp.asarray, network), Linear.zeros(chosen["units"], users)
    )
    start = parameters, Means(jnp.full(users, 1 / users, jnp.float32))
    return gradients.descend(config, loss, start, jax.random.key(config.seed), rounds)


def learn(config: TrainingConfig) -> Learned:
    parameters, _, curve = train(config, range(count_rounds(config.settings)))
    network = jax.tree.map(np.asarray, parameters.network)
    return Learned([network], curve, slots=curve[-1][0])
