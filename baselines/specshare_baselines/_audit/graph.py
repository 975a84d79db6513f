"""The states that a policy really reaches, and a deviator's Markov decision process on them.

States are followed exactly, breadth first. If no new ones appear, the graph is closed and the
solution exact. Otherwise the unexpanded states are leaves, which take bounds from elsewhere.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from specshare_baselines._audit.stage import Bounds, Stage, successors, tighter
from specshare_baselines._basics.estimates import horizon
from specshare_env import PublicPolicy, SpecShareError
from specshare_env.internal import Array, repeated, same_numbers

MAX_STATES = 2**17
_MAX_NUMBERS = 2**22
# Sparse elimination fills in badly on a wide graph, where value iteration takes over.
_WIDEST_DIRECT = 1024
_ITERATION_WORK = 1e9
ROUNDING = 1e-13


def _keys(states: Array) -> list[Any]:
    """Equal only for equal states: the very bytes, under their type, with nothing converted."""
    if states.dtype.hasobject or states.dtype.char in "gG":  # Their bytes are not their values.
        return [tuple(row) for row in states.T.tolist()]
    rows = np.ascontiguousarray(states.T)
    width = rows.itemsize * rows.shape[1]
    found = rows.view(f"V{width}").ravel().tolist() if width else [b""] * len(rows)
    return [(rows.dtype.str, key) for key in found]


def _joined(parts: list[Array] | tuple[Array, ...]) -> Array:
    """Batches side by side. NumPy would round large integers to floats to make their types meet."""
    whole, first = np.hstack(parts), 0
    for part in parts:
        kept = whole[:, first : first + part.shape[1]]
        if part.dtype != whole.dtype and not same_numbers(part, kept):
            raise SpecShareError(
                f"The policy's states come as {part.dtype} and in another type, and no type holds "
                "both exactly. Return one dtype from start() and advance()."
            )
        first += part.shape[1]
    return whole


class Graph:
    """The states that a policy reaches, up to `most` of them.

    Attributes:
        states: (size, count), in the order found. The start is first.
        successors: (2, expanded), the numbers of the next states after quiet and after distress.
    """

    def __init__(self, policy: PublicPolicy, discount: float, most: int = MAX_STATES) -> None:
        self.discount = discount
        start = repeated(policy.start(), 1)
        layer = _joined([start, *successors(policy, start)])[:, :1]  # In the type that it keeps.
        most = min(most, _MAX_NUMBERS // max(len(layer), 1))
        self._numbers = numbers = {_keys(layer)[0]: 0}
        self._aliases = {_keys(start)[0]: 0}
        layers, links = [layer], []
        deepest = max(horizon(discount, ROUNDING), 2000)
        while layer.shape[1] and len(numbers) <= most and len(layers) <= deepest:
            known = len(numbers)
            after = _joined(successors(policy, layer))
            found = np.array([numbers.setdefault(key, len(numbers)) for key in _keys(after)])
            links.append(found.reshape(2, -1))
            distinct, first = np.unique(found, return_index=True)
            layer = after[:, first[distinct >= known]]
            layers.append(layer)
        self.states, self.successors = _joined(layers), np.hstack(links)
        self._mixed = len({layer.dtype for layer in layers}) > 1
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
        table, known = tighter(loose, solved), self._numbers | self._aliases
        if self._mixed:  # Such as an integer start before states of floats.
            known |= {key: number for number, key in enumerate(_keys(self.states))}

        def lookup(states: Array) -> Array:
            numbers = np.array([known.get(key, -1) for key in _keys(states)])
            return np.where(numbers >= 0, table[:, numbers], outer(states))

        return lookup
