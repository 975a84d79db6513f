"""Build batches of policy states, and compare them without rounding."""

import numpy as np
from numpy.typing import ArrayLike

from specshare_env._basics.arrays import Array


def same_numbers(first: Array, second: Array) -> bool:
    """Exact equality across dtypes, where NumPy would round both sides to floats first."""
    left, right = first.astype(object), second.astype(object)
    both_nan = (left != left) & (right != right)
    return bool(((left == right) | both_nan).all())


def repeated(vector: ArrayLike, count: int) -> Array:
    """A batch of `count` copies of one vector."""
    return np.repeat(np.asarray(vector).reshape(-1, 1), count, axis=1)
