"""Policy iteration on the small Markov decision process that a learner has estimated.

A policy is a table with a level for each state. Its values solve a linear system. Each
state then switches to the level that is best under those values, which makes no state
worse, until none can gain. See Howard (1960), or Sutton and Barto (2018), section 4.3.
"""

from typing import NamedTuple

import numpy as np

from specshare_env._basics.arrays import Array

_MOST_ITERATIONS = 100
_TOLERANCE = 1e-12  # A smaller gain is a rounding error.
_MOST_SWEEPS = 2000
_SETTLED = 1e-7  # How alike all values must change in a sweep.


class Solution(NamedTuple):
    """Values are discounted shares."""

    own_values: Array  # (states,): under the table that was given.
    best_values: Array  # (states,): under the best table.
    own_options: Array  # (states, levels): of each level once, then the given table.


def solve_automaton(
    shares: Array, distress: Array, successors: Array, discount: float, levels: Array
) -> Solution:
    """Policy iteration from the table `levels`.

    Args:
        shares: (states, levels), the estimated reward.
        distress: (states, levels), the estimated chance of distress.
        successors: (states, 2), the next state after a quiet slot and after distress.
        levels: (states,), the level that is played in each state.
    """
    states = np.arange(len(levels))

    def evaluate(table: Array) -> tuple[Array, Array]:
        """A table's values, and each level's value (Q) under it."""
        chance = distress[states, table]
        bit_chances = np.column_stack([1 - chance, chance])
        system = np.eye(len(states))
        np.subtract.at(system, (states[:, None], successors), discount * bit_chances)
        values = np.linalg.solve(system, (1 - discount) * shares[states, table])

        after_quiet, after_distress = values[successors].T[..., None]
        expected = after_quiet + distress * (after_distress - after_quiet)
        return values, (1 - discount) * shares + discount * expected

    own_values, own_options = evaluate(levels)
    values = own_values
    options = own_options
    for _ in range(_MOST_ITERATIONS - 1):
        if (options.max(axis=1) <= values + _TOLERANCE).all():
            break
        values, options = evaluate(options.argmax(axis=1))
    return Solution(own_values, values, own_options)


def best_levels_by_iteration(
    shares: Array, distress: Array, successors: Array, discount: float
) -> Array:
    """Value iteration, for many states. Here `successors` is (states, levels, 2)."""
    after_quiet, after_distress = np.moveaxis(successors, -1, 0)
    values = np.zeros(len(shares))
    for _ in range(_MOST_SWEEPS):
        quiet = values[after_quiet]
        expected = quiet + distress * (values[after_distress] - quiet)
        options = (1 - discount) * shares + discount * expected
        before = values
        values = options.max(axis=1)
        if np.ptp(values - before) < _SETTLED:
            break
    return np.asarray(options.argmax(axis=1))
