"""What experience says of each history of bits.

Public opponents act on the bits alone, so a history fixes what they do, and one's own reward at the
top level shows it. That reward is the history's *latent state*. Rewards and the chance of distress
are then counted by latent state and level, over all histories at once.
"""

import numpy as np

from specshare_env.internal import Array

UNKNOWN = -1
_MOST_LATENTS = 32


class Tree:
    """Node 0 is the empty history. A child that has not been met is `UNKNOWN`.

    Attributes:
        children: (nodes, 2), after quiet and after distress.
    """

    def __init__(self, capacity: int, levels: int) -> None:
        self.children = np.full((capacity, 2), UNKNOWN, dtype=np.int32)
        self.latents = np.full(capacity, UNKNOWN, dtype=np.int8)
        self.visits = np.zeros(capacity, dtype=np.int32)
        self._born, self.size = [[np.zeros(1, dtype=np.int32)]], 1
        self._marks: list[float] = []
        self._tally = np.zeros((3, _MOST_LATENTS, levels))  # Slots, their shares, their distress.

    @property
    def layers(self) -> list[Array]:
        """The nodes of each depth."""
        self._born = [[np.concatenate(parts)] for parts in self._born]
        return [layer for (layer,) in self._born]

    def _latents_of(self, shares: Array) -> Array:
        for share in np.unique(shares.round(9)).tolist():
            if share not in self._marks and len(self._marks) < _MOST_LATENTS:
                self._marks.append(share)
        return np.asarray(np.abs(shares[:, None] - self._marks).argmin(axis=1))

    def record(self, depth: int, nodes: Array, levels: Array, shares: Array, bits: Array) -> Array:
        """A slot in which nodes of unknown latent state sent at the top. Returns the next nodes."""
        new = self.latents[nodes] == UNKNOWN
        if new.any():
            self.latents[nodes[new]] = self._latents_of(shares[new])
        cells = self.latents[nodes].astype(np.intp) * self._tally.shape[2] + levels
        for table, weights in zip(self._tally, (None, shares, bits), strict=True):
            table += np.bincount(cells, weights, table.size).reshape(table.shape)
        np.add.at(self.visits, nodes, 1)
        links, flat = 2 * nodes + bits, self.children.reshape(-1)
        missing = np.unique(links[flat[links] == UNKNOWN])
        flat[missing] = born = self.size + np.arange(len(missing), dtype=np.int32)
        self.size += len(born)
        if depth + 1 == len(self._born):
            self._born.append([])
        self._born[depth + 1].append(born)
        return np.asarray(flat[links])

    def estimates(self) -> tuple[Array, Array, Array]:
        """By (latent state, level): the slots seen, the mean share, and the rate of distress."""
        slots, shares, distress = self._tally[:, : len(self._marks)]
        seen = np.maximum(slots, 1)
        return slots, shares / seen, np.where(slots > 0, distress / seen, 1)

    def known_children(self) -> Array:
        """`children`, without those that were reached only as an episode ended."""
        children = self.children[: self.size]
        return np.where(self.latents[children] == UNKNOWN, UNKNOWN, children)
