"""The two equations behind the value of any finite-state public policy.

A value is a discounted mean: V = (1 - d) reward + d E V(next state), where the distress bit decides
the next state.
"""

import numpy as np

from specshare_env._basics.arrays import Array


def one_slot_values(
    shares: Array, distress: Array, discount: float, after_quiet: Array, after_distress: Array
) -> Array:
    """The value of a slot with these shares and chances of distress, given the next values."""
    values: Array = distress * (discount * (after_distress - after_quiet))
    values += (1 - discount) * shares
    values += discount * after_quiet
    return values


def value_system(successors: Array, distress: Array, discount: float) -> Array:
    """The matrix I - d P, so that the values solve (I - d P) V = (1 - d) rewards.

    `successors` is (..., states, 2), after quiet and after distress. `distress` is (..., states).
    """
    identity = np.eye(successors.shape[-2])
    discounted = discount * identity
    after_quiet = discounted[successors[..., 0]]
    after_distress = discounted[successors[..., 1]]
    return np.asarray(identity - after_quiet + distress[..., None] * (after_quiet - after_distress))
