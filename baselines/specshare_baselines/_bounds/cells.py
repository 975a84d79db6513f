"""Bounds against the index policy, by interval value iteration on a uniform grid of cells.

The promises are real numbers, so there are infinitely many states. We group them into cells (state
aggregation), and bound the value of all states in a cell at once. `simplex` finds the cases of each
cell. After each bit, a case's states land in a box of cells.

A sweep applies the Bellman equation to every cell. The lower bound takes the worst cell of each box
and the worst case of each cell, and the upper bound takes the best. So the result of every sweep is
a valid bound.

The table makes two changes of variable:

- A cell holds the value minus `slope * own promise`, which varies far less within the cell.
- The lower bounds are negated, so that all four rows are upper bounds.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from specshare_baselines._bounds.bellman import (
    BEST_HIGH,
    OBEY_HIGH,
    OUTWARDS,
    ROWS,
    Bounds,
    columns_of,
    open_to,
    tighter,
)
from specshare_baselines._bounds.simplex import PADDING, Moves, Simplex, other_end
from specshare_baselines._markov.choices import Choices
from specshare_baselines._policies.index import IndexPolicy
from specshare_env._basics.arrays import Array

_EMPTY = -1e3  # The upper bound of a cell that holds no state.
# One slope for each row of the bounds. Where the theorem holds, the value of obeying equals the
# promise. The promise matters less to a deviator.
_SLOPES = np.array([[1], [1], [0.75], [0.75]])


class _Boxes:
    """The maximum of a grid over fixed boxes, by a sparse table.

    Level k of the table holds the maximum over each span of 2^k cells. Any range is
    covered by two such spans, one from each end. So a box takes one lookup for each of
    its corners, however large it is.

    `first` and `last` are (axes, boxes), and the grid has `count` cells a side.
    """

    def __init__(self, first: Array, last: Array, count: int) -> None:
        axes = len(first)
        _, exponents = np.frexp(last - first + 1)
        levels = exponents - 1  # Of the longest span that fits in each side.
        self._depth = int(levels.max()) + 1
        self._grid_shape = (count,) * axes
        self._table_shape = (self._depth,) * axes + self._grid_shape
        self.size = (self._depth * count) ** axes

        second_starts = last + 1 - 2**levels
        starts_by_axis = zip(first, second_starts, strict=True)
        self._corners = [
            np.ravel_multi_index((*levels, *corner), self._table_shape)
            for corner in product(*starts_by_axis)
        ]

    def _sparse_table(self, values: Array) -> Array:
        """As (a level for each axis, then a place for each axis)."""
        axes = len(self._grid_shape)
        table = np.empty(self._table_shape)
        table[(0,) * axes] = values.reshape(self._grid_shape)
        for axis in reversed(range(axes)):
            # A view that starts with this axis's level and place. The axes before it
            # are held at level 0, and get their turn later.
            part = np.moveaxis(table[(0,) * axis], axes, 1)
            for level in range(1, self._depth):
                span = 2 ** (level - 1)
                halves = part[level - 1]
                np.maximum(halves[:-span], halves[span:], out=part[level, :-span])
                part[level, -span:] = halves[-span:]
        return table

    def maximum(self, values: Array) -> Array:
        """The largest of the grid's values in each box."""
        table = self._sparse_table(values)
        first_corner, *other_corners = self._corners
        found: Array = table.take(first_corner)
        for corner in other_corners:
            np.maximum(found, table.take(corner), out=found)
        return found


