"""`hardened`: a team that trains while learned deviators attack it. Needs JAX.

It starts from a short training of `team`. From then on, half of the episodes have one user replaced
by a deviator, which learns to raise its own reward. In those episodes the others are paid minus a
price times the deviator's reward, so they learn to answer distress in a way that makes deviating
unprofitable. In the other half all obey and climb the team's reward, which keeps that answer cheap.

The deviators read the team's memory. That is a privilege of training, and they are dropped after
it. Their slots count in the budget.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from specshare_env._jax.multi_agent import MultiAgentGame
from specshare_training._basics.config import Learned, TrainingConfig
from specshare_training._learners.teams import gradients, team
from specshare_training._learners.teams.episodes import play
from specshare_training._learners.teams.gradients import Linear
from specshare_training._learners.teams.network import Network, logits_of
from specshare_training._learners.teams.setup import count_rounds, game_spec

_WARM_UP = 0.12  # The part of the rounds in which `team` trains.
# The part of the rest over which the price rises from 0. A sudden price teaches a crude punishment,
# which is then never unlearned.
_PRICE_RAMP = 0.8
_BONUS_ENDS = 1 / 6  # The part of the rest after which the entropy bonus is a cost.
_MEAN_RATE = 0.05  # The running means follow about the last 20 rounds.

# Once deviating loses this much, the price falls to its least part. More punishment wastes slots.
_SAFE_LOSS = 0.02
_LEAST_PRICE = 0.12
# A deviator's gain also shrinks when obeying pays more, so the price adds to every user's weight.
_OBEYING_WEIGHT = 0.25

_DEVIATOR_UNITS = 64
_FIRST_TEMPERATURE = 0.05
_LAST_TEMPERATURE = 0.015
_DEVIATOR_EXPLORATION = 0.05
_DEVIATOR_WEIGHT = 2.0  # Of its loss.


class Deviators(NamedTuple):
    """For each user, the advantage of each level when all others obey."""

    hidden: jax.Array
    head: Linear
    critic: Linear

    def scores(self, memory: jax.Array) -> jax.Array:
        memory = jax.lax.stop_gradient(memory)  # They may read it, but not shape it.
        features = jnp.concatenate([memory, jax.nn.relu(memory @ self.hidden)], axis=-1)
        return self.head(features)


class Parameters(NamedTuple):
    network: Network[jax.Array]
    critic: Linear
    deviators: Deviators


class Means(NamedTuple):
    """Each is (users,)."""

    recent: jax.Array  # The shares when all obey, over the last few rounds.
    shares: jax.Array  # The same over more rounds.
    deviating: jax.Array  # Each user's share as the deviator.


def _deviator_chances(scores: jax.Array, done: jax.Array) -> jax.Array:
    """Nearly greedy, but every level keeps being tried, so that no weakness stays hidden."""
    temperature = _FIRST_TEMPERATURE + done * (_LAST_TEMPERATURE - _FIRST_TEMPERATURE)
    greedy = jax.nn.softmax(jax.lax.stop_gradient(scores) / temperature)
    return (1 - _DEVIATOR_EXPLORATION) * greedy + _DEVIATOR_EXPLORATION / scores.shape[-1]


def _deviator_loss(
    scores: jax.Array, levels: jax.Array, advantage: jax.Array, done: jax.Array
) -> jax.Array:
    """A level's score, less the mean score under its own play, should equal the advantage."""
    mean_score = (_deviator_chances(scores, done) * scores).sum(axis=-1)
    predicted = gradients.of_level(scores, levels) - mean_score
    return _DEVIATOR_WEIGHT * (predicted - advantage) ** 2


