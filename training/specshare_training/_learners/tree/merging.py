"""Step 4: a small automaton that explains the whole tree, if there is one.

This is evidence-driven state merging, from automata learning. Histories whose futures
agree wherever both are known count as one state. Opponents with few states are then known
for good, however long the episode.
"""

from typing import NamedTuple

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_training._learners.planning import solve_automaton
from specshare_training._learners.tree.planning import best_levels
from specshare_training._learners.tree.tree import DISTRESS, QUIET, ROOT, UNKNOWN, Tree

_MOST_ERRORS = 0.002  # The part of the tree that an automaton may get wrong.
_RULED_OUT = 1e-4  # A smaller chance counts as a contradiction.


class Automaton(NamedTuple):
    """Each state's situation, and its next state after quiet and after distress."""

    situations: Array
    successors: Array


class _Link(NamedTuple):
    """A move of the automaton whose end is still open. In the tree, it leads to `node`."""

    state: int
    bit: int
    node: int


def merge(tree: Tree, max_states: int) -> Automaton | None:
    """Grow an automaton from the root. It is None if `max_states` are too few.

    The most visited open link leads to the state whose future agrees most with its own.
    If every state's future contradicts it, it founds a new state.
    """
    children = tree.known_children()
    chances = tree.chances()
    founders = [ROOT]  # The node that stands for each state.
    successors = np.full((max_states + 1, 2), UNKNOWN)
    waiting = _links_from(children, state=0, founder=ROOT)

    while waiting:
        if len(founders) > max_states:
            return None
        waiting.sort(key=lambda link: tree.visits[link.node])
        state, bit, node = waiting.pop()

        evidence = [_agreement(chances, children, node, other) for other in founders]
        if any(evidence):
            successors[state, bit] = np.argmax(evidence)
        else:
            new_state = len(founders)
            founders.append(node)
            successors[state, bit] = new_state
            waiting += _links_from(children, new_state, node)

    automaton = Automaton(tree.situations[founders], _completed(successors[: len(founders)]))
    return automaton if _error_rate(tree, chances, automaton) <= _MOST_ERRORS else None


def solve(tree: Tree, automaton: Automaton, discount: float) -> Array:
    """The best level in each state of the automaton."""
    estimates = tree.known.estimates()
    shares = estimates.rewards[automaton.situations]
    distress = estimates.distress[automaton.situations]

    greedy = shares.argmax(axis=1)
    _, values, _ = solve_automaton(shares, distress, automaton.successors, discount, greedy)
    after_quiet, after_distress = values[automaton.successors].T
    return best_levels(shares, distress, after_distress - after_quiet, discount)


def _links_from(children: Array, state: int, founder: int) -> list[_Link]:
    links = [_Link(state, bit, int(children[founder, bit])) for bit in (QUIET, DISTRESS)]
    return [link for link in links if link.node != UNKNOWN]


def _agreement(chances: Array, children: Array, first: int, second: int) -> int:
    """How many histories the two nodes' futures share, or 0 if they differ in one."""
    firsts = np.array([first])
    seconds = np.array([second])
    count = 0
    while firsts.size:
        alike = (chances[firsts] * chances[seconds]).sum(axis=1)
        if alike.min() < _RULED_OUT:
            return 0
        count += len(firsts)

        firsts = children[firsts]
        seconds = children[seconds]
        both_known = (firsts != UNKNOWN) & (seconds != UNKNOWN)
        firsts = firsts[both_known]
        seconds = seconds[both_known]
    return count


def _completed(successors: Array) -> Array:
    """A bit that was never seen leads where the other does, or failing that to state 0."""
    after_other_bit = np.flip(successors, axis=1)
    filled = np.where(successors == UNKNOWN, after_other_bit, successors)
    return np.where(filled == UNKNOWN, 0, filled)


def _error_rate(tree: Tree, chances: Array, automaton: Automaton) -> float:
    """The part of the trusted nodes at which the automaton, fed their bits, is wrong."""
    states = np.zeros(tree.size + 1, dtype=np.intp)  # The last entry stands for UNKNOWN.
    for layer in tree.layers:
        states[tree.children[layer]] = automaton.successors[states[layer]]

    nodes = np.flatnonzero(tree.is_trusted(np.arange(tree.size)))
    predicted = automaton.situations[states[nodes]]
    return float(np.mean(chances[nodes, predicted] < _RULED_OUT))
