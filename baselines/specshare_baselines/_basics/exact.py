"""Comparing a policy's states without rounding them."""

from specshare_env.internal import Array


def same_numbers(first: Array, second: Array) -> bool:
    """Exact equality across dtypes, where NumPy would round both sides to floats first."""
    left, right = first.astype(object), second.astype(object)
    return bool(((left == right) | ((left != left) & (right != right))).all())
