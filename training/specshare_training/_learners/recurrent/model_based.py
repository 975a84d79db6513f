"""`recurrent-model`: a recurrent network that learns a model of the game. Needs JAX.

It uses one fact: the opponents' state follows the bits, whatever the deviator did. So
it learns each level's reward and chance of distress, and the value of its memory. It
then values all levels at once, by trying both bits on that memory (`ModelHead`).
Predicting rewards and bits is supervised learning, whose targets do not move as the
values do.
"""

import jax
import jax.numpy as jnp
import optax

from specshare_training._learners.recurrent.chunks import (
    Memories,
    Transition,
    lambda_returns,
    taken,
)
from specshare_training._learners.recurrent.heads import ModelHead
from specshare_training._learners.recurrent.network import Weights
from specshare_training._learners.recurrent.training import Training

# The memory should be shaped by what it predicts. With the value's error at full
# weight, it never learns to count, and the learner stalls at the best constant level.
_VALUE_WEIGHT = 0.02


class ModelTraining(Training):
    @property
    def head(self) -> ModelHead:
        return ModelHead(self.gamma)

    def loss(
        self,
        weights: Weights[jax.Array],
        memories: Memories,
        chunk: Transition[jax.Array],
        mean_share: jax.Array,
    ) -> jax.Array:
        """The errors of the reward, the bit and the value, as (slots, episodes)."""
        predicted = self.head.predict(weights, memories.before)

        # The model is fitted to what followed the level that was played.
        reward = taken(predicted.rewards, chunk.level)
        reward_loss = (reward - chunk.share) ** 2
        logit = taken(predicted.distress_logits, chunk.level)
        bit_loss: jax.Array = optax.sigmoid_binary_cross_entropy(logit, chunk.bit)

        # The value is fitted to the model's best Q. The next slot's error counts only
        # if the best level led there.
        q = self.head.action_values(jnp, weights, memories.before, memories.recalled)
        best_q = q.max(axis=-1)
        is_greedy = taken(q, chunk.level) == best_q
        next_values = self.head.predict(weights, memories.after).value
        targets = lambda_returns(best_q - mean_share, next_values, is_greedy, self.gamma_lambda)
        value_loss = (predicted.value - targets) ** 2

        return reward_loss + bit_loss + _VALUE_WEIGHT * value_loss