def _who_deviates(copies: int, users: int) -> np.ndarray:
    """(copies, users): true for the deviator. Each user gets as many copies, in the first half."""
    attacked = np.tile(np.eye(users, dtype=bool), (copies // 2 // users, 1))
    return np.vstack([attacked, np.zeros((copies - len(attacked), users), bool)])


def _prices(full_price: float, means: Means, done: jax.Array) -> jax.Array:
    """(users,): what the others pay for each unit of that user's reward as the deviator."""
    gains = means.deviating - means.shares
    need = jnp.clip(1 + gains / _SAFE_LOSS, _LEAST_PRICE, 1)
    return full_price * jnp.minimum(done / _PRICE_RAMP, 1) * need


def _loss_for(config: TrainingConfig) -> gradients.Loss:
    game = MultiAgentGame(game_spec(config.scenario, config.settings))
    discount = config.scenario.discount
    chosen = config.settings.hyperparameters
    deviates = _who_deviates(config.settings.num_envs, game.num_agents)
    all_obey = deviates.sum(axis=1) == 0

    def update_means(means: Means, rewards: jax.Array) -> Means:
        shares = gradients.discounted_shares(rewards, discount)
        obeying = shares[all_obey].mean(axis=0)
        deviating = shares.mean(axis=0, where=deviates)
        return Means(
            recent=means.recent + team.RECENT_RATE * (obeying - means.recent),
            shares=means.shares + _MEAN_RATE * (obeying - means.shares),
            deviating=means.deviating + _MEAN_RATE * (deviating - means.deviating),
        )

    def loss(
        parameters: Parameters, means: Means, key: jax.Array, done: jax.Array
    ) -> tuple[jax.Array, Means]:
        network, critic, deviators = parameters

        def behave(memory: jax.Array) -> jax.Array:
            obeying = jax.nn.log_softmax(logits_of(jnp, network, memory))
            deviating = jnp.log(_deviator_chances(deviators.scores(memory), done))
            return jnp.where(deviates[..., None], deviating, obeying)

        # The noise fades, so that in the end the deviators attack the network as it will play.
        noise = chosen["memory_noise"] * (1 - done**2)
        episodes = play(config, game, network, behave, noise, key)
        memories = episodes.memories
        means = update_means(means, episodes.rewards)
        values = jnp.where(all_obey[:, None], critic(memories), deviators.critic(memories))
        trace = chosen["gae_lambda"]
        own, critic_loss = gradients.advantages(episodes.rewards, values, discount, trace)

        prices = _prices(chosen["price"], means, done)
        weights = gradients.fairness_weights(means.recent, team.FAIRNESS * (1 - done))
        weights += _OBEYING_WEIGHT * prices / game.num_agents
        together = gradients.team_advantage(episodes, own, weights, chosen["distress_cost"])
        advantage = jnp.where(all_obey, together, -(own * deviates) @ prices)

        # The bonus ends below 0. A team that deters by chance would not deter once it plays its
        # likeliest levels, so it is pushed to settle on them while it can still learn.
        bonus = chosen["ent_coef"] * (1 - done / _BONUS_ENDS)
        logits = logits_of(jnp, network, memories)
        actor_loss = gradients.policy_loss(logits, episodes.levels, advantage, bonus)
        attack_loss = _deviator_loss(deviators.scores(memories), episodes.levels, own, done)

        is_valued = all_obey[:, None] | deviates
        losses = jnp.where(deviates, attack_loss, actor_loss) + is_valued * critic_loss
        return losses.mean(), means

    return loss


def _fresh_deviators(key: jax.Array, network: Network[jax.Array]) -> Deviators:
    units, users, levels = network.heads.shape
    hidden = jax.random.normal(key, (units, _DEVIATOR_UNITS)) * 2 / units**0.5
    head = Linear.zeros(units + _DEVIATOR_UNITS, users, levels)
    return Deviators(hidden, head, Linear.zeros(units, users))


def learn(config: TrainingConfig) -> Learned:
    rounds = count_rounds(config.settings)
    warm_rounds = max(1, int(_WARM_UP * rounds))
    (network, critic), (shares,), warm_curve = team.train(config, range(warm_rounds))

    key = jax.random.key(config.seed)
    deviators = _fresh_deviators(jax.random.fold_in(key, rounds), network)
    start = Parameters(network, critic, deviators), Means(shares, shares, shares)
    rest = range(warm_rounds, rounds)
    parameters, _, curve = gradients.descend(config, _loss_for(config), start, key, rest)
    network = jax.tree.map(np.asarray, parameters.network)
    return Learned([network], warm_curve + curve, slots=curve[-1][0])
