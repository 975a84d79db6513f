"""The exact solution for a policy with finitely many states (a finite-state controller).

We list its states breadth first. If no new ones appear, the graph is closed, and policy
iteration solves the deviator's Markov decision process on it.

The certificate does not trust that solver. Apply the Bellman equation once more to its
answer, and call the largest change the residual. The equation is a contraction by the
discount d, so the truth lies within residual / (1 - d) of the answer.
"""

from collections.abc import Hashable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from specshare_baselines._basics.estimates import horizon
from specshare_baselines._basics.exact import repeated
from specshare_baselines._bounds.bellman import (
    BEST_HIGH,
    BEST_LOW,
    OBEY_HIGH,
    OBEY_LOW,
    Bounds,
    Choices,
    successors,
    tighter,
)
from specshare_baselines._markov.states import exact_keys, joined
from specshare_env import PublicPolicy
from specshare_env._basics.arrays import Array

MAX_STATES = 2**17
ROUNDING = 1e-13
_MAX_NUMBERS = 2**22
_LEAST_DEPTH = 2000  # A graph may be this deep, however little its last states weigh.
# Sparse elimination fills in badly on a wide graph, where value iteration takes over.
_WIDEST_DIRECT = 1024
_MOST_IMPROVEMENTS = 200
_LEAST_SWEEPS = 50
_ITERATION_WORK = 1e9
_UNKNOWN = -1  # In place of the number of a state that is not in the graph.


class Graph:
    """The states that a policy reaches, up to `most` of them.

    Attributes:
        states: (size, count), in the order found. The start is first.
        closed: whether these are all. Only then can it be solved.
        successors: (2, count), the numbers of the states after quiet and after distress.
    """

    def __init__(self, policy: PublicPolicy, discount: float, most: int = MAX_STATES) -> None:
        self.discount = discount
        start = repeated(policy.start(), 1)
        # The start again, in the type that the later states have.
        layer = joined([start, *successors(policy, start)])[:, :1]
        self._numbers = {exact_keys(layer)[0]: 0}
        self._aliases = {exact_keys(start)[0]: 0}

        most = min(most, _MAX_NUMBERS // max(len(layer), 1))
        deepest = max(horizon(discount, ROUNDING), _LEAST_DEPTH)
        layers = [layer]
        links = []
        while layer.shape[1] and len(self._numbers) <= most and len(layers) <= deepest:
            children, layer = self._follow(policy, layer)
            links.append(children)
            layers.append(layer)

        self.states = joined(layers)
        self.successors = np.hstack(links)
        self.closed = self.successors.shape[1] == self.states.shape[1]
        self._has_mixed_types = len({layer.dtype for layer in layers}) > 1
        self._is_narrow = max(layer.shape[1] for layer in layers) <= _WIDEST_DIRECT

    def _follow(self, policy: PublicPolicy, layer: Array) -> tuple[Array, Array]:
        """The numbers (2, states) of a layer's next states, and the states that are new."""
        numbers = self._numbers
        first_new = len(numbers)
        after = joined(successors(policy, layer))
        keys = exact_keys(after)
        children = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
        distinct, places = np.unique(children, return_index=True)
        new_states = after[:, places[distinct >= first_new]]
        return children.reshape(2, -1), new_states

    def _choice_values(self, faced: Choices, values: Array) -> Array:
        after_quiet, after_distress = values[self.successors]
        return faced.values(self.discount, after_quiet, after_distress)

    def _values_of(self, faced: Choices, choice: Array) -> Array:
        """With one choice for each state, solve v = (1 - d) * shares + d * moves @ v."""
        d = self.discount
        size = len(choice)
        here = np.arange(size)
        distress = faced.distress[choice, here]

        chances = np.append(1 - distress, distress)
        sources = np.tile(here, 2)
        targets = self.successors.ravel()
        moves = sparse.csc_matrix((chances, (sources, targets)), shape=(size, size))

        system = sparse.identity(size, format="csc") - d * moves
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
        solve = self._policy_iteration if self._is_narrow else self._value_iteration
        values = solve(faced, guess.copy())

        backed_up = self._choice_values(faced, values).max(axis=0)
        residual = np.abs(backed_up - values).max()
        error = ROUNDING + (residual + 1e-15) / (1 - self.discount)
        return values - error, values + error

    def _numbers_by_key(self) -> dict[Hashable, int]:
        """Each state's number, in every type that the state may be asked for in."""
        known = self._numbers | self._aliases
        if self._has_mixed_types:  # Such as an integer start before states of floats.
            for number, key in enumerate(exact_keys(self.states)):
                known[key] = number
        return known

    def bounds(self, faced: Choices, outer: Bounds) -> Bounds:
        """Tighten `outer`, which holds in any state, on the states of this graph."""
        loose = outer(self.states)
        solved = np.empty_like(loose)
        for low, high in ((OBEY_LOW, OBEY_HIGH), (BEST_LOW, BEST_HIGH)):
            solved[low], solved[high] = self._certified(faced.open_to(low), loose[low])
        table = tighter(loose, solved)
        known = self._numbers_by_key()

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
