"""Cells of varying size: a binary tree over one axis, or a quadtree over two."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from specshare_baselines._bounds.simplex import onto_simplex
from specshare_env._basics.arrays import Array

_OUTSIDE = -1  # The cell number of a node that is split, or that lies beyond the simplex.


def unit_corners(axes: int) -> Array:
    """The corners (axes, 2 ** axes) of the unit cube. Bit k of a corner's number is its axis k."""
    return np.asarray(np.arange(2**axes) >> np.arange(axes)[:, None] & 1)


@dataclass(frozen=True, eq=False)
class Tree:
    """A partition of the unit cube. The cells are the leaves that meet the simplex.

    All positions and sides are multiples of powers of two, so their arithmetic is exact.

    Attributes:
        node_corners: (axes, nodes), the lowest position in each node. Node 0 is the root.
        node_sides: (nodes,).
        children: (nodes, 2 ** axes), in the order of `unit_corners`. A leaf is its own child.
    """

    node_corners: Array
    node_sides: Array
    children: Array

    @classmethod
    def uniform(cls, axes: int, depth: int) -> "Tree":
        tree = cls(np.zeros((axes, 1)), np.ones(1), np.zeros((1, 2**axes), dtype=np.intp))
        for _ in range(depth):
            tree = tree.split(np.arange(tree.size))
        return tree

    @cached_property
    def _is_leaf(self) -> Array:
        return np.asarray(self.children[:, 0] == np.arange(len(self.children)))

    @cached_property
    def _cell_nodes(self) -> Array:
        return np.flatnonzero(self._is_leaf & (self.node_corners.sum(axis=0) <= 1))

    @cached_property
    def _node_cells(self) -> Array:
        cells = np.full(len(self.children), _OUTSIDE)
        cells[self._cell_nodes] = np.arange(self.size)
        return cells

    @property
    def axes(self) -> int:
        return len(self.node_corners)

    @property
    def size(self) -> int:
        """The number of cells."""
        return len(self._cell_nodes)

    @cached_property
    def corners(self) -> Array:
        """(axes, cells), the lowest position in each cell."""
        return self.node_corners[:, self._cell_nodes]

    @cached_property
    def sides(self) -> Array:
        return np.asarray(self.node_sides[self._cell_nodes])

    @cached_property
    def centres(self) -> Array:
        return np.asarray(self.corners + self.sides / 2)

    @cached_property
    def depth(self) -> int:
        return int(-np.log2(self.node_sides.min()))

    def split(self, cells: Array) -> "Tree":
        """A new tree, in which these cells are halved along every axis."""
        parents = self._cell_nodes[cells]
        count = 2**self.axes
        halves = self.node_sides[parents] / 2
        steps = halves[:, None] * unit_corners(self.axes)[:, None]
        corners = self.node_corners[:, parents, None] + steps
        new = len(self.children) + np.arange(count * len(parents))

        children = np.vstack([self.children, np.repeat(new[:, None], count, axis=1)])
        children[parents] = new.reshape(-1, count)
        return Tree(
            np.hstack([self.node_corners, corners.reshape(self.axes, -1)]),
            np.append(self.node_sides, np.repeat(halves, count)),
            children,
        )

    def locate(self, positions: Array) -> Array:
        """The cell of each position (axes, batch). Any beyond the simplex is moved onto it."""
        count = 2**self.depth
        places = np.minimum(onto_simplex(positions) * count, count - 1).astype(np.intp)
        levels = np.arange(self.depth)[::-1, None]
        turns = sum((place >> levels & 1) << axis for axis, place in enumerate(places))
        nodes = np.zeros(positions.shape[1], dtype=np.intp)
        for turn in np.asarray(turns):
            nodes = self.children[nodes, turn]
        return np.asarray(self._node_cells[nodes])

    def overlaps(self, low: Array, high: Array) -> tuple[Array, Array]:
        """All pairs of a box and a cell that meets it, in rising order of the box.

        `low` and `high` are (axes, boxes). A box beyond the simplex is stretched to reach it.
        """
        low = onto_simplex(low)
        boxes = np.arange(low.shape[1])
        nodes = np.zeros_like(boxes)
        for level in range(self.depth):
            is_split = ~self._is_leaf[nodes]
            meets = np.ones((len(boxes), 2**self.axes), dtype=bool)
            for axis, halves in enumerate(unit_corners(self.axes)):
                middles = self.node_corners[axis, nodes] + 0.5 ** (level + 1)
                meets_lower = (low[axis, boxes] <= middles) | ~is_split
                meets_upper = (high[axis, boxes] >= middles) & is_split
                meets &= np.column_stack([meets_lower, meets_upper])[:, halves]
            pairs, turns = np.nonzero(meets)
            boxes, nodes = boxes[pairs], self.children[nodes[pairs], turns]

        cells = self._node_cells[nodes]
        return boxes[cells != _OUTSIDE], cells[cells != _OUTSIDE]
