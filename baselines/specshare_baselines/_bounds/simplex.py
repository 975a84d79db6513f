"""Interval arithmetic for one slot of the index policy, over whole cells of promises.

The promises lie on a simplex: each is at least its base, and they sum to 1. A cell fixes a range of
the deviator's own promise and, with three users, of one more. These are the tracked promises. They
determine the whole state for two or three users. With more users, the others can be anything.

A case is a cell together with a user who may be active in it. Every state belongs to a case of its
cell, and after either bit its successor lies in the ranges that `Simplex.moves` gives for the case.

An array of ranges has its low and high ends along the first axis.
"""

from typing import NamedTuple

import numpy as np

from specshare_baselines._bounds.bellman import DISTRESS, QUIET
from specshare_baselines._bounds.promises import least_promises
from specshare_baselines._policies.index import IndexPolicy, indices_of
from specshare_env._basics.arrays import Array

PADDING = 1e-9  # Each edge moves outwards by far more than a slot's rounding error.
_WIDER = np.array([-1, 1]).reshape(2, 1, 1)  # Outwards, for ranges (2, users, cases).


def other_end(ranges: Array) -> Array:
    """Swap the low and high ends."""
    return ranges[::-1]


def onto_simplex(positions: Array) -> Array:
    """Clip positions (axes, batch) at 0, and scale down those that sum to more than 1."""
    clipped = np.maximum(positions, 0)
    return np.asarray(clipped / np.maximum(clipped.sum(axis=0), 1))


class Cases(NamedTuple):
    """Pairs of a cell and a user who may be active in it.

    Attributes:
        cells: (cases,), each case's position among the cells that were given.
        active: (cases,), the active user.
        promises: (2, users, cases), the range of each promise.
    """

    cells: Array
    active: Array
    promises: Array

    def at(self, numbers: Array) -> "Cases":
        """Select or reorder the cases."""
        return Cases(*(part.take(numbers, axis=-1) for part in self))


class Moves(NamedTuple):
    """Ranges (2, users, 2 * cases): all cases after a quiet slot, then all after distress.

    Attributes:
        before: the promises in this slot.
        after: the promises in the next slot.
        shifts: `after - before / discount`, with the policy's discount. Unless the projection
            acts, this is the same number throughout a case.
    """

    before: Array
    after: Array
    shifts: Array


class Simplex:
    """The index policy's promises, as seen by one deviator.

    A position gives each tracked promise as a fraction from 0 to 1 of the room above its base.

    Attributes:
        tracked: the users whose promises are the axes of the cells. The deviator is the first.
    """

    def __init__(self, policy: IndexPolicy, user: int) -> None:
        users = len(policy.target)
        self._policy = policy
        self.tracked = [user, (user + 1) % 3] if users == 3 else [user]
        self._untracked = [other for other in range(users) if other not in self.tracked]
        self._base = policy._base[:, None]
        self.room = float(1 - policy._base.sum())

    def positions(self, promises: Array) -> Array:
        """Convert promises or states (..., users, batch) to positions (..., axes, batch)."""
        surplus = promises[..., self.tracked, :] - self._base[self.tracked]
        return np.asarray(surplus / self.room)

    def promises(self, positions: Array) -> Array:
        """Convert positions to the promises of two or three users."""
        fractions = np.empty((len(self._base), positions.shape[1]))
        fractions[self.tracked] = onto_simplex(positions)
        fractions[self._untracked] = 1 - fractions[self.tracked].sum(axis=0)
        return np.asarray(self._base + self.room * fractions)

    def states(self, positions: Array) -> Array:
        """Convert positions to the policy's states, for two or three users."""
        promises = self.promises(positions)
        return np.vstack([promises, self._policy._active(promises)])

    def ranges(self, corners: Array, sides: Array | float) -> Array:
        """The promises (2, users, cells) in the cells with these lowest positions and sides."""
        low = np.zeros((len(self._base), corners.shape[1]))
        low[self.tracked] = corners
        high = low + sides
        high[self._untracked] = 1 - low.sum(axis=0)
        if len(self._untracked) == 1:  # This user has all that the others leave.
            low[self._untracked] = high[self._untracked] - len(self.tracked) * sides

        fractions = np.array([low, high]).clip(0, 1)
        return np.asarray(self._base + self.room * fractions + PADDING * _WIDER)

    def cases(self, ranges: Array) -> Cases:
        """Find who may be active in each cell. The cases come in rising order of the cell.

        The user with the largest index is active. An index is monotone in the promise, so its
        extremes lie at the ends of the range.
        """
        policy = self._policy
        indices = indices_of(ranges.clip(0, 1), policy.floors[:, None], policy._ceilings[:, None])
        smallest, largest = np.minimum(*indices), np.maximum(*indices)
        padded_largest = largest + PADDING * (1 + np.abs(largest))
        may_lead = padded_largest >= smallest.max(axis=0)

        # A user is active only when its promise is large enough, which also narrows its range.
        least_when_active = least_promises(policy).diagonal() - PADDING
        may_be_owed_enough = ranges[1] >= least_when_active[:, None]
        cells, active = np.nonzero((may_lead & may_be_owed_enough).T)

        promises = ranges[..., cells]
        low, each = promises[0], np.arange(len(cells))
        low[active, each] = np.maximum(low[active, each], least_when_active[active])
        return Cases(cells, active, promises)

    def moves(self, cases: Cases) -> Moves:
        """Apply steps 2 and 3 of the index policy to the ranges of each case."""
        policy = self._policy
        before = np.tile(cases.promises, 2)
        drifts = np.hstack([policy._drifts[:, cases.active, bit] for bit in (QUIET, DISTRESS)])

        # Step 2 stretches each promise and adds its drift. Step 3, the projection, lifts the
        # promises that fell below their base, and pays for that by shrinking the others.
        moved = before / policy.discount + drifts - self._base
        lifts = np.maximum(-moved, 0)  # With ends swapped: the highest promise is lifted least.
        surplus = np.maximum(moved, 0)
        part_kept = self.room / (self.room + lifts.sum(axis=1, keepdims=True))
        after = self._base + surplus * part_kept + PADDING * _WIDER

        taken = other_end(surplus) * (1 - part_kept)
        shifts = drifts + other_end(lifts) - taken
        # A huge penalty cancels in that sum, and leaves its rounding error.
        shifts += _WIDER * 1e-15 * np.abs(drifts).sum(axis=0)
        return Moves(before, after, shifts)
