"""The states that a policy really reaches, and a deviator's Markov decision process on them.

States are followed exactly, breadth first. If no new ones appear, the graph is closed and the
solution exact. Otherwise the unexpanded states are leaves, which take bounds from elsewhere.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from specshare_baselines._estimates import horizon
from specshare_baselines._stage import Bounds, Stage, successors, tighter
from specshare_env import PublicPolicy
from specshare_env._arrays import Array, repeated

MAX_STATES = 2**17
_MAX_NUMBERS = 2**22
# Sparse elimination fills in badly on a wide graph, where value iteration takes over.
_WIDEST_DIRECT = 1024
_ITERATION_WORK = 1e9
ROUNDING = 1e-13


def _keys(states: Array) -> list[bytes]:
    rows = np.ascontiguousarray(states.T, dtype=float) + 0.0  # Turns -0.0 into 0.0.
    keys: list[bytes] = rows.view(f"V{8 * rows.shape[1]}").ravel().tolist()
    return keys


class Graph:
    """The states that a policy reaches, up to `most` of them.

    Attributes:
        states: (size, count), in the order found. The start is first.
        successors: (2, expanded), the numbers of the next states after quiet and after distress.
    """

    def __init__(self, policy: PublicPolicy, discount: float, most: int = MAX_STATES) -> None:
        self.discount = discount
        layer = repeated(policy.start(), 1)
        most = min(most, _MAX_NUMBERS // max(len(layer), 1))
        self._numbers = numbers = {_keys(layer)[0]: 0}
        layers, links = [layer], []
        deepest = max(horizon(discount, ROUNDING), 2000)
        while layer.shape[1] and len(numbers) <= most and len(layers) <= deepest:
            known = len(numbers)
            after = np.hstack(successors(policy, layer))
            found = np.array([numbers.setdefault(key, len(numbers)) for key in _keys(after)])
            links.append(found.reshape(2, -1))
            distinct, first = np.unique(found, return_index=True)
            layer = after[:, first[distinct >= known]]
            layers.append(layer)
        self.states, self.successors = np.hstack(layers), np.hstack(links)
        self.expanded = self.successors.shape[1]
        self.closed = self.expanded == self.states.shape[1]
        self._narrow = max(layer.shape[1] for layer in layers) <= _WIDEST_DIRECT

    def _choice_values(self, stage: Stage, values: Array) -> Array:
        return stage.values(self.discount, *values[self.successors])

    def _policy_iteration(self, stage: Stage, values: Array) -> Array:
        size, here, d = len(values), np.arange(self.expanded), self.discount
        choice = self._choice_values(stage, values).argmax(axis=0)
        for _ in range(200):
            distress = stage.distress[choice, here]
            entries = np.append(1 - distress, distress), (np.tile(here, 2), self.successors.ravel())
            moves = sparse.csc_matrix(entries, shape=(size, size))
            known = np.append((1 - d) * stage.shares[choice, here], values[self.expanded :])
            values = np.atleast_1d(spsolve(sparse.identity(size, format="csc") - d * moves, known))
            options = self._choice_values(stage, values)
            better = options.max(axis=0) > options[choice, here] + 1e-15
            if not better.any():
                break
            choice = np.where(better, options.argmax(axis=0), choice)
        return values

    def _value_iteration(self, stage: Stage, values: Array) -> Array:
        d = self.discount
        for _ in range(max(50, int(_ITERATION_WORK / stage.shares.size))):
            change = self._choice_values(stage, values).max(axis=0) - values[: self.expanded]
            values[: self.expanded] += change
            if np.abs(change).max() <= max(ROUNDING * (1 - d), 2e-15):
                break
            if self.closed:  # A common shift removes the slowest part of the error.
                values += d / (1 - d) * (change.max() + change.min()) / 2
        return values

    def bounds(self, stage: Stage, outer: Bounds) -> Bounds:
        """Tighten `outer`, which holds in any state, on the states of this graph.

        However a solution was found, it lies within its Bellman residual / (1 - d) of the truth.
        """
        loose = outer(self.states)
        solve = self._policy_iteration if self._narrow else self._value_iteration
        solved = np.empty_like(loose)
        for row in range(4):
            choices = stage.choices(row)
            if row % 2 == 0 or not self.closed:
                values = solve(choices, loose[row].copy())
                best = self._choice_values(choices, values).max(axis=0)
                residual = np.abs(best - values[: self.expanded]).max()
                error = ROUNDING + (residual + 1e-15) / (1 - self.discount)
            solved[row] = values + (error if row % 2 else -error)
        table = tighter(loose, solved)

        def lookup(states: Array) -> Array:
            numbers = np.array([self._numbers.get(key, -1) for key in _keys(states)])
            return np.where(numbers >= 0, table[:, numbers], outer(states))

        return lookup
