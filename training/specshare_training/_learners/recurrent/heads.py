"""What the network's outputs mean to each learner, and how they give each level's Q.

Training and play share these, so they need no JAX.
"""

from dataclasses import dataclass
from types import ModuleType
from typing import Generic, NamedTuple, TypeAlias

from specshare_training._learners.recurrent import network
from specshare_training._learners.recurrent.network import Tensor, Weights


class QHead:
    """The outputs are the Q of each level."""

    def num_outputs(self, num_levels: int) -> int:
        return num_levels

    def num_levels(self, num_outputs: int) -> int:
        return num_outputs

    def action_values(
        self, xp: ModuleType, weights: Weights[Tensor], memory: Tensor, recalled: Tensor
    ) -> Tensor:
        """Q, (..., levels). The arguments are those of `network.remember`."""
        return network.read_out(weights, memory)


class Predictions(NamedTuple, Generic[Tensor]):
    rewards: Tensor  # (..., levels)
    distress_logits: Tensor  # (..., levels)
    value: Tensor  # (...)


@dataclass(frozen=True)
class ModelHead:
    """The outputs are `Predictions`, and Q comes from looking one slot ahead."""

    discount: float

    def num_outputs(self, num_levels: int) -> int:
        return 2 * num_levels + 1

    def num_levels(self, num_outputs: int) -> int:
        return num_outputs // 2

    def predict(self, weights: Weights[Tensor], memory: Tensor) -> Predictions[Tensor]:
        outputs = network.read_out(weights, memory)
        num_levels = self.num_levels(outputs.shape[-1])
        return Predictions(
            rewards=outputs[..., :num_levels],
            distress_logits=outputs[..., num_levels:-1],
            value=outputs[..., -1],
        )

    def action_values(
        self, xp: ModuleType, weights: Weights[Tensor], memory: Tensor, recalled: Tensor
    ) -> Tensor:
        """Q = reward + discount * the expected value after the bit, as (..., levels)."""
        predicted = self.predict(weights, memory)

        # Try every input on the memory, and read only the last output: the value.
        values = []
        for inputs in weights.inputs:
            next_memory = network.remember(xp, memory, recalled, inputs)
            values.append(next_memory @ weights.head[:, -1:] + weights.bias[-1])
        silent_quiet, silent_distress, sent_quiet, sent_distress = values

        sends = xp.arange(predicted.rewards.shape[-1]) > 0
        after_quiet: Tensor = xp.where(sends, sent_quiet, silent_quiet)
        after_distress: Tensor = xp.where(sends, sent_distress, silent_distress)
        chance = network.sigmoid(xp, predicted.distress_logits)
        expected = after_quiet + chance * (after_distress - after_quiet)
        q: Tensor = predicted.rewards + self.discount * expected
        return q


Head: TypeAlias = QHead | ModelHead
