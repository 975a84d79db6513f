"""Bounds against the index policy for two users, by value iteration over cells.

The state is one number, user 0's promise. Each cell keeps a lower and an upper bound on the value
of all its states. The policy's move is monotone and its turn has one threshold, so a cell's two
edges tell which users can be active in it and which cells it can map into. The lower bound takes
the worst of those and the upper bound the best, so every sweep's result is a valid bound.
"""

import numpy as np

from specshare_baselines._audit.stage import Bounds, Stage, tighter
from specshare_baselines._policies.index import IndexPolicy
from specshare_env.internal import Array

_PADDING = 1e-12  # Each edge moves outwards by far more than a slot's rounding error.
_WORK = 1.5e9
_MAX_SWEEPS = 20_000


class _Ranges:
    """The maximum of an array over fixed ranges, as two lookups in a table of doubling spans."""

    def __init__(self, first: Array, last: Array, size: int) -> None:
        level = np.frexp(last - first + 1)[1] - 1
        self.depth = int(level.max(initial=0)) + 1
        self._left, self._right = level * size + first, level * size + last + 1 - 2**level

    @staticmethod
    def table(values: Array, depth: int) -> Array:
        table = np.tile(values, (depth, 1))
        for level in range(1, depth):
            span = 2 ** (level - 1)
            np.maximum(table[level - 1, :-span], table[level - 1, span:], out=table[level, :-span])
        return table

    def maximum(self, table: Array) -> Array:
        return np.asarray(np.maximum(table.take(self._left), table.take(self._right)))


class CellBounds:
    """Tightens `outer` (monotone in the promise, or coarser cells) until sweeps stop paying."""

    def __init__(
        self,
        policy: IndexPolicy,
        stage: Stage,
        discount: float,
        outer: Bounds,
        count: int,
        tolerance: float,
    ) -> None:
        self._discount, self._count = discount, count
        self._low, self._high = policy._base[0], 1 - policy._base[1]
        edges = np.linspace(self._low, self._high, count + 1)
        sides = [self._promises(edges[:-1] - _PADDING), self._promises(edges[1:] + _PADDING)]
        turns = [policy._active(side) for side in sides]
        self._branches = []
        for active in (0, 1):
            cells = np.flatnonzero((turns[0] == active) | (turns[1] == active))
            if len(cells):
                span = slice(cells[0], cells[-1] + 1)
                ranges = [self._image(policy, sides, span, active, y) for y in (False, True)]
                facing = Stage(stage.shares[:, [active]], stage.distress[:, [active]])
                self._branches.append((span, facing, ranges))
        self._depth = max(r.depth for _, _, ranges in self._branches for r in ranges)

        left, right = map(outer, sides)
        start = -tighter(-left, -right)  # The wider of the two edges' bounds.
        self._table = np.array([self._iterate(row, start[row], tolerance) for row in range(4)])

    def _promises(self, first: Array) -> Array:
        first = first.clip(self._low, self._high)
        return np.array([first, 1 - first])

    def _cell(self, promises: Array) -> Array:
        position = (promises[0] - self._low) / (self._high - self._low) * self._count
        return np.asarray(position.astype(np.intp).clip(0, self._count - 1))

    def _image(
        self, policy: IndexPolicy, sides: list[Array], span: slice, active: int, distress: bool
    ) -> _Ranges:
        edges = [side[:, span] for side in sides]
        size = edges[0].shape[1]
        case = np.full(size, active), np.full(size, distress)
        first, last = (self._cell(policy._move(e, *case, np.empty_like(e))) for e in edges)
        return _Ranges(np.minimum(first, last), np.maximum(first, last), self._count)

    def _iterate(self, row: int, values: Array, tolerance: float) -> Array:
        # With its sign turned, a lower bound is an upper one, and one code path serves both.
        sign, d = (1 if row % 2 else -1), self._discount
        bound = sign * values
        cost = self._count * (len(self._branches[0][1].choices(row).shares) + 4 * self._depth + 8)
        for _ in range(min(_MAX_SWEEPS, max(20, int(_WORK / cost)))):
            table = _Ranges.table(bound, self._depth)
            swept = np.full(self._count, -np.inf)
            for span, facing, ranges in self._branches:
                after = (sign * reach.maximum(table) for reach in ranges)
                best = facing.choices(row).values(d, *after).max(axis=0)
                np.maximum(swept[span], sign * best, out=swept[span])
            # If no cell changed by more than x, later sweeps add at most x d / (1 - d).
            swept += d / (1 - d) * min((swept - bound).max(), 0)
            gained = (bound - swept).max()
            bound = np.minimum(bound, swept)
            if gained <= tolerance * (1 - d) / 16:
                break
        return np.asarray(sign * (bound + _PADDING / (1 - d)))

    def __call__(self, states: Array) -> Array:
        return self._table[:, self._cell(states)]
