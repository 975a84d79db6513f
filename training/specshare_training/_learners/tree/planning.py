"""The best level in each history, by backward induction over the tree.

A fine is paid over many later slots, so near the edge of the tree distress looks free. There, its
cost is taken from histories of the same latent state whose future is well known.
"""

from typing import NamedTuple

import numpy as np

from specshare_env.internal import Array
from specshare_training._learners.tree.tree import UNKNOWN, Tree


class Beyond(NamedTuple):
    """By latent state: the usual value after a quiet slot, and what distress usually adds to it."""

    quiet: Array
    distress: Array


class TreePlan(NamedTuple):
    """The level for each node, the level for a node of each latent state that is newer than the
    plan, and what to assume beyond the tree next time."""

    levels: Array
    by_latent: Array
    beyond: Beyond


def best_levels(shares: Array, distress: Array, cost: Array, discount: float) -> Array:
    """`shares` and `distress` have a row for each case, in which distress adds `cost`."""
    options = (1 - discount) * shares + discount * distress * cost[:, None]
    return np.asarray(options.argmax(axis=1))


def plan(tree: Tree, beyond: Beyond, discount: float, optimism: float, caution: float) -> TreePlan:
    """An unmet history is worth `optimism` more than usual. A node's own cost of distress counts
    with the known part of its future to the power `caution`."""
    _, shares, distress = tree.estimates()
    count, children = len(shares), tree.known_children()
    usual, extra = (np.resize(part, count) for part in beyond)
    # The last entry stands for UNKNOWN. `unmet` is the discounted chance of leaving the tree.
    values, unmet = np.zeros(tree.size + 1), np.ones(tree.size + 1)
    levels, sums = np.zeros(tree.size, dtype=np.uint8), np.zeros((3, count))
    for layer in reversed(tree.layers):
        nodes = layer[tree.latents[layer] != UNKNOWN]
        latents, (first, second) = tree.latents[nodes], children[nodes].T
        quiet = np.where(first == UNKNOWN, usual[latents], values[first])
        loud = np.where(second == UNKNOWN, usual[latents] + extra[latents], values[second])
        trust = (1 - np.maximum(unmet[first], unmet[second])) ** caution
        cost = trust * (loud - quiet) + (1 - trust) * extra[latents]
        cost += optimism * (unmet[second] - unmet[first])
        levels[nodes] = best = best_levels(shares[latents], distress[latents], cost, discount)
        chance = distress[latents, best]
        later = quiet + chance * (loud - quiet)
        values[nodes] = (1 - discount) * shares[latents, best] + discount * later
        unmet[nodes] = discount * (unmet[first] + chance * (unmet[second] - unmet[first]))
        known = (1 - np.maximum(unmet[first], unmet[second])) ** 8
        for row, terms in zip(sums, (known, known * quiet, known * (loud - quiet)), strict=True):
            row += np.bincount(latents, terms, count)
    is_known = sums[0] > 0
    usual[is_known], extra[is_known] = sums[1:, is_known] / sums[0, is_known]
    return TreePlan(levels, best_levels(shares, distress, extra, discount), Beyond(usual, extra))
