"""Bounds against the index policy for any number of users, with the promise as a potential.

This is potential-based shaping (Ng, Harada and Russell, 1999), used as a proof. Take any
guess f of the value of each state, and call its error over one slot the advantage:

    A = (1 - d) * share + d * expected f(next state) - f(this state).

The true value is f(start) plus the expected discounted sum of the advantages, since the
terms in f cancel along the way. So a bound on A is a bound on the value.

Take f = slope * (the user's promise). Then A depends on the state only through who is
active and how far the projection moves the promise. The policy's own tables bound both:

    slope * promise + min A / (1 - d)  <=  value  <=  slope * promise + max A / (1 - d).

Each slope gives such a line, and we keep the tightest of several. Where the theorem
holds, A / (1 - d) comes out as 0 at slope 1, and the value is the promise.
"""

from typing import NamedTuple

import numpy as np

from specshare_baselines._bounds.bellman import (
    BEST_HIGH,
    BEST_LOW,
    DISTRESS,
    HIGH_ROWS,
    OBEY_HIGH,
    OBEY_LOW,
    OUTWARDS,
    QUIET,
    ROWS,
)
from specshare_baselines._markov.choices import OBEY, Choices
from specshare_baselines._policies.index import IndexPolicy
from specshare_baselines._theory.equations import TOLERANCE
from specshare_env._basics.arrays import Array

_FIXED_SLOPES = np.linspace(0, 2, 9)
_STEEPEST_FITTED = 8


class _Line(NamedTuple):
    """Bounds of the form slope * promise + offset, with an offset for each row."""

    slope: float
    offsets: Array


def least_promises(policy: IndexPolicy) -> Array:
    """A lower bound on each promise (promised user, active user).

    The largest index is no smaller than the one at which all tie, so the active user's
    promise is at least what it has in that tie.
    """
    least = np.repeat(policy._base[:, None], len(policy._base), axis=1)
    indices_rise_with_promises = (policy._ceilings > policy.floors).all()
    if indices_rise_with_promises:
        np.fill_diagonal(least, np.maximum(policy._base, policy._tie))
    return least


def shortfalls(policy: IndexPolicy) -> Array:
    """How far a promise can fall under its base before the projection lifts it again.

    The axes are the promised user, the active user and the bit.
    """
    least = least_promises(policy)
    shortfall = policy._base[:, None, None] - least[..., None] / policy.discount - policy._drifts
    return np.where(shortfall <= TOLERANCE, 0, shortfall)


def _change_range(
    policy: IndexPolicy, faced: Choices, user: int, discount: float
) -> tuple[Array, Array]:
    """The least and the most of (d * expected next promise - promise) / (1 - d).

    Each is (choices, active user). A / (1 - d) is the share plus the slope times this.
    """
    base = policy._base
    drifts = policy._drifts  # (promised user, active user, bit)
    least = least_promises(policy)

    # The user's own promise rises by its own lift, and at worst pays for all the others'.
    shortfall = shortfalls(policy)
    lifted = shortfall[user]
    lowered = np.delete(shortfall, user, axis=0).sum(axis=0)

    # Where the designer assumed another discount, A also leans on the promise itself.
    most = np.full(len(base), base[user] + 1 - base.sum())
    leans = (discount / policy.discount - 1) * np.array([least[user], most])

    def change(moves: Array, lean: Array) -> Array:
        if_quiet = moves[:, QUIET]
        if_distress = moves[:, DISTRESS]
        expected = if_quiet + faced.distress * (if_distress - if_quiet)
        return np.asarray((discount * expected + lean) / (1 - discount))

    low = change(drifts[user] - lowered, leans.min(axis=0))
    high = change(drifts[user] + lifted, leans.max(axis=0))
    return low, high


class PromiseBounds:
    """Call it for the bounds in any states.

    `faced` has a column for each active user, and `discount` is the true game's.

    Attributes:
        exact: whether both values equal the promise, up to rounding.
    """

    def __init__(self, policy: IndexPolicy, faced: Choices, user: int, discount: float) -> None:
        self._user = user
        self._faced = faced
        self._least_change, self._most_change = _change_range(policy, faced, user, discount)

        rounding = 4 * TOLERANCE + 1e-15 / (1 - discount)
        self.exact = bool(np.abs(self._offsets(1.0)).max() <= rounding)
        if self.exact:
            self._lines = [_Line(1.0, np.zeros(len(ROWS)))]
            return

        # Huge fines cancel in A, and leave their rounding.
        rounding += 1e-14 * np.abs(policy._drifts).max() / (1 - discount)
        padding = rounding * OUTWARDS.ravel()
        slopes = [*_FIXED_SLOPES, self._fitted_slope(policy.target[user])]
        self._lines = [_Line(slope, self._offsets(slope) + padding) for slope in slopes]

    def _offsets(self, slope: float) -> Array:
        """The bound on A / (1 - d) that goes with each row of the bounds."""
        low = self._faced.shares + slope * self._least_change  # (choices, active user)
        high = self._faced.shares + slope * self._most_change

        offsets = np.empty(len(ROWS))
        offsets[OBEY_LOW] = low[OBEY].min()
        offsets[OBEY_HIGH] = high[OBEY].max()
        offsets[BEST_LOW] = low.max(axis=0).min()  # The best choice in the worst turn.
        offsets[BEST_HIGH] = high.max()
        return offsets

    def _fitted_slope(self, promise: float) -> float:
        """The slope that bounds the best response most tightly at this promise."""
        # Too slow to import with every environment.
        from scipy.optimize import minimize_scalar

        found = minimize_scalar(
            lambda slope: slope * promise + self._offsets(slope)[BEST_HIGH],
            bounds=(0, _STEEPEST_FITTED),
            method="bounded",
            options={"xatol": 1e-10},
        )
        return float(found.x)

    def __call__(self, states: Array) -> Array:
        promises = states[self._user]
        by_line = np.array([line.slope * promises + line.offsets[:, None] for line in self._lines])
        bounds: Array = by_line.max(axis=0)
        bounds[HIGH_ROWS] = by_line[:, HIGH_ROWS].min(axis=0)
        return bounds
