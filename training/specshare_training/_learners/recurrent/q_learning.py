"""`recurrent-q`: Q-learning on the memory of a recurrent network. Needs JAX.

One bit does not show the opponents' state, so the network's memory stands in for it
(Hausknecht and Stone, 2015). The Q of the level that was played is moved towards the
reward plus the discounted best Q of the next slot. This assumes nothing of the game.
"""

import jax
import jax.numpy as jnp

from specshare_training._learners.recurrent import network
from specshare_training._learners.recurrent.chunks import (
    Memories,
    Transition,
    lambda_returns,
    taken,
)
from specshare_training._learners.recurrent.heads import QHead
from specshare_training._learners.recurrent.network import Weights
from specshare_training._learners.recurrent.training import Training


class QTraining(Training):
    @property
    def head(self) -> QHead:
        return QHead()

    def loss(
        self,
        weights: Weights[jax.Array],
        memories: Memories,
        chunk: Transition[jax.Array],
        mean_share: jax.Array,
    ) -> jax.Array:
        """The squared error of the played level's Q, as (slots, episodes)."""
        q = network.read_out(weights, memories.before)
        played_q = taken(q, chunk.level)

        next_values = network.read_out(weights, memories.after).max(axis=-1)
        one_step = chunk.share + self.gamma * next_values - mean_share

        # The next slot's error counts only if the best level was played there.
        is_greedy = played_q == q.max(axis=-1)
        is_next_greedy = jnp.roll(is_greedy, -1, axis=0)
        targets = lambda_returns(one_step, next_values, is_next_greedy, self.gamma_lambda)

        return (played_q - targets) ** 2
