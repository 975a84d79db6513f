"""Step 2: what experience says of each history of bits.

Public opponents act on the bits alone, so a history fixes what they do. That is the history's
*situation*, and the user's own readings there show it (see `situations.py`). Rewards are kept as
*shares*: parts of the most that the user can earn in a slot.
"""

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_training._learners.situations import TOP_REWARD, Readings, Situations, Slots

UNKNOWN = -1  # As an index, it picks the spare last entry that arrays over nodes have.
ROOT = 0
QUIET, DISTRESS = 0, 1
_ENOUGH_READINGS = 8  # Of a noisy reward, before a node's situation is trusted.
_NODES_AT_ONCE = 20_000


class Tree:
    """A node is a history of bits, and `ROOT` is the empty one.

    Attributes:
        children: (nodes, 2), after quiet and after distress, or `UNKNOWN` if not yet met.
        situations: each node's situation, or `UNKNOWN` until a slot is played there.
        visits: the slots played at each node.
        size: how many nodes are in use.
        known: what is known of each situation.
    """

    def __init__(self, capacity: int, num_levels: int) -> None:
        self.children = np.full((capacity, 2), UNKNOWN, dtype=np.int32)
        self.situations = np.full(capacity, UNKNOWN, dtype=np.int8)
        self.visits = np.zeros(capacity, dtype=np.int32)
        self.size = 1
        self.known = Situations(num_levels)
        self._readings = Readings.none(capacity)

        # For each depth, its nodes in the batches in which they were added.
        self._batches: list[list[Array]] = [[np.array([ROOT], dtype=np.int32)]]

    @property
    def layers(self) -> list[Array]:
        """The nodes of each depth."""
        layers = [np.concatenate(batches) for batches in self._batches]
        self._batches = [[layer] for layer in layers]  # So the next call has less to join.
        return layers

    def record(self, depth: int, nodes: Array, slots: Slots) -> Array:
        """Learn from one slot in each copy of the game, and return the next nodes.

        At nodes of unknown situation, the user must have sent at its top level.
        """
        is_new = self.situations[nodes] == UNKNOWN
        self.known.read(self._readings, nodes, slots)
        unsettled = np.unique(nodes if self.known.is_noisy else nodes[is_new])
        if unsettled.size:
            self.situations[unsettled] = self.known.sort(self._readings.at(unsettled))

        trusted = self.is_trusted(nodes)
        self.known.count(self.situations[nodes[trusted]], slots.where(trusted))
        np.add.at(self.visits, nodes, 1)
        return self._descend(depth, nodes, slots.bits)

    def is_trusted(self, nodes: Array) -> Array:
        """Whether each node has enough readings to tell its situation."""
        enough = _ENOUGH_READINGS if self.known.is_noisy else 1
        return np.asarray(self._readings.counts[nodes, TOP_REWARD] >= enough)

    def chances(self) -> Array:
        """(nodes + 1, situations): how likely each situation is. The last row is all zeros."""
        chances = np.zeros((self.size + 1, self.known.size), dtype=np.float32)
        for start in range(0, self.size, _NODES_AT_ONCE):
            part = slice(start, min(start + _NODES_AT_ONCE, self.size))
            chances[part] = self.known.chances(self._readings.at(part))
        return chances

    def known_children(self) -> Array:
        """`children`, without those that were reached only as an episode ended."""
        children = self.children[: self.size]
        return np.where(self.situations[children] == UNKNOWN, UNKNOWN, children)

    def _descend(self, depth: int, nodes: Array, bits: Array) -> Array:
        """Each node's child after its bit, which is added to the tree if it is missing."""
        flat_children = self.children.reshape(-1)
        links = 2 * nodes + bits
        missing = np.unique(links[flat_children[links] == UNKNOWN])

        added = self.size + np.arange(len(missing), dtype=np.int32)
        flat_children[missing] = added
        self.size += len(added)
        if depth + 1 == len(self._batches):
            self._batches.append([])
        self._batches[depth + 1].append(added)

        return np.asarray(flat_children[links])
