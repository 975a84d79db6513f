"""The network that both learners share: a gated recurrent unit (GRU; Cho et al., 2014).

Its memory is a vector of `units` numbers that sums up the history of bits. After each
slot, gates decide how much of it to keep and how much to overwrite. A linear layer
turns the memory into outputs, and `heads` says what those mean.

Functions take `xp`, which is NumPy or `jax.numpy`, so that training and play run the
same code. In a shape, `...` stands for any leading axes, such as slots and episodes.
"""

from types import ModuleType
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

import numpy as np

from specshare_env._basics.arrays import Array

if TYPE_CHECKING:
    import jax

Tensor = TypeVar("Tensor", Array, "jax.Array")

CHUNK = 32  # Gradients flow back through this many slots.
NUM_INPUTS = 4  # Silent or sent, and then quiet or distress: see `input_number`.
_NUM_GATES = 3  # The reset gate, the keep (update) gate and the fresh memory.


class Weights(NamedTuple, Generic[Tensor]):
    """The fields' names are also those of the arrays in a stored model."""

    start: Tensor  # (units,): the memory before the first slot.
    inputs: Tensor  # (NUM_INPUTS, 3 * units): what each input adds to the gates.
    recurrent: Tensor  # (units, 3 * units): what the memory adds to them.
    head: Tensor  # (units, outputs)
    bias: Tensor  # (outputs,)


def random_weights(rng: np.random.Generator, units: int, outputs: int) -> Weights[Array]:
    """Orthogonal recurrent weights neither swell nor shrink the memory at first."""
    squares = [rng.normal(size=(units, units)) for _ in range(_NUM_GATES)]
    orthogonal = [np.linalg.qr(square).Q for square in squares]
    inputs = rng.normal(0, 0.5, (NUM_INPUTS, _NUM_GATES * units))
    head = rng.normal(0, 0.1 / units**0.5, (units, outputs))
    return Weights(
        start=np.zeros(units, np.float32),
        inputs=inputs.astype(np.float32),
        recurrent=np.hstack(orthogonal).astype(np.float32),
        head=head.astype(np.float32),
        bias=np.zeros(outputs, np.float32),
    )


def input_number(levels: Tensor, bits: Tensor) -> Tensor:
    """0 and 1 are the bit after the user kept silent, 2 and 3 the bit after it sent.

    A quiet slot in which it sent was its own. So knowing whether it sent lets a memory
    that has lost count of the turns find them again.
    """
    sent = levels > 0
    numbers: Tensor = 2 * sent + bits
    return numbers


def sigmoid(xp: ModuleType, logits: Tensor) -> Tensor:
    """In the form that cannot overflow."""
    tanh: Tensor = xp.tanh(0.5 * logits)
    return 0.5 + 0.5 * tanh


def _by_gate(array: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    units = array.shape[-1] // _NUM_GATES
    return array[..., :units], array[..., units : 2 * units], array[..., 2 * units :]


def remember(xp: ModuleType, memory: Tensor, recalled: Tensor, inputs: Tensor) -> Tensor:
    """One step of the GRU: the next memory.

    Args:
        memory: (..., units).
        recalled: (..., 3 * units), which is `memory @ weights.recurrent`. The caller
            computes it, since one product serves for every input that it tries.
        inputs: (..., 3 * units), rows of `weights.inputs`.
    """
    recalled_reset, recalled_keep, recalled_fresh = _by_gate(recalled)
    input_reset, input_keep, input_fresh = _by_gate(inputs)

    reset = sigmoid(xp, recalled_reset + input_reset)
    keep = sigmoid(xp, recalled_keep + input_keep)
    fresh: Tensor = xp.tanh(reset * recalled_fresh + input_fresh)
    next_memory: Tensor = fresh + keep * (memory - fresh)
    return next_memory


def read_out(weights: Weights[Tensor], memory: Tensor) -> Tensor:
    """The outputs, (..., outputs), of a memory of shape (..., units)."""
    outputs: Tensor = memory @ weights.head + weights.bias
    return outputs
