"""The Bellman equation over whole cells: step 4 of the proof in this package's docstring.

A move is a case together with a bit. An edge joins a move to a cell in which it may land.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from specshare_baselines._bounds.bellman import OUTWARDS, View, columns_of, open_to
from specshare_baselines._bounds.fitted.planes import Planes, largest_product
from specshare_baselines._bounds.fitted.tree import Tree
from specshare_baselines._bounds.simplex import Simplex
from specshare_env._basics.arrays import Array

_LOOSEST_PART = 0.5  # Of a group's weight. The rest is spread over all of its members.


class _Groups:
    """Groups of varying size, with their members laid out for a quick maximum.

    The layout starts with `width` members of every group, repeating one where there are fewer. The
    few further members follow. This is four times as fast as `np.maximum.reduceat`.

    Args:
        owners: each member's group, in rising order. No group may be empty.
        width: the usual size of a group.

    Attributes:
        members: the member at each place of the layout.
        owners: the group at each place of the layout.
    """

    def __init__(self, owners: Array, width: int) -> None:
        counts = np.bincount(owners)
        starts = np.cumsum(counts) - counts
        leading = starts + np.minimum(np.arange(width)[:, None], counts - 1)
        further = np.flatnonzero(np.arange(len(owners)) - starts[owners] >= width)
        self.members = np.append(leading, further)
        self.owners = owners[self.members]
        self._width = width
        self._cut = leading.size

    def maximum(self, values: Array) -> Array:
        """Each group's largest value, from a value for each place of the layout."""
        found: Array = values[: self._cut].reshape(self._width, -1).max(axis=0)
        np.maximum.at(found, self.owners[self._cut :], values[self._cut :])
        return found

    def weights(self, values: Array) -> Array:
        """A distribution over each group's places, which favours its largest values."""
        is_largest = values == self.maximum(values)[self.owners]
        to_largest = is_largest / np.bincount(self.owners, is_largest)[self.owners]
        to_all = 1 / np.bincount(self.owners)[self.owners]
        return np.asarray(_LOOSEST_PART * to_largest + (1 - _LOOSEST_PART) * to_all)


class Backup:
    """The Bellman equation for one row of the bounds, on one tree.

    It acts on planes that bound the value from above, or its negative for a row of lower bounds.

    Attributes:
        edges: how many there are.
        choices: how many there are in all cases together.
    """

    def __init__(self, view: View, simplex: Simplex, tree: Tree, row: int) -> None:
        assert view.index
        assert view.turns
        self._discount = view.discount
        self._policy_discount = view.index.discount
        self._sign = OUTWARDS[row].item()

        ranges = simplex.ranges(tree.corners, tree.sides)
        cases = simplex.cases(ranges)
        self._cells = _Groups(cases.cells, width=1)
        cases = cases.at(self._cells.members)
        self._faced = columns_of(open_to(view.turns, row), cases.active)

        moves = simplex.moves(cases)
        edge_moves, targets = tree.overlaps(*simplex.positions(moves.after))
        self._moves = _Groups(edge_moves, width=2**tree.axes)
        self._sources = np.tile(cases.cells, 2)[self._moves.owners]
        self._targets = targets[self._moves.members]

        # As (2, axes, edges).
        self._before, self._after, self._shifts = (
            part[:, simplex.tracked].take(self._moves.owners, axis=2) for part in moves
        )
        low, high = ranges[:, simplex.tracked].take(self._targets, axis=2)
        np.clip(self._after, low, high, out=self._after)

        self.edges = len(self._targets)
        self.choices = self._faced.shares.size

    def _corrections(self, gradients: Array) -> Array:
        """For each edge, an upper bound on `g[target] . w - g[source] . v / d`."""
        e = self._policy_discount
        a = gradients.take(self._targets, axis=1)
        b = gradients.take(self._sources, axis=1) / self._discount
        apart = largest_product(a, self._after) + largest_product(-b, self._before)
        without_w = largest_product(a / e - b, self._before) + largest_product(a, self._shifts)
        without_v = largest_product(a - b * e, self._after) + largest_product(b * e, self._shifts)
        return np.asarray(np.minimum(apart, np.minimum(without_w, without_v)).sum(axis=0))

    def _choice_values(self, by_edge: Array) -> Array:
        """(choices, cases), with the value's own sign."""
        after_quiet, after_distress = self._sign * self._moves.maximum(by_edge).reshape(2, -1)
        return self._faced.values(self._discount, after_quiet, after_distress)

    def swept(self, planes: Planes, sweeps: int) -> Planes:
        """Lower the offsets by this many sweeps."""
        corrections = self._corrections(planes.gradients)
        offsets = planes.offsets
        for _ in range(sweeps):
            by_edge = offsets.take(self._targets, mode="clip")  # Skips the check of the range.
            by_edge += corrections
            by_case = self._sign * self._choice_values(by_edge).max(axis=0)
            offsets = np.minimum(offsets, self._cells.maximum(by_case))
        return replace(planes, offsets=offsets)

    def transitions(self, planes: Planes) -> csr_array:
        """The discounted weight (targets, sources) by which each cell's bound rests on another's.

        The loosest cases and edges decide the bound. The others get some weight too, since they
        take over once those are tightened.
        """
        by_edge = planes.offsets[self._targets] + self._corrections(planes.gradients)
        values = self._choice_values(by_edge)
        distress = np.take_along_axis(self._faced.distress, values.argmax(axis=0)[None], 0)[0]
        by_case = self._cells.weights(self._sign * values.max(axis=0))
        by_move = self._discount * by_case * [1 - distress, distress]
        weights = by_move.ravel()[self._moves.owners] * self._moves.weights(by_edge)
        return csr_array((weights, (self._targets, self._sources)), (planes.tree.size,) * 2)
