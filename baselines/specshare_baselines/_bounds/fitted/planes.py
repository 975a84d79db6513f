"""A function of the promises that is affine in each cell of a tree."""

from dataclasses import dataclass, replace

import numpy as np

from specshare_baselines._bounds.fitted.tree import Tree
from specshare_baselines._bounds.simplex import Simplex
from specshare_env._basics.arrays import Array

_STEEPEST = 8  # Beyond this the value has a cliff, which no plane fits.
_REACH = 1.5  # Of the central differences, in sides of the cell.
_LONGEST_REACH = 0.125


def largest_product(factors: Array, ranges: Array) -> Array:
    """The largest value of `factor * x`, for x in each range."""
    low, high = ranges
    return np.asarray(np.maximum(factors * low, factors * high))


class Stencil:
    """The points around each cell at which a function is read to fit the cell's gradient.

    They lie at least `least_reach` from the centre, which smooths over the value's small jumps.

    Attributes:
        extents: (2, axes, cells), the range of each tracked promise in each cell.
    """

    def __init__(self, simplex: Simplex, tree: Tree, least_reach: float) -> None:
        reach = np.minimum(np.maximum(_REACH * tree.sides, least_reach), _LONGEST_REACH)
        # Move each centre inwards until all of its points lie on the simplex.
        inside = np.maximum(tree.centres - reach, 0)
        room = 1 - (tree.axes + 1) * reach
        centres = reach + inside * room / np.maximum(inside.sum(axis=0), room)

        steps = np.eye(tree.axes)[..., None] * reach
        points = np.hstack([*(centres + steps), *(centres - steps)])
        self._cells = tree.locate(points)
        self._promises = simplex.promises(points)[simplex.tracked]
        self._spans = 2 * reach * simplex.room
        self.extents = simplex.ranges(tree.corners, tree.sides)[:, simplex.tracked]

    def gradients(self, planes: "Planes") -> Array:
        """(axes, cells), by central differences."""
        values = planes.within(self._cells, self._promises)
        ahead, behind = values.reshape(2, *planes.gradients.shape)
        return np.asarray(np.clip((ahead - behind) / self._spans, -_STEEPEST, _STEEPEST))


@dataclass(frozen=True, eq=False)
class Planes:
    """In each cell, `offset + gradient . tracked promises`. Call it for the values in any states.

    Attributes:
        offsets: (cells,).
        gradients: (axes, cells).
    """

    simplex: Simplex
    tree: Tree
    offsets: Array
    gradients: Array

    def __call__(self, states: Array) -> Array:
        cells = self.tree.locate(self.simplex.positions(states))
        return self.within(cells, states[self.simplex.tracked])

    def within(self, cells: Array, promises: Array) -> Array:
        """The values at tracked promises (axes, batch) whose cells are already known."""
        rises = self.gradients.take(cells, axis=1) * promises
        return np.asarray(self.offsets[cells] + rises.sum(axis=0))

    def split(self, cells: Array) -> "Planes":
        """The same function, on a tree in which these cells are split."""
        tree = self.tree.split(cells)
        parents = self.tree.locate(tree.corners)
        return Planes(self.simplex, tree, self.offsets[parents], self.gradients[:, parents])

    def refitted(self, stencil: Stencil) -> "Planes":
        """A function that is nowhere lower, with gradients that follow this one across cells."""
        gradients = stencil.gradients(self)
        rises = largest_product(self.gradients - gradients, stencil.extents).sum(axis=0)
        return replace(self, offsets=self.offsets + rises, gradients=gradients)
