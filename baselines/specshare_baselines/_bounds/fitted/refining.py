"""Adaptive refinement of the four bounds, each on its own tree (Munos and Moore, 2002).

A round splits the cells that add most to the bound at the start, and then alternates between
refitting the gradients and sweeping. What a cell adds is its discounted weight times the amount by
which the bound exceeds one exact Bellman backup at its centre. The sum over the cells estimates how
loose the bound still is, which decides whose round is next. None of this affects validity.

Work is counted in rough nanoseconds, as in `solver`.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from specshare_baselines._basics.exact import repeated
from specshare_baselines._bounds.bellman import BEST_LOW, OUTWARDS, ROWS, Bounds, View, widths
from specshare_baselines._bounds.fitted.backup import Backup
from specshare_baselines._bounds.fitted.planes import Planes, Stencil
from specshare_baselines._bounds.fitted.tree import Tree
from specshare_baselines._bounds.simplex import PADDING, Simplex
from specshare_baselines._markov.choices import OBEY
from specshare_env._basics.arrays import Array

_FIRST_DEPTH = {1: 9, 2: 5}  # By the number of axes. Both give about 500 cells.
_SMALLEST_SIDE = 2**-24  # Well above the padding.
_MOST_CELLS = 2**16  # A larger tree is not split further.
_GROWTH = 2  # Of the number of cells, in one round.
_LEAST_GROWTH = 1.2
_LEAST_PART = 0.1  # Of a value's width, that is put down to each of its two bounds.

# Lengths in units of 1 - d, which is about how far a slot moves the promises.
_LEAST_REACH = 1  # Of the differences that give a gradient.
_BLUR_RADII = (1, 2, 4)

_BLUR_WEIGHT = 0.03
_LEAST_EXCESS = 0.01  # For each unit of a cell's side.

# Numbers of sweeps, in units of the horizon 1 / (1 - d).
_FITS = 8  # In a round.
_SWEEPS_PER_FIT = 0.25
_WEIGHT_SWEEPS = 2


class _Row:
    """One row of the bounds.

    Attributes:
        planes: an upper bound on the value, or on its negative for a row of lower bounds.
        history: for the lower bound on the best response, the planes after every fit, by round.
        looseness: an estimate of the distance from the bound to the value, at the start.
        round_work: what the last round took. A guess, until one is done.
    """

    def __init__(self, view: View, simplex: Simplex, row: int, outer: Bounds) -> None:
        self._view = view
        self._simplex = simplex
        self._row = row
        self._sign = OUTWARDS[row].item()
        self._horizon = 1 / (1 - view.discount)
        self._priorities: Array | None = None
        self.history: list[list[Planes]] = []
        self.looseness = 1.0
        self.round_work = 1.5e5 * self._horizon

        axes = len(simplex.tracked)
        tree = Tree.uniform(axes, _FIRST_DEPTH[axes])
        ends = [self._sign * outer(end)[row] for end in simplex.ranges(tree.corners, tree.sides)]
        self.planes = Planes(simplex, tree, np.maximum(*ends), np.zeros((axes, tree.size)))

    def __call__(self, states: Array) -> Array:
        return np.asarray(self._sign * self.planes(states))

    def round(self, growth: float) -> Iterator[float]:
        """Multiply the cells by about `growth`, and tighten the bound. Yields each step's work."""
        if self._priorities is not None:
            tree = self.planes.tree
            count = math.ceil((growth - 1) * tree.size / (2**tree.axes - 1))
            chosen = np.argsort(-self._priorities, kind="stable")[:count]
            self.planes = self.planes.split(chosen[tree.sides[chosen] > _SMALLEST_SIDE])
            self._priorities = None

        tree = self.planes.tree
        backup = Backup(self._view, self._simplex, tree, self._row)
        stencil = Stencil(self._simplex, tree, _LEAST_REACH / self._horizon)
        sweeps = math.ceil(_SWEEPS_PER_FIT * self._horizon)
        sweep_work = 3 * (backup.edges + backup.choices) + 25_000
        fit_work = 100 * backup.edges + sweeps * sweep_work
        other_work = 800 * backup.edges + self._horizon * (2 * backup.edges + 10_000) + 3e6
        self.round_work = _FITS * fit_work + other_work

        fits = [self.planes]
        if self._row == BEST_LOW:
            self.history.append(fits)
        for _ in range(_FITS):
            self.planes = backup.swept(self.planes.refitted(stencil), sweeps)
            fits.append(self.planes)
            yield fit_work

        weights, excess = self._weights(backup), self._excess()
        self.looseness = float((weights * excess).sum())
        self._priorities = self._blurred(weights) * (excess + _LEAST_EXCESS * tree.sides)
        yield other_work

    def _weights(self, backup: Backup) -> Array:
        """How much each cell's offset counts in the bound at the start."""
        tree = self.planes.tree
        start = tree.locate(self._simplex.positions(repeated(self._view.policy.start(), 1)))
        transitions = backup.transitions(self.planes)
        weights = np.zeros(tree.size)
        for _ in range(math.ceil(_WEIGHT_SWEEPS * self._horizon)):
            weights = transitions @ weights
            weights[start] += 1
        return weights

    def _excess(self) -> Array:
        """How much looser the bound is at each cell's centre than an exact backup of it."""
        centres = self._simplex.states(self.planes.tree.centres)
        values = self._view.options(centres, self).choice_values
        backed_up = values.max(axis=0) if self._row >= BEST_LOW else values[OBEY]
        return np.asarray(np.maximum(self._sign * (self(centres) - backed_up), 0))

    def _blurred(self, weights: Array) -> Array:
        """Spread weight to nearby cells, which the bound rests on as soon as these are split."""
        tree = self.planes.tree
        directions = np.vstack([np.eye(tree.axes), -np.eye(tree.axes)])[..., None]
        blurred = weights.copy()
        for radius in _BLUR_RADII:
            for step in directions * radius / self._horizon:
                nearby = tree.locate(tree.centres + step)
                blurred += _BLUR_WEIGHT / radius * np.bincount(nearby, weights, tree.size)
        return blurred


