"""Step 2: what experience says of each history of bits.

Public opponents act on the bits alone, so a history fixes what they do, and one's own
reward at the top level shows it. That reward is the history's *latent state*. Rewards and
the chance of distress are then counted by latent state and level, over all histories at
once. A *share* is a reward as a part of the most that the user can earn in a slot.
"""

from typing import NamedTuple

import numpy as np

from specshare_env.internal import Array

UNKNOWN = -1  # As an index, it picks the spare last entry that arrays over nodes have.
ROOT = 0
QUIET, DISTRESS = 0, 1
_MOST_LATENTS = 32
_DECIMALS = 9  # Shares that agree to this many places are one latent state.


class Estimates(NamedTuple):
    """The slots seen, the mean share, and the rate of distress, each (latents, levels)."""

    slots: Array
    shares: Array
    distress: Array


class Tree:
    """A node is a history of bits, and `ROOT` is the empty one.

    Attributes:
        children: (nodes, 2), after quiet and after distress, or `UNKNOWN` if not yet met.
        latents: each node's latent state, or `UNKNOWN` until a slot is played there.
        visits: the slots played at each node.
        size: how many nodes are in use.
    """

    def __init__(self, capacity: int, num_levels: int) -> None:
        self.children = np.full((capacity, 2), UNKNOWN, dtype=np.int32)
        self.latents = np.full(capacity, UNKNOWN, dtype=np.int8)
        self.visits = np.zeros(capacity, dtype=np.int32)
        self.size = 1

        # For each depth, its nodes in the batches in which they were added.
        self._batches: list[list[Array]] = [[np.array([ROOT], dtype=np.int32)]]
        self._top_shares: list[float] = []  # Of each latent state.

        self._num_levels = num_levels
        self._slots = np.zeros((_MOST_LATENTS, num_levels))
        self._share_sums = np.zeros_like(self._slots)
        self._distress_counts = np.zeros_like(self._slots)

    @property
    def layers(self) -> list[Array]:
        """The nodes of each depth."""
        layers = [np.concatenate(batches) for batches in self._batches]
        self._batches = [[layer] for layer in layers]  # So the next call has less to join.
        return layers

    def record(self, depth: int, nodes: Array, levels: Array, shares: Array, bits: Array) -> Array:
        """Learn from one slot in each copy of the game, and return the next nodes.

        At nodes of unknown latent state, the user must have sent at its top level.
        """
        is_new = self.latents[nodes] == UNKNOWN
        if is_new.any():
            self.latents[nodes[is_new]] = self._latents_of(shares[is_new])

        self._count(self.latents[nodes], levels, shares, bits)
        np.add.at(self.visits, nodes, 1)
        return self._descend(depth, nodes, bits)

    def estimates(self) -> Estimates:
        """A level that was never tried is taken to earn nothing, and to raise distress."""
        num_latents = len(self._top_shares)
        slots = self._slots[:num_latents]
        divisor = np.maximum(slots, 1)
        shares = self._share_sums[:num_latents] / divisor
        distress = self._distress_counts[:num_latents] / divisor
        return Estimates(slots, shares, np.where(slots > 0, distress, 1))

    def known_children(self) -> Array:
        """`children`, without those that were reached only as an episode ended."""
        children = self.children[: self.size]
        return np.where(self.latents[children] == UNKNOWN, UNKNOWN, children)

    def _latents_of(self, top_shares: Array) -> Array:
        """A new share founds a latent state while there is room, or joins the nearest."""
        for share in np.unique(top_shares.round(_DECIMALS)).tolist():
            has_room = len(self._top_shares) < _MOST_LATENTS
            if has_room and share not in self._top_shares:
                self._top_shares.append(share)

        distances = np.abs(top_shares[:, None] - self._top_shares)
        return np.asarray(distances.argmin(axis=1))

    def _count(self, latents: Array, levels: Array, shares: Array, bits: Array) -> None:
        cells = latents.astype(np.intp) * self._num_levels + levels

        def by_cell(amounts: Array | None) -> Array:
            totals = np.bincount(cells, amounts, minlength=self._slots.size)
            return totals.reshape(self._slots.shape)

        self._slots += by_cell(None)
        self._share_sums += by_cell(shares)
        self._distress_counts += by_cell(bits)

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
