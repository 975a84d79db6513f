"""Array conventions. Inside the library, users lie on the first axis and the batch on the last."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Array: TypeAlias = NDArray[Any]


def frozen(values: ArrayLike, dtype: DTypeLike = float) -> Array:
    """A read-only copy."""
    array = np.array(values, dtype=dtype)
    array.flags.writeable = False
    return array


def repeated(vector: ArrayLike, count: int) -> Array:
    """A batch of `count` copies of one vector."""
    return np.repeat(np.asarray(vector).reshape(-1, 1), count, axis=1)


def same_numbers(first: Array, second: Array) -> bool:
    """Exact equality across dtypes, where NumPy would round both sides to floats first."""
    left, right = first.astype(object), second.astype(object)
    return bool(((left == right) | ((left != left) & (right != right))).all())
