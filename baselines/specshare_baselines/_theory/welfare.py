"""Welfare functions of the users' payoffs, and their optimum over shares that sum to 1."""

import numpy as np

from specshare_baselines._theory.equations import TOLERANCE
from specshare_env import Scenario, ScenarioError
from specshare_env._basics.arrays import Array

_MOST_STARTS = 8  # A welfare given as a function is climbed from this many points.


class Welfare:
    """The designer's aim: a welfare function, its weights, and each user's minimum share."""

    def __init__(self, scenario: Scenario) -> None:
        self.kind = scenario.welfare
        self.min_share = np.array(scenario.min_share)
        self.weights = np.array(scenario.weights) / np.sum(scenario.weights)

    def __call__(self, payoffs: Array) -> Array:
        """The welfare of each column of payoffs (users, batch), in the payoffs' own unit.

        Proportional fairness is the weighted geometric mean: it ranks as the sum of logarithms
        does, and stays finite at 0.
        """
        if callable(self.kind):
            values = np.array([self.kind(column.copy()) for column in payoffs.T], dtype=float)
            if values.ndim != 1 or np.isnan(values).any():
                raise ScenarioError("welfare(payoffs) must return one number, and never NaN.")
            return values
        if self.kind == "max-min":
            return np.asarray(payoffs.min(axis=0))
        if self.kind == "proportional-fair":
            return np.asarray((payoffs ** self.weights[:, None]).prod(axis=0))
        return np.asarray(self.weights @ payoffs)

    def is_met(self, shares: Array) -> Array:
        """Whether each column of shares gives every user its minimum."""
        return np.asarray((shares >= self.min_share[:, None] - TOLERANCE).all(axis=0))

    def ideal_shares(self, max_payoffs: Array) -> Array:
        """The optimum among turns, with incentives left aside. Equal ones, if there is none."""
        ideal = self.optimum(max_payoffs, self.min_share)
        users = len(max_payoffs)
        return np.full(users, 1 / users) if ideal is None else ideal

    def optimum(self, max_payoffs: Array, lows: Array) -> Array | None:
        """The best shares of at least `lows`, if there are any."""
        slack = 1 - lows.sum()
        if slack <= 0:
            return lows if slack >= -TOLERANCE else None
        if callable(self.kind):
            return self._search(max_payoffs, lows, slack)
        if self.kind == "max-min":
            return _water_fill(lows, max_payoffs.min() / max_payoffs)
        if self.kind == "proportional-fair":
            return _water_fill(lows, self.weights)

        # A weighted sum gives all the slack to those whose share is worth most.
        worth = self.weights * max_payoffs
        best = worth >= worth.max() * (1 - TOLERANCE)
        return np.asarray(lows + slack * best / best.sum())

    def _search(self, max_payoffs: Array, lows: Array, slack: float) -> Array:
        """SLSQP over the split of the slack, from the centre and from near each corner."""
        from scipy.optimize import minimize

        def tidy(split: Array) -> Array:
            kept = np.maximum(split, 1e-12)
            return np.asarray(lows + slack * kept / kept.sum())

        def value(split: Array) -> float:
            payoffs = tidy(split) * max_payoffs
            return float(self(payoffs[:, None])[0])

        users = len(lows)
        centre = np.full(users, 1 / users)
        near_corners = 0.98 * np.eye(users) + 0.02 * centre
        starts = [centre, *near_corners]
        scale = np.ptp([value(start) for start in starts]) or 1.0
        at_centre = value(centre)

        def climb(start: Array) -> Array:
            result = minimize(
                lambda split: (at_centre - value(split)) / scale,
                start,
                method="SLSQP",
                bounds=[(0, 1)] * users,
                constraints={"type": "eq", "fun": lambda split: split.sum() - 1},
                options={"ftol": 1e-13, "maxiter": 300},
            )
            return np.asarray(result.x)

        best_starts = sorted(starts, key=value, reverse=True)[:_MOST_STARTS]
        peaks = [climb(start) for start in best_starts]
        best = max(peaks, key=value)
        beats_centre = value(best) > at_centre + TOLERANCE * scale
        return tidy(best if beats_centre else centre)


def _water_fill(lows: Array, slopes: Array) -> Array:
    """max(lows, level * slopes), at the level where the shares sum to 1."""
    free = slopes > 0
    while True:
        left = 1 - lows[~free].sum()
        shares = np.where(free, left * slopes / slopes[free].sum(), lows)
        short = shares < lows
        if not short.any() or short.sum() == free.sum():
            return np.maximum(shares, lows)
        free &= ~short