class CellBounds:
    """A grid of cells. Call it for the bounds in any states; `sweeps` tightens them.

    Args:
        policy: the index policy.
        turns: what the user faces, with a column for each active user.
        user: the deviator.
        discount: the true game's, which may differ from the policy's.
        count: the number of cells a side.
        outer: bounds to start from. They must be monotone in the own promise.
        coarser: a grid to start from too. Its count must divide this one's.

    Attributes:
        size: the number of cells.
        cost: of one sweep, roughly in nanoseconds.
    """

    def __init__(
        self,
        policy: IndexPolicy,
        turns: Choices,
        user: int,
        discount: float,
        count: int,
        outer: Bounds,
        coarser: "CellBounds | None" = None,
    ) -> None:
        self._user = user
        self._discount = discount
        self._count = count
        self._simplex = simplex = Simplex(policy, user)
        axes = len(simplex.tracked)
        self._shape = (count,) * axes
        self.size = count**axes
        # With more than three users, the next promise is too uncertain for a slope to help.
        self._slopes = _SLOPES if len(policy.target) <= 3 else np.zeros_like(_SLOPES)

        places = np.indices(self._shape).reshape(axes, -1)
        cells = np.flatnonzero(places.sum(axis=0) <= count)  # Those that meet the simplex.
        ranges = simplex.ranges(places[:, cells] / count, 1 / count)
        self._table = np.full((len(ROWS), self.size), _EMPTY)
        self._table[:, cells] = self._first_bounds(ranges, outer, coarser)

        cases = simplex.cases(ranges)
        self._case_cells = cells[cases.cells]  # In rising order.
        self._faced = columns_of(turns, cases.active)
        # The cases that are not the first of their cell.
        self._later_cases = np.flatnonzero(np.diff(cases.cells) == 0) + 1

        moves = simplex.moves(cases)
        first, last = self._places(moves.after)
        self._boxes = _Boxes(first, last, count)
        self._changes = self._own_changes(moves, policy.discount)

        numbers_per_case = len(turns.shares) + 4 * axes + 8
        numbers = self._boxes.size + len(cases.active) * numbers_per_case
        self.cost = 3 * numbers + 60_000

    def _first_bounds(self, ranges: Array, outer: Bounds, coarser: "CellBounds | None") -> Array:
        """The table's entries before any sweep. Each term is extreme at an edge of the cell."""
        low, high = ranges
        entries: Array = np.maximum(OUTWARDS * outer(low), OUTWARDS * outer(high))
        slopes = OUTWARDS * self._slopes
        entries -= np.minimum(slopes * low[self._user], slopes * high[self._user])
        if coarser:
            centres = (low + high) / 2
            entries = np.minimum(entries, coarser._table[:, coarser._cell(centres)])
        return entries

    def _own_changes(self, moves: Moves, policy_discount: float) -> Array:
        """The range (2, 2 * cases) of `d * next own promise - own promise`."""
        d = self._discount
        before, after, shifts = (ranges[:, self._user] for ranges in moves)
        # In the first form the promise nearly cancels. The second is better under huge penalties.
        by_terms = np.sort((d / policy_discount - 1) * before, axis=0) + d * shifts
        by_difference = d * after - other_end(before)
        return tighter(by_terms, by_difference)

    def _places(self, promises: Array) -> Array:
        """The place along each axis of the grid."""
        position = self._simplex.positions(promises) * self._count
        return np.asarray(position.clip(0, self._count - 1).astype(np.intp))

    def _cell(self, states: Array) -> Array:
        """The number of each state's cell."""
        places = tuple(self._places(states))
        return np.asarray(np.ravel_multi_index(places, self._shape))

    def sweeps(self, row: int, tolerance: float) -> Iterator[None]:
        """Tighten one row of the bounds, and yield after each sweep.

        It ends when further sweeps would add under `tolerance`.
        """
        d = self._discount
        sign = OUTWARDS[row].item()
        entries = self._table[row]
        faced = open_to(self._faced, row)

        # The table leaves out slope * own promise, so the equation gains the slope
        # times the change. It joins the next state's value, which counts d times.
        least_change, most_change = self._changes
        promise_change = most_change if row in (OBEY_HIGH, BEST_HIGH) else least_change
        shaping = (self._slopes[row] * promise_change / d).reshape(2, -1)

        later_cases = self._later_cases
        first_cases = np.delete(np.arange(len(self._case_cells)), later_cases)
        cells = self._case_cells[first_cases]
        later_places = np.searchsorted(cells, self._case_cells[later_cases])

        while True:
            extremes = sign * self._boxes.maximum(entries).reshape(2, -1)
            after_quiet, after_distress = extremes + shaping
            by_case = sign * faced.values(d, after_quiet, after_distress).max(axis=0)

            # A cell takes the loosest of its cases.
            swept = by_case[first_cases]
            np.maximum.at(swept, later_places, by_case[later_cases])

            # If every cell fell by at least x, later sweeps take off at least
            # x d / (1 - d) more. So take that off now.
            old = entries[cells]
            change = swept - old
            shift = d / (1 - d) * min(change.max() + 1e-15, 0)
            entries[cells] = np.minimum(old, swept + shift)
            yield

            mean_fall = -np.mean(np.minimum(change, 0)) - shift
            if mean_fall <= tolerance * (1 - d):
                return

    def __call__(self, states: Array) -> Array:
        """The bounds (4, states), with both changes of variable undone."""
        rounding = PADDING + 1e-14 / (1 - self._discount)
        entries = self._table[:, self._cell(states)] + rounding
        return np.asarray(OUTWARDS * entries + self._slopes * states[self._user])
