"""The exact solution for a policy with finitely many states (a finite-state controller).

Policy iteration solves the deviator's Markov decision process on the policy's graph.

The certificate does not trust that solver. Apply the Bellman equation once more to its
answer, and call the largest change the residual. The equation is a contraction by the
discount d, so the truth lies within residual / (1 - d) of the answer.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from specshare_baselines._bounds.bellman import (
    BEST_HIGH,
    BEST_LOW,
    OBEY_HIGH,
    OBEY_LOW,
    Bounds,
    open_to,
    tighter,
)
from specshare_baselines._markov.choices import Choices
from specshare_baselines._markov.graph import ROUNDING, Graph
from specshare_baselines._markov.occupancy import bit_moves
from specshare_baselines._markov.states import exact_keys
from specshare_env._basics.arrays import Array

# Sparse elimination fills in badly on a wide graph, where value iteration takes over.
_WIDEST_DIRECT = 1024
_MOST_IMPROVEMENTS = 200
_LEAST_SWEEPS = 50
_ITERATION_WORK = 1e9
_UNKNOWN = -1  # In place of the number of a state that is not in the graph.


def error_bound(residual: float, discount: float) -> float:
    """The largest possible error of values whose largest Bellman residual is `residual`."""
    return float(ROUNDING + (residual + 1e-15) / (1 - discount))


class GraphSolver:
    """Solves a user's decision process on a closed graph."""

    def __init__(self, graph: Graph, discount: float) -> None:
        self._graph = graph
        self.discount = discount

    def _choice_values(self, faced: Choices, values: Array) -> Array:
        after_quiet, after_distress = values[self._graph.successors]
        return faced.values(self.discount, after_quiet, after_distress)

    def _values_of(self, faced: Choices, choice: Array) -> Array:
        """With one choice for each state, solve v = (1 - d) * shares + d * moves @ v."""
        d = self.discount
        here = np.arange(len(choice))
        moves = bit_moves(self._graph.successors, faced.distress[choice, here])
        system = (sparse.identity(len(choice)) - d * moves).tocsc()
        rewards = (1 - d) * faced.shares[choice, here]
        values: Array = np.atleast_1d(spsolve(system, rewards))
        return values

    def _policy_iteration(self, faced: Choices, values: Array) -> Array:
        here = np.arange(len(values))
        choice = self._choice_values(faced, values).argmax(axis=0)
        for _ in range(_MOST_IMPROVEMENTS):
            values = self._values_of(faced, choice)
            options = self._choice_values(faced, values)
            can_improve = options.max(axis=0) > options[choice, here] + 1e-15
            if not can_improve.any():
                break
            choice = np.where(can_improve, options.argmax(axis=0), choice)
        return values

    def _value_iteration(self, faced: Choices, values: Array) -> Array:
        d = self.discount
        most_sweeps = max(_LEAST_SWEEPS, int(_ITERATION_WORK / faced.shares.size))
        settled = max(ROUNDING * (1 - d), 2e-15)
        for _ in range(most_sweeps):
            change = self._choice_values(faced, values).max(axis=0) - values
            values += change
            if np.abs(change).max() <= settled:
                break
            # A common shift removes the slowest part of the error.
            values += d / (1 - d) * (change.max() + change.min()) / 2
        return values

    def _certified(self, faced: Choices, guess: Array) -> tuple[Array, Array]:
        """A lower and an upper bound on each state's value, with these choices."""
        solve = (
            self._policy_iteration if self._graph.width <= _WIDEST_DIRECT else self._value_iteration
        )
        values = solve(faced, guess.copy())

        backed_up = self._choice_values(faced, values).max(axis=0)
        residual = np.abs(backed_up - values).max()
        error = error_bound(residual, self.discount)
        return values - error, values + error

    def bounds(self, faced: Choices, outer: Bounds) -> Bounds:
        """Tighten `outer`, which holds in any state, on the states of this graph."""
        loose = outer(self._graph.states)
        solved = np.empty_like(loose)
        for low, high in ((OBEY_LOW, OBEY_HIGH), (BEST_LOW, BEST_HIGH)):
            solved[low], solved[high] = self._certified(open_to(faced, low), loose[low])
        table = tighter(loose, solved)
        known = self._graph.numbers

        def lookup(states: Array) -> Array:
            distinct, places = _without_repeats(states)
            found = [known.get(key, _UNKNOWN) for key in exact_keys(distinct)]
            numbers = np.array(found)[places]
            return np.where(numbers != _UNKNOWN, table[:, numbers], outer(states))

        return lookup


def _without_repeats(states: Array) -> tuple[Array, Array]:
    """The states to look up, and the place of each given state among them.

    Only states that are single integers are merged, since a batch repeats those often.
    """
    is_single_integer = len(states) == 1 and states.dtype.kind in "iu"
    if not is_single_integer:
        return states, np.arange(states.shape[1])
    distinct, places = np.unique(states[0], return_inverse=True)
    return distinct[None], places
