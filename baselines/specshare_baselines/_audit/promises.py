"""Bounds against the index policy for any number of users, with the promise as a potential.

This is potential-based shaping, used as a proof. For any f, a value is f(start) + E sum d^t A(t),
where A = (1 - d) share + d E f(next) - f(now). Take f = slope * (the user's promise). Then A
depends on the state only through who is active and how far the projection moves the promise, and
both are bounded from the policy's own tables. So

    slope * promise + min A / (1 - d)  <=  value  <=  slope * promise + max A / (1 - d).

Where the theorem holds, A / (1 - d) comes out as 0 at slope 1, and the value is the promise.
"""

import numpy as np

from specshare_baselines._audit.bellman import BEST_HIGH, OUTWARDS, Choices
from specshare_baselines._policies.index import IndexPolicy
from specshare_baselines._theory.equations import TOLERANCE
from specshare_env.internal import Array


def least_promises(policy: IndexPolicy) -> Array:
    """A lower bound on each promise (promised user, active user).

    The largest index is no smaller than the one at which all tie, so the active user's promise is
    at least what it has in that tie.
    """
    least = np.repeat(policy._base[:, None], len(policy._base), axis=1)
    if (policy._ceilings > policy.floors).all():
        np.fill_diagonal(least, np.maximum(policy._base, policy._tie))
    return least


class PromiseBounds:
    """`faced` has a column for each active user; `discount` is the true game's."""

    def __init__(self, policy: IndexPolicy, faced: Choices, user: int, discount: float) -> None:
        self._user, self._faced = user, faced
        base, drifts = policy._base, policy._drifts
        least = least_promises(policy)
        # How far each promise can fall under its base before the projection lifts it again.
        shortfall = base[:, None, None] - least[..., None] / policy.discount - drifts
        shortfall[shortfall <= TOLERANCE] = 0
        lifted, lowered = shortfall[user], np.delete(shortfall, user, axis=0).sum(axis=0)
        # Where the designer assumed another discount, A also leans on the promise itself.
        most = np.full(len(base), base[user] + 1 - base.sum())
        lean = (discount / policy.discount - 1) * np.array([least[user], most])

        def change(moves: Array, extra: Array) -> Array:
            expected = moves[:, 0] + faced.distress * (moves[:, 1] - moves[:, 0])
            return np.asarray((discount * expected + extra) / (1 - discount))

        self._changes = (
            change(drifts[user] - lowered, lean.min(axis=0)),
            change(drifts[user] + lifted, lean.max(axis=0)),
        )
        rounding = 4 * TOLERANCE + 1e-15 / (1 - discount)
        self.exact = bool(np.abs(self._offsets(1.0)).max() <= rounding)
        if self.exact:
            self._lines = [(1.0, np.zeros(4))]
            return
        from scipy.optimize import minimize_scalar  # Too slow to import with every environment.

        promise = policy.target[user]
        fitted = minimize_scalar(
            lambda slope: slope * promise + self._offsets(slope)[BEST_HIGH],
            bounds=(0, 8),
            method="bounded",
            options={"xatol": 1e-10},
        ).x
        rounding += 1e-14 * np.abs(drifts).max() / (1 - discount)  # Huge fines cancel in A.
        padding = rounding * OUTWARDS[:, 0]
        slopes = [*np.linspace(0, 2, 9), fitted]
        self._lines = [(slope, self._offsets(slope) + padding) for slope in slopes]

    def _offsets(self, slope: float) -> Array:
        """The bounds on A / (1 - d) that go with each of the four bounds on the value."""
        low, high = (self._faced.shares + slope * change for change in self._changes)
        return np.array([low[-1].min(), high[-1].max(), low.max(axis=0).min(), high.max()])

    def __call__(self, states: Array) -> Array:
        promises = states[self._user]
        lines = np.array([slope * promises + offsets[:, None] for slope, offsets in self._lines])
        bounds: Array = lines.max(axis=0)
        bounds[1::2] = lines[:, 1::2].min(axis=0)
        return bounds
