"""Learning with opponent-learning awareness (LOLA; Foerster et al. 2018), with exact gradients.

A naive learner climbs its own value as if the others stood still, and all end up jamming. Here each
user climbs its value as it would be after the others took a step of their own. So it learns to
answer them in a way that makes their next step a kind one.
"""

from collections.abc import Iterator

import numpy as np

from specshare_baselines._equilibrium_search.tables import Adam, Model, Valuation, through_softmax
from specshare_baselines._policies.finite import FinitePolicy
from specshare_env._basics.arrays import Array

_COMPLEX_STEP = 1e-30


def _gradients(model: Model, logits: Array, whose: Array) -> Array:
    """For each table of the batch, the gradient of one user's value by all logits."""
    tables = model.layout.softmax(logits)
    weights = np.eye(len(logits))[:, whose]
    return through_softmax(tables, Valuation(model, tables).gradient(weights))


def shaping_gradient(model: Model, logits: Array, look_ahead: float) -> Array:
    """Each user's gradient, by its own logits, of its value once all others have taken one step of
    `look_ahead` up their own gradients (Foerster et al. 2018). `logits` is a batch of one."""
    users = np.arange(len(logits))
    # Batches below have a table for each user. This marks that user's own logits in it.
    is_own = np.eye(len(users))[:, None, :, None]

    # 1. Each user's naive gradient, by its own logits.
    copies = logits + np.zeros_like(is_own)
    own_gradients = _gradients(model, copies, users) * is_own
    naive = own_gradients.sum(axis=2, keepdims=True)

    # 2. Each user's gradient where the others have stepped.
    stepped = logits + look_ahead * naive * (1 - is_own)
    ahead = _gradients(model, stepped, users)
    result = ahead[users, :, users]

    # 3. How the shaper's logits move the other's step, for each pair of users. That is a Hessian
    # times a vector, and a small imaginary step along the vector gives it without cancellation.
    shaper, other = np.nonzero(users[:, None] != users)
    if len(other):
        nudged = logits + 1j * _COMPLEX_STEP * ahead[:, :, shaper] * is_own[:, :, other]
        bent = _gradients(model, nudged, other).imag / _COMPLEX_STEP
        pairs = np.arange(len(other))
        np.add.at(result, shaper, look_ahead * bent[shaper, :, pairs])
    return np.asarray(result[:, :, None])


def lola(
    model: Model, rng: np.random.Generator, steps: int, learning_rate: float, look_ahead: float
) -> Iterator[FinitePolicy]:
    """The joint policy at the start, and after each step."""
    layout = model.layout
    adam = Adam()
    logits = layout.random_logits(1, rng)
    for step in range(steps + 1):
        yield layout.policy(layout.softmax(logits)[:, :, 0])
        rate = learning_rate * (1 - step / steps)
        logits += rate * adam.step(shaping_gradient(model, logits, look_ahead))
