"""Comparing and joining a policy's states, of whatever type, without rounding any."""

from collections.abc import Hashable, Sequence

import numpy as np

from specshare_baselines._basics.exact import same_numbers
from specshare_env import SpecShareError
from specshare_env._basics.arrays import Array

_HASH_MULTIPLIER = 0x2545F4914F6CDD1D  # Large and odd, so that it spreads the bits.


def exact_keys(states: Array) -> list[Hashable]:
    """Equal only for equal states: the very bytes, under their type, unconverted."""
    is_long_double = states.dtype.char in "gG"
    if states.dtype.hasobject or is_long_double:  # Their bytes are not their values.
        return [tuple(row) for row in states.T.tolist()]

    rows = np.ascontiguousarray(states.T)
    width = rows.itemsize * rows.shape[1]
    if not width:
        return [(rows.dtype.str, b"")] * len(rows)
    as_bytes = rows.view(f"V{width}").ravel().tolist()
    return [(rows.dtype.str, key) for key in as_bytes]


def hashed(states: Array) -> Array:
    """Equal for equal states. A certificate merges two only after `are_equal`."""
    if states.dtype.hasobject:
        return np.array([hash(tuple(row)) for row in states.T.tolist()], dtype=np.int64)

    words = states if states.dtype.itemsize == 8 else states.real.astype(float)
    mixed = np.zeros(states.shape[1], dtype=np.int64)
    for row in words.view(np.int64):
        mixed = (mixed ^ row ^ (mixed >> 29)) * _HASH_MULTIPLIER
    return np.asarray(mixed ^ (mixed >> 32))


def are_equal(first: Array, second: Array) -> Array:
    same = first == second
    if first.dtype.kind == "f":  # A policy can tell 0.0 from -0.0.
        same &= np.signbit(first) == np.signbit(second)
    return np.asarray(same.all(axis=0))


def joined(parts: Sequence[Array]) -> Array:
    """Batches side by side, unless NumPy would round some to make their types meet."""
    whole = np.concatenate(parts, axis=1)
    first = 0
    for part in parts:
        kept = whole[:, first : first + part.shape[1]]
        if part.dtype != whole.dtype and not same_numbers(part, kept):
            raise SpecShareError(
                f"Some of the policy's states have dtype {part.dtype} and others do not, and no "
                "dtype holds both exactly. Return one dtype from start() and advance()."
            )
        first += part.shape[1]
    return whole
