"""A small finite-state machine that explains the whole tree, if there is one.

This is evidence-driven state merging, from automata learning. Histories whose futures agree
wherever both are known count as one state. Opponents with few states are then known for good,
however long the episode.
"""

import numpy as np

from specshare_env.internal import Array
from specshare_training._learners.planning import solve_machine
from specshare_training._learners.tree.planning import best_levels
from specshare_training._learners.tree.tree import UNKNOWN, Tree

_MOST_ERRORS = 0.002


def _agreement(latents: Array, children: Array, first: int, second: int) -> int:
    """How many histories the two nodes' futures share, or 0 if they differ in one."""
    pairs, count = np.array([[first], [second]]), 0
    while pairs.size:
        if (latents[pairs[0]] != latents[pairs[1]]).any():
            return 0
        count += pairs.shape[1]
        pairs = children[pairs].reshape(2, -1)
        pairs = pairs[:, (pairs != UNKNOWN).all(axis=0)]
    return count


def _error_rate(tree: Tree, latents: Array, successors: Array) -> float:
    states, wrong = np.zeros(tree.size + 1, dtype=np.intp), 0
    for layer in tree.layers:
        states[tree.children[layer]] = successors[states[layer]]
        seen = tree.latents[layer]
        wrong += int(np.sum((seen != UNKNOWN) & (seen != latents[states[layer]])))
    return wrong / tree.size


def merge(tree: Tree, most: int) -> tuple[Array, Array] | None:
    """Each state's latent state and successors, or None if `most` states are too few."""
    children, states = tree.known_children(), [0]
    successors = np.full((most + 1, 2), UNKNOWN)
    waiting = [(0, bit) for bit in (0, 1) if children[0, bit] != UNKNOWN]
    while waiting:
        if len(states) > most:
            return None
        waiting.sort(key=lambda link: tree.visits[children[states[link[0]], link[1]]])
        state, bit = waiting.pop()
        node = int(children[states[state], bit])
        evidence = [_agreement(tree.latents, children, node, other) for other in states]
        successors[state, bit] = np.argmax(evidence) if any(evidence) else len(states)
        if not any(evidence):
            waiting += [(len(states), y) for y in (0, 1) if children[node, y] != UNKNOWN]
            states.append(node)
    successors = successors[: len(states)]
    successors = np.where(successors == UNKNOWN, successors[:, ::-1], successors).clip(0)
    latents = tree.latents[states]
    return (latents, successors) if _error_rate(tree, latents, successors) <= _MOST_ERRORS else None


def solve(tree: Tree, latents: Array, successors: Array, discount: float) -> Array:
    """The best level in each state of the machine."""
    shares, distress = (table[latents] for table in tree.estimates()[1:])
    values = solve_machine(shares, distress, successors, discount, shares.argmax(axis=1))[1]
    return best_levels(shares, distress, values[successors] @ [-1, 1], discount)
