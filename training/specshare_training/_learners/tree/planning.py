"""Step 3: the best level in each history, by backward induction over the tree.

The user's level bears on the future only through the bit. So the best level weighs this
slot's share against its chance of distress, times the *effect* of distress: the value
after distress less the value after a quiet slot. Those values come from the layer below.

A fine is paid over many later slots, so near the edge of the tree distress looks free.
There, its effect is taken from histories of the same situation whose future is well
known.
"""

from typing import NamedTuple

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_training._learners.tree.tree import UNKNOWN, Tree

_WELL_KNOWN_POWER = 8  # It is high, so that only well-known futures say what is typical.


class Beyond(NamedTuple):
    """What is assumed where the tree ends, by situation.

    Attributes:
        quiet: the typical value after a quiet slot.
        effect: what distress typically adds to that. A fine makes it negative.
    """

    quiet: Array
    effect: Array


class TreePlan(NamedTuple):
    """What to play until the next plan.

    Attributes:
        levels: the level for each node.
        by_situation: the level for a node that is newer than the plan, by its situation.
        beyond: what the next plan should assume.
    """

    levels: Array
    by_situation: Array
    beyond: Beyond


class _TypicalFutures:
    """Weighted means of what follows the nodes of each situation."""

    def __init__(self, num_situations: int) -> None:
        self._weights = np.zeros(num_situations)
        self._quiet_sums = np.zeros(num_situations)
        self._effect_sums = np.zeros(num_situations)

    def add(self, situations: Array, weights: Array, quiet: Array, effect: Array) -> None:
        num_situations = len(self._weights)
        self._weights += np.bincount(situations, weights, num_situations)
        self._quiet_sums += np.bincount(situations, weights * quiet, num_situations)
        self._effect_sums += np.bincount(situations, weights * effect, num_situations)

    def means(self, otherwise: Beyond) -> Beyond:
        """`otherwise` stands for the situations that have no weight."""
        quiet = otherwise.quiet.copy()
        effect = otherwise.effect.copy()
        seen = self._weights > 0
        quiet[seen] = self._quiet_sums[seen] / self._weights[seen]
        effect[seen] = self._effect_sums[seen] / self._weights[seen]
        return Beyond(quiet, effect)


def best_levels(shares: Array, distress: Array, effect: Array, discount: float) -> Array:
    """`shares` and `distress` are (cases, levels). In each case, distress adds `effect`."""
    options = (1 - discount) * shares + discount * distress * effect[:, None]
    return np.asarray(options.argmax(axis=1))


def plan(tree: Tree, beyond: Beyond, discount: float, optimism: float, caution: float) -> TreePlan:
    """One pass from the deepest layer to the root.

    Args:
        optimism: how much more than typical a history that was never met is worth.
        caution: a node's own effect of distress is trusted by the known part of its
            future, to this power. The typical effect makes up the rest.
    """
    _, shares, distress = tree.known.estimates()
    children = tree.known_children()
    num_situations = len(shares)
    typical = Beyond(  # Latent states that are newer than `beyond` borrow its entries.
        quiet=np.resize(beyond.quiet, num_situations),
        effect=np.resize(beyond.effect, num_situations),
    )

    levels = np.zeros(tree.size, dtype=np.uint8)
    values = np.zeros(tree.size + 1)  # The last entry stands for UNKNOWN.
    unmet = np.ones(tree.size + 1)  # The discounted chance of leaving the tree.
    futures = _TypicalFutures(num_situations)

    for layer in reversed(tree.layers):
        nodes = layer[tree.situations[layer] != UNKNOWN]
        situations = tree.situations[nodes]
        quiet_child, loud_child = children[nodes].T

        # The value after each bit: the child's own, or else the typical one.
        typical_quiet = typical.quiet[situations]
        typical_effect = typical.effect[situations]
        typical_loud = typical_quiet + typical_effect
        quiet = np.where(quiet_child == UNKNOWN, typical_quiet, values[quiet_child])
        loud = np.where(loud_child == UNKNOWN, typical_loud, values[loud_child])
        own_effect = loud - quiet

        # Choose the level, with caution and with optimism.
        known_part = 1 - np.maximum(unmet[quiet_child], unmet[loud_child])
        more_unmet = unmet[loud_child] - unmet[quiet_child]
        trust = known_part**caution
        effect = trust * own_effect + (1 - trust) * typical_effect
        effect += optimism * more_unmet
        best = best_levels(shares[situations], distress[situations], effect, discount)
        levels[nodes] = best

        # Value that level, with neither.
        chance = distress[situations, best]
        later = quiet + chance * own_effect
        values[nodes] = (1 - discount) * shares[situations, best] + discount * later
        unmet[nodes] = discount * (unmet[quiet_child] + chance * more_unmet)
        futures.add(situations, known_part**_WELL_KNOWN_POWER, quiet, own_effect)

    typical = futures.means(otherwise=typical)
    by_situation = best_levels(shares, distress, typical.effect, discount)
    return TreePlan(levels, by_situation, typical)
