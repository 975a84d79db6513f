"""The exact solution for a policy with finitely many states (a finite-state controller).

We list its states breadth first. If no new ones appear, the graph is closed, and policy iteration
solves the deviator's Markov decision process on it. The Bellman residual then bounds the rounding.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from specshare_baselines._audit.bellman import Bounds, Choices, successors, tighter
from specshare_baselines._audit.states import exact_keys, joined
from specshare_baselines._basics.estimates import horizon
from specshare_baselines._basics.exact import repeated
from specshare_env import PublicPolicy
from specshare_env.internal import Array

MAX_STATES = 2**17
_MAX_NUMBERS = 2**22
# Sparse elimination fills in badly on a wide graph, where value iteration takes over.
_WIDEST_DIRECT = 1024
_ITERATION_WORK = 1e9
ROUNDING = 1e-13


class Graph:
    """The states that a policy reaches, up to `most` of them.

    Attributes:
        states: (size, count), in the order found. The start is first.
        closed: whether these are all. Only then can it be solved.
        successors: (2, count), the numbers of the next states after quiet and after distress.
    """

    def __init__(self, policy: PublicPolicy, discount: float, most: int = MAX_STATES) -> None:
        self.discount = discount
        start = repeated(policy.start(), 1)
        layer = joined([start, *successors(policy, start)])[:, :1]  # In the type that it keeps.
        most = min(most, _MAX_NUMBERS // max(len(layer), 1))
        self._numbers = numbers = {exact_keys(layer)[0]: 0}
        self._aliases = {exact_keys(start)[0]: 0}
        layers, links = [layer], []
        deepest = max(horizon(discount, ROUNDING), 2000)
        while layer.shape[1] and len(numbers) <= most and len(layers) <= deepest:
            known = len(numbers)
            after = joined(successors(policy, layer))
            found = np.array([numbers.setdefault(key, len(numbers)) for key in exact_keys(after)])
            links.append(found.reshape(2, -1))
            distinct, first = np.unique(found, return_index=True)
            layer = after[:, first[distinct >= known]]
            layers.append(layer)
        self.states, self.successors = joined(layers), np.hstack(links)
        self._mixed = len({layer.dtype for layer in layers}) > 1
        self.closed = self.successors.shape[1] == self.states.shape[1]
        self._narrow = max(layer.shape[1] for layer in layers) <= _WIDEST_DIRECT

    def _choice_values(self, faced: Choices, values: Array) -> Array:
        return faced.values(self.discount, *values[self.successors])

    def _policy_iteration(self, faced: Choices, values: Array) -> Array:
        size, here, d = len(values), np.arange(len(values)), self.discount
        choice = self._choice_values(faced, values).argmax(axis=0)
        for _ in range(200):
            distress = faced.distress[choice, here]
            entries = np.append(1 - distress, distress), (np.tile(here, 2), self.successors.ravel())
            moves = sparse.csc_matrix(entries, shape=(size, size))
            known = (1 - d) * faced.shares[choice, here]
            values = np.atleast_1d(spsolve(sparse.identity(size, format="csc") - d * moves, known))
            options = self._choice_values(faced, values)
            better = options.max(axis=0) > options[choice, here] + 1e-15
            if not better.any():
                break
            choice = np.where(better, options.argmax(axis=0), choice)
        return values

    def _value_iteration(self, faced: Choices, values: Array) -> Array:
        d = self.discount
        for _ in range(max(50, int(_ITERATION_WORK / faced.shares.size))):
            change = self._choice_values(faced, values).max(axis=0) - values
            values += change
            if np.abs(change).max() <= max(ROUNDING * (1 - d), 2e-15):
                break
            # A common shift removes the slowest part of the error.
            values += d / (1 - d) * (change.max() + change.min()) / 2
        return values

    def bounds(self, faced: Choices, outer: Bounds) -> Bounds:
        """Tighten `outer`, which holds in any state, on the states of this graph.

        However a solution was found, it lies within its Bellman residual / (1 - d) of the truth.
        """
        loose = outer(self.states)
        solve = self._policy_iteration if self._narrow else self._value_iteration
        solved = np.empty_like(loose)
        for row in range(4):
            allowed = faced.open_to(row)
            if row % 2 == 0:
                values = solve(allowed, loose[row].copy())
                best = self._choice_values(allowed, values).max(axis=0)
                residual = np.abs(best - values).max()
                error = ROUNDING + (residual + 1e-15) / (1 - self.discount)
            solved[row] = values + (error if row % 2 else -error)
        table, known = tighter(loose, solved), self._numbers | self._aliases
        if self._mixed:  # Such as an integer start before states of floats.
            known |= {key: number for number, key in enumerate(exact_keys(self.states))}

        def lookup(states: Array) -> Array:
            distinct, places = states, np.arange(states.shape[1])
            if len(states) == 1 and states.dtype.kind in "iu":  # A batch repeats numbered states.
                found, places = np.unique(states[0], return_inverse=True)
                distinct = found[None]
            numbers = np.array([known.get(key, -1) for key in exact_keys(distinct)])[places]
            return np.where(numbers >= 0, table[:, numbers], outer(states))

        return lookup
