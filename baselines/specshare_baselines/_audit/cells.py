"""Bounds against the index policy, by interval value iteration over cells of promises.

The promises are real numbers, so there are endlessly many states. We group them into cells (state
aggregation), and bound the value of all the states in a cell at once.

A cell fixes a range of the user's own promise and, among three users, of one more. That pins down
the whole state for two or three users; among more, the others' promises may be anything. Interval
arithmetic tells who can be active in a cell and which cells it can map into. The lower bound takes
the worst of those and the upper bound the best, so every sweep's result is a valid bound.

A cell holds the value less `slope * own promise`, which varies far less within it.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from specshare_baselines._audit.bellman import OUTWARDS, Bounds, Choices, tighter
from specshare_baselines._audit.promises import least_promises
from specshare_baselines._policies.index import IndexPolicy
from specshare_env.internal import Array

_PADDING = 1e-9  # Each edge moves outwards by far more than a slot's rounding error.
_EMPTY = -1e3  # The upper bound of a cell that holds no state.
# A promise is the value of obeying where all goes well, and counts for less to a deviator.
_SLOPES = np.array([[1], [1], [0.75], [0.75]])


class _Boxes:
    """The maximum of a grid over fixed boxes, as lookups in a table of doubling spans."""

    def __init__(self, first: Array, last: Array, count: int) -> None:
        levels = np.frexp(last - first + 1)[1] - 1
        self._depth, self._shape = int(levels.max()) + 1, (count,) * len(first)
        self.size = (self._depth * count) ** len(first)
        sides = zip(first, last + 1 - 2**levels, strict=True)
        shape = (self._depth,) * len(first) + self._shape
        self._corners = [np.ravel_multi_index((*levels, *at), shape) for at in product(*sides)]

    def maximum(self, values: Array) -> Array:
        axes = len(self._shape)
        table = np.empty((self._depth,) * axes + self._shape)
        table[(0,) * axes] = values.reshape(self._shape)
        for axis in reversed(range(axes)):
            part = np.moveaxis(table[(0,) * axis], axes, 1)
            for level in range(1, self._depth):
                span = 2 ** (level - 1)
                before = part[level - 1]
                np.maximum(before[:-span], before[span:], out=part[level, :-span])
                part[level, -span:] = before[-span:]
        found: Array = table.take(self._corners[0])
        for corner in self._corners[1:]:
            np.maximum(found, table.take(corner), out=found)
        return found


class CellBounds:
    """`count` cells a side. `outer` must be monotone in the own promise, and `coarser` have a count
    that divides this one. `turns` has a column for each active user."""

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
        self._policy, self._user, self._discount, self._count = policy, user, discount, count
        self._tracked = [user, (user + 1) % 3] if users == 3 else [user]
        self._base, self._room = policy._base[:, None], 1 - policy._base.sum()
        self._slopes = _SLOPES * (users <= 3)  # Among more, the next promise is too uncertain.
        self.size = count ** len(self._tracked)

        self._cells, low, high = self._grid()
        centres = (low + high) / 2
        self._table = np.full((4, self.size), _EMPTY)
        signs = OUTWARDS  # With its sign turned, a lower bound is an upper one.
        start = np.maximum(signs * outer(low), signs * outer(high))
        start -= np.minimum(*(signs * self._slopes * edge[user] for edge in (low, high)))
        if coarser:
            start = np.minimum(start, coarser._table[:, coarser._cell(centres)])
        self._table[:, self._cells] = start

        self._owners, active = self._possible_turns(low, high)
        low, high = low[:, self._owners], high[:, self._owners]
        each = np.arange(len(active))
        least = least_promises(policy).diagonal()[active] - _PADDING
        low[active, each] = np.minimum(np.maximum(low[active, each], least), high[active, each])
        self._faced = Choices(turns.shares[:, active], turns.distress[:, active])
        first, last, self._changes = self._images(low, high, active)
        self._boxes = _Boxes(first, last, count)
        self._rivals = np.flatnonzero(np.append(False, np.diff(self._owners) == 0))
        numbers = self._boxes.size + len(active) * (len(turns.shares) + 4 * len(first) + 8)
        self.cost = 3 * numbers + 60_000  # Of one sweep, roughly in nanoseconds.

    def _grid(self) -> tuple[Array, Array, Array]:
        """The numbers of the cells that meet the simplex, and their least and most promises."""
        places = np.indices((self._count,) * len(self._tracked)).reshape(len(self._tracked), -1)
        cells = np.flatnonzero(places.sum(axis=0) <= self._count)
        low = np.zeros((len(self._base), len(cells)))
        low[self._tracked] = places[:, cells] / self._count
        high = low + 1 / self._count
        rest = [other for other in range(len(low)) if other not in self._tracked]
        high[rest] = 1 - low.sum(axis=0)
        if len(rest) == 1:
            low[rest] = high[rest] - len(self._tracked) / self._count
        low, high = (self._base + self._room * edge.clip(0, 1) for edge in (low, high))
        return cells, low - _PADDING, high + _PADDING

    def _possible_turns(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Pairs of a cell and a user who may be active in it. Each index is monotone."""
        floors, ceilings = self._policy.floors[:, None], self._policy._ceilings[:, None]
        edges = [(edge - floors) / (ceilings - edge) for edge in (low.clip(0, 1), high.clip(0, 1))]
        smallest, largest = np.minimum(*edges), np.maximum(*edges)
        able = largest + _PADDING * (1 + np.abs(largest)) >= smallest.max(axis=0)
        able &= high >= least_promises(self._policy).diagonal()[:, None] - _PADDING
        cells, active = np.nonzero(able.T)
        return cells, active

    def _images(self, low: Array, high: Array, active: Array) -> tuple[Array, Array, Array]:
        """Steps 2 and 3 of the policy on intervals, after quiet and then after distress.

        Returns the first and last cell along each side, and the range of `d * next - own promise`.
        """
        policy, user, room = self._policy, self._user, self._room
        edges = np.tile(np.array([low, high]), 2)
        drifts = np.hstack([policy._drifts[:, active, bit] for bit in (0, 1)])
        moved = edges / policy.discount + drifts - self._base
        lifts = np.maximum(-moved, 0)
        kept = room / (room + lifts.sum(axis=1, keepdims=True))  # What the projection leaves.
        moved = np.maximum(moved, 0)
        after = self._base + moved * kept + _PADDING * np.array([[[-1]], [[1]]])
        first, last = self._places(after)
        taken = moved[::-1, user] * (1 - kept[:, 0])
        lean = np.sort((self._discount / policy.discount - 1) * edges[:, user], axis=0)
        changes = lean + self._discount * (drifts[user] + lifts[::-1, user] - taken)
        # A huge fine cancels in that sum and leaves its rounding. The plain range has no such flaw.
        changes += OUTWARDS[:2] * 1e-15 * np.abs(drifts).sum(axis=0)
        return first, last, tighter(changes, self._discount * after[:, user] - edges[::-1, user])

    def _places(self, promises: Array) -> Array:
        position = (promises[..., self._tracked, :] - self._base[self._tracked]) / self._room
        return np.asarray((position * self._count).clip(0, self._count - 1).astype(np.intp))

    def _cell(self, states: Array) -> Array:
        shape = (self._count,) * len(self._tracked)
        return np.asarray(np.ravel_multi_index(tuple(self._places(states)), shape))

    def sweeps(self, row: int, tolerance: float) -> Iterator[None]:
        """Tighten one of the four bounds, until further sweeps would add under `tolerance`."""
        sign, d, bound = OUTWARDS[row, 0], self._discount, self._table[row]
        faced, cells = self._faced.open_to(row), self._cells[self._owners]
        own = (self._slopes[row] * self._changes[row % 2] / d).reshape(2, -1)
        others = np.delete(np.arange(len(cells)), self._rivals)
        live = cells[others]
        places = np.searchsorted(live, cells[self._rivals])
        while True:
            after = sign * self._boxes.maximum(bound).reshape(2, -1) + own
            best = sign * faced.values(d, *after).max(axis=0)
            swept = best[others]
            np.maximum.at(swept, places, best[self._rivals])
            change = swept - (old := bound[live])
            # If no cell changed by more than x, later sweeps add at most x d / (1 - d).
            shift = d / (1 - d) * min(change.max() + 1e-15, 0)
            bound[live] = np.minimum(old, swept + shift)
            yield
            if -np.mean(np.minimum(change, 0)) - shift <= tolerance * (1 - d):
                return

    def __call__(self, states: Array) -> Array:
        rounding = _PADDING + 1e-14 / (1 - self._discount)
        kept = OUTWARDS * (self._table[:, self._cell(states)] + rounding)
        return np.asarray(kept + self._slopes * states[self._user])
