"""Bounds against the index policy, by interval value iteration over cells of promises.

The promises are real numbers, so there are endlessly many states. We group them into
cells (state aggregation), and bound the value of all the states in a cell at once.

A cell fixes a range of the user's own promise and, among three users, of one more. That
pins down the whole state for two or three users; among more, the others' promises may be
anything. Interval arithmetic tells who can be active in a cell. We call a cell with one
such user a case. After each bit, a case's states land in a box of cells.

A sweep applies the Bellman equation to every cell. The lower bound takes the worst cell
of each box and the worst case of each cell, and the upper bound the best. So every
sweep's result is a valid bound.

Two changes of variable are made in the table:

- A cell holds the value less `slope * own promise`, which varies far less within it.
- The lower bounds have their signs turned, so that all four rows are upper bounds.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from specshare_baselines._bounds.bellman import (
    BEST_HIGH,
    DISTRESS,
    OBEY_HIGH,
    OUTWARDS,
    QUIET,
    ROWS,
    Bounds,
    open_to,
    tighter,
)
from specshare_baselines._bounds.promises import least_promises
from specshare_baselines._markov.choices import Choices
from specshare_baselines._policies.index import IndexPolicy, indices_of
from specshare_env._basics.arrays import Array

_PADDING = 1e-9  # Each edge moves outwards by far more than a slot's rounding error.
_EMPTY = -1e3  # The upper bound of a cell that holds no state.
# For each row of the bounds. A promise is the value of obeying where all goes well, and
# counts for less to a deviator.
_SLOPES = np.array([[1], [1], [0.75], [0.75]])
_WIDER = np.array([[-1], [1]])  # Outwards, for a range (low and high, cases).


def _other_end(ranges: Array) -> Array:
    """Swap low and high along the first axis."""
    return ranges[::-1]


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
        users = len(policy.target)
        self._policy = policy
        self._user = user
        self._discount = discount
        self._count = count
        # The users whose promises are the axes of the grid.
        self._tracked = [user, (user + 1) % 3] if users == 3 else [user]
        self._shape = (count,) * len(self._tracked)
        self.size = count ** len(self._tracked)
        # Each promise is at least its base, and together they share the room above.
        self._base = policy._base[:, None]
        self._room = 1 - policy._base.sum()
        # Among more than three users, the next promise is too uncertain for a slope.
        self._slopes = _SLOPES if users <= 3 else np.zeros_like(_SLOPES)

        cells, low, high = self._grid()
        self._table = np.full((len(ROWS), self.size), _EMPTY)
        self._table[:, cells] = self._first_bounds(low, high, outer, coarser)

        owners, active = self._possible_turns(low, high)
        self._case_cells = cells[owners]  # In rising order.
        self._faced = Choices(turns.shares[:, active], turns.distress[:, active])
        # The cases that are not the first of their cell.
        self._later_cases = np.flatnonzero(np.diff(owners) == 0) + 1

        low, high = low[:, owners], high[:, owners]
        self._raise_active_promises(low, high, active)
        first, last, self._changes = self._images(low, high, active)
        self._boxes = _Boxes(first, last, count)

        numbers_per_case = len(turns.shares) + 4 * len(self._tracked) + 8
        numbers = self._boxes.size + len(active) * numbers_per_case
        self.cost = 3 * numbers + 60_000

    def _grid(self) -> tuple[Array, Array, Array]:
        """The cells that meet the simplex, where the promises sum to 1.

        Returns their numbers, and their least and most promises as (users, cells).
        """
        users = len(self._base)
        axes = len(self._tracked)
        places = np.indices(self._shape).reshape(axes, -1)
        cells = np.flatnonzero(places.sum(axis=0) <= self._count)

        # First as parts of the room.
        low = np.zeros((users, len(cells)))
        low[self._tracked] = places[:, cells] / self._count
        high = low + 1 / self._count
        untracked = [other for other in range(users) if other not in self._tracked]
        high[untracked] = 1 - low.sum(axis=0)
        if len(untracked) == 1:  # It has all that the others leave.
            low[untracked] = high[untracked] - axes / self._count

        low = self._base + self._room * low.clip(0, 1)
        high = self._base + self._room * high.clip(0, 1)
        return cells, low - _PADDING, high + _PADDING

    def _first_bounds(
        self, low: Array, high: Array, outer: Bounds, coarser: "CellBounds | None"
    ) -> Array:
        """The table's entries before any sweep. Each term is extreme at an edge."""
        entries: Array = np.maximum(OUTWARDS * outer(low), OUTWARDS * outer(high))
        slopes = OUTWARDS * self._slopes
        entries -= np.minimum(slopes * low[self._user], slopes * high[self._user])
        if coarser:
            centres = (low + high) / 2
            entries = np.minimum(entries, coarser._table[:, coarser._cell(centres)])
        return entries

    def _possible_turns(self, low: Array, high: Array) -> tuple[Array, Array]:
        """The cases: for each, a column of `low`, and a user who may be active there.

        The user with the largest index is active. An index is monotone in the promise,
        so its extremes lie at the cell's edges.
        """
        floors = self._policy.floors[:, None]
        ceilings = self._policy._ceilings[:, None]

        def index_at(edge: Array) -> Array:
            return np.asarray(indices_of(edge.clip(0, 1), floors, ceilings))

        at_low, at_high = index_at(low), index_at(high)
        smallest = np.minimum(at_low, at_high)
        largest = np.maximum(at_low, at_high)
        padded_largest = largest + _PADDING * (1 + np.abs(largest))
        may_lead = padded_largest >= smallest.max(axis=0)

        least_when_active = least_promises(self._policy).diagonal()[:, None]
        may_be_owed_enough = high >= least_when_active - _PADDING
        owners, active = np.nonzero((may_lead & may_be_owed_enough).T)
        return owners, active

    def _raise_active_promises(self, low: Array, high: Array, active: Array) -> None:
        """Narrow `low` in place: a user is active only when it is owed enough."""
        cases = np.arange(len(active))
        least = least_promises(self._policy).diagonal()[active] - _PADDING
        raised = np.maximum(low[active, cases], least)
        low[active, cases] = np.minimum(raised, high[active, cases])

    def _images(self, low: Array, high: Array, active: Array) -> tuple[Array, Array, Array]:
        """Steps 2 and 3 of the index policy, on the ranges of each case.

        The last axis holds all cases after quiet, and then all after distress. A range
        has its low and high ends along the first axis.

        Returns the first and the last cell of the box along each side, and the range
        of the change: `d * next own promise - own promise`.
        """
        policy = self._policy
        user = self._user
        d = self._discount
        promises = np.tile(np.array([low, high]), 2)  # (2, users, 2 * cases)
        drifts = np.hstack([policy._drifts[:, active, bit] for bit in (QUIET, DISTRESS)])

        # Step 2 stretches each promise and adds its drift. Step 3, the projection, lifts
        # those that fell under their base, and pays for it by shrinking the others.
        moved = promises / policy.discount + drifts - self._base
        lifts = np.maximum(-moved, 0)
        surplus = np.maximum(moved, 0)
        part_kept = self._room / (self._room + lifts.sum(axis=1))
        after = self._base + surplus * part_kept[:, None] + _PADDING * _WIDER[..., None]
        first, last = self._places(after)

        # The change, term by term, so that the own promise all but cancels:
        # lean + d * (drift + lift - what the shrinking takes).
        own = promises[:, user]
        lean = np.sort((d / policy.discount - 1) * own, axis=0)
        lift = _other_end(lifts[:, user])  # The highest promise is lifted least.
        taken = _other_end(surplus[:, user]) * (1 - part_kept)
        by_terms = lean + d * (drifts[user] + lift - taken)
        # A huge fine cancels in that sum and leaves its rounding.
        by_terms += _WIDER * 1e-15 * np.abs(drifts).sum(axis=0)

        # The plain difference of the two ranges has no such flaw.
        by_difference = d * after[:, user] - _other_end(own)
        return first, last, tighter(by_terms, by_difference)

    def _places(self, promises: Array) -> Array:
        """The place along each axis of the grid."""
        surplus = promises[..., self._tracked, :] - self._base[self._tracked]
        position = surplus / self._room * self._count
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
        rounding = _PADDING + 1e-14 / (1 - self._discount)
        entries = self._table[:, self._cell(states)] + rounding
        return np.asarray(OUTWARDS * entries + self._slopes * states[self._user])
