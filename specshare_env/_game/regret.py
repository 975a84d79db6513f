"""The regret of an episode, computed as the discounted sum of each action's cost.

An action's cost is V(state) - Q(state, action) under the best response. A best response therefore
has a regret of exactly 0, whatever distress signals and fading occur. The baselines package
computes the costs, and the environments add them up.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import SpecShareWarning


class GroundTruth(NamedTuple):
    """The values needed to score an episode of one task.

    Attributes:
        costs: the cost of each action, with shape (turns, levels).
        best: the value of the best response, which scores 1.
        constant: the value of the best constant power level, which scores 0.
        least_slots: the length of the shortest episode that can be scored.
    """

    costs: Array
    best: float
    constant: float
    least_slots: int

    def info(self, cost: Any, weight_left: Any) -> dict[str, Any]:
        """Return the regret and the score, given the discounted sum of an episode's costs.

        The time slots after the episode's end are assumed to have the same average cost. That is
        accurate enough only for episodes of at least `least_slots`.
        """
        regret = cost / (1 - weight_left)
        score = 1 - regret / (self.best - self.constant)
        return {"regret": regret, "score": score}

    def warn_if_short(self, max_cycles: int | None) -> None:
        """Warn if episodes of `max_cycles` time slots are too short to be scored."""
        if max_cycles is not None and max_cycles < self.least_slots:
            message = (
                f"An episode that ends at slot {max_cycles} is too short to score, so its score "
                "and regret are NaN: the remaining slots carry too much of the discounted "
                "return. To get a score, set max_cycles and any time limit to at least "
                f"{self.least_slots} slots."
            )
            warnings.warn(message, SpecShareWarning, stacklevel=3)


class Regret:
    """Accumulates the regret of running episodes. An action's index is `turn * levels + level`."""

    def __init__(self, truth: GroundTruth, discount: float) -> None:
        self._truth = truth
        self._discount = discount
        self._costs = truth.costs.ravel()
        self._listed_costs = self._costs.tolist()  # A list is quicker for one lookup.
        self._has_warned = False
        self.restart()

    def restart(self) -> None:
        self._cost: Any = 0.0
        self._weight = 1.0

    def add_one(self, entry: int) -> None:
        self._cost += self._weight * self._listed_costs[entry]
        self._weight *= self._discount

    def add(self, entries: Array) -> None:
        self._cost += (self._weight * self._costs).take(entries, mode="clip")
        self._weight *= self._discount

    def info(self, slots: int) -> dict[str, Any]:
        """Return the regret and score. A short episode gives NaN, as monitors need the keys."""
        if slots >= self._truth.least_slots:
            return self._truth.info(self._cost, self._weight)
        if not self._has_warned:
            self._has_warned = True
            self._truth.warn_if_short(slots)
        return self._truth.info(self._cost * np.nan, self._weight)