class FittedBounds:
    """Call it for the bounds (4, states) in any states; `refine` tightens them.

    Args:
        view: the deviator's decision process against the index policy of two or three users.
        outer: bounds to start from. They must be monotone in the deviator's promise.
    """

    def __init__(self, view: View, outer: Bounds) -> None:
        assert view.index
        self._simplex = simplex = Simplex(view.index, view.user)
        self._rows = [_Row(view, simplex, row, outer) for row in ROWS]
        self._start = repeated(view.policy.start(), 1)
        self._rounding = PADDING + 1e-13 / (1 - view.discount)

    @property
    def size(self) -> int:
        """The number of cells in all four trees."""
        return sum(row.planes.tree.size for row in self._rows)

    def __call__(self, states: Array) -> Array:
        return np.asarray([row(states) for row in self._rows] + OUTWARDS * self._rounding)

    def supporting(self, bounds: Bounds) -> Bounds:
        """Raise the lower bound on the best response to the highest that any fit has given.

        Greedy play earns a lower bound only if no Bellman backup lowers that bound. A refit can
        lower the planes on which a neighbour's offset rests, so the earlier planes are needed too.
        """

        def raised(states: Array) -> Array:
            found = bounds(states)
            positions = self._simplex.positions(states)
            promises = states[self._simplex.tracked]
            for fits in self._rows[BEST_LOW].history:
                cells = fits[0].tree.locate(positions)
                highest = -np.min([planes.within(cells, promises) for planes in fits], axis=0)
                found[BEST_LOW] = np.maximum(found[BEST_LOW], highest - self._rounding)
            return found

        return raised

    def _looseness(self) -> Array:
        """Each value's width at the start, divided between its two bounds by their estimates."""
        estimates = np.array([row.looseness for row in self._rows]).reshape(2, 2) + PADDING
        parts = estimates / estimates.sum(axis=1, keepdims=True)
        return np.asarray(widths(self(self._start)) * parts.clip(_LEAST_PART)).ravel()

    def refine(self, budget: float, rows: Sequence[int], tolerance: float) -> Iterator[float]:
        """Tighten these rows until each is within `tolerance`, and yield each step's work.

        The next round goes to a row that is loose and cheap. The square root of the looseness
        keeps the value of obeying, which is usually the narrower, from being neglected.
        """
        while True:
            looseness = self._looseness()
            merits = {
                number: math.sqrt(looseness[number]) / row.round_work
                for number, row in enumerate(self._rows)
                if number in rows
                and looseness[number] > tolerance
                and row.planes.tree.size < _MOST_CELLS
                and row.round_work * _LEAST_GROWTH <= budget
            }
            if not merits:
                return

            row = self._rows[max(merits, key=merits.__getitem__)]
            for work in row.round(min(_GROWTH, budget / row.round_work)):
                budget -= work
                yield work
