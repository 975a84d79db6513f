"""Listing the states of a Markov chain, breadth first."""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import partial

import numpy as np

from specshare_baselines._basics.estimates import horizon
from specshare_baselines._basics.exact import repeated
from specshare_baselines._markov.states import exact_keys, joined
from specshare_env import PublicPolicy
from specshare_env._basics.arrays import Array

MAX_STATES = 2**17
ROUNDING = 1e-13
MOST_LISTED_STATES = 4096  # For the long run and for misheard bits.
_MAX_NUMBERS = 2**22
_LEAST_DEPTH = 2000  # A graph may be this deep, however little its last states weigh.


def successors(policy: PublicPolicy, states: Array) -> tuple[Array, Array]:
    """The next states after quiet, and after distress."""
    quiet = np.zeros(states.shape[1], dtype=bool)
    distress = ~quiet
    after_quiet = np.asarray(policy.advance(states.copy(), quiet))
    after_distress = np.asarray(policy.advance(states.copy(), distress))
    return after_quiet, after_distress


class Graph:
    """The states that can be reached from `firsts`, up to `most` of them.

    `following` takes a batch of states (size, count), and returns their next states on each move.

    Attributes:
        states: (size, count), in the order found.
        successors: (moves, count), the numbers of the next states.
        closed: whether these are all of the states.
        numbers: the number of each state, by its `exact_keys`.
        width: the most states at one depth.
        depth: the most moves that it takes to reach a listed state.
    """

    def __init__(
        self,
        firsts: Array,
        following: Callable[[Array], Sequence[Array]],
        most: int,
        deepest: float = math.inf,
    ) -> None:
        numbers: dict[Hashable, int] = {key: place for place, key in enumerate(exact_keys(firsts))}
        layers = [firsts]
        links = []
        while layers[-1].shape[1] and len(layers) <= deepest:
            first_new = len(numbers)
            moves = following(layers[-1])
            after = joined(moves)
            children = np.array(
                [numbers.setdefault(key, len(numbers)) for key in exact_keys(after)]
            )
            distinct, places = np.unique(children, return_index=True)
            links.append(children.reshape(len(moves), -1))
            layers.append(after[:, places[distinct >= first_new]])
            if len(numbers) > most:
                break

        self.states = joined(layers)
        self.successors = np.hstack(links)
        self.closed = self.successors.shape[1] == self.states.shape[1]
        self.width = max(layer.shape[1] for layer in layers)
        self.depth = len(layers) - 1 - self.closed
        self.numbers = numbers
        if len({layer.dtype for layer in layers}) > 1:  # Such as integers before floats.
            numbers.update((key, place) for place, key in enumerate(exact_keys(self.states)))


def graph_of(policy: PublicPolicy, discount: float | None, most: int = MAX_STATES) -> Graph:
    """The states that a policy reaches. State 0 is its start, and the moves are the two bits.

    With a discount, the listing stops at a depth where the states no longer affect any value.
    """
    start = repeated(policy.start(), 1)
    # The start again, in the type that the later states have.
    first = joined([start, *successors(policy, start)])[:, :1]
    most = min(most, _MAX_NUMBERS // max(len(first), 1))
    deepest = math.inf if discount is None else max(horizon(discount, ROUNDING), _LEAST_DEPTH)
    graph = Graph(first, partial(successors, policy), most, deepest)
    graph.numbers[exact_keys(start)[0]] = 0
    return graph


def table_graph(table: Array, first: int) -> Graph:
    """The states that a table of successors (states, 2) reaches from the state `first`."""
    return Graph(np.array([[first]]), lambda states: list(table.T[:, states]), len(table))
