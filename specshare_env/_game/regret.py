"""An episode's regret, as the discounted sum of what each action gave away.

A best response then has a regret of exactly 0, and neither the luck of the bit nor that of the
fades adds noise of its own. The baselines compute the costs, and the environments add them up.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import SpecShareWarning


class GroundTruth(NamedTuple):
    """What scores an episode of one task.

    Attributes:
        costs: what each action gives away, as (turns, levels).
        best: the best response's value, which scores 1.
        constant: the best constant power's value, which scores 0.
        least_slots: the length of the shortest episode that has a score.
    """

    costs: Array
    best: float
    constant: float
    least_slots: int

    def info(self, cost: Any, weight_left: Any) -> dict[str, Any]:
        """The regret and the score, from the discounted sum of an episode's costs.

        The slots that it did not reach count as going on as it did, which is only fair
        from `least_slots` on.
        """
        regret = cost / (1 - weight_left)
        score = 1 - regret / (self.best - self.constant)
        return {"regret": regret, "score": score}

    def warn_if_short(self, max_cycles: int | None) -> None:
        """Says why episodes of that many slots have no score, if they have none."""
        if max_cycles is not None and max_cycles < self.least_slots:
            message = (
                f"An episode that ends at slot {max_cycles} is too short to score, so its score "
                "and regret are NaN: the slots cut off carry too much of the discounted payoff. "
                "For a score, let max_cycles and any time limit allow at least "
                f"{self.least_slots} slots."
            )
            warnings.warn(message, SpecShareWarning, stacklevel=3)


class Regret:
    """The sum in the episodes under way. An action is named by `turn * levels + level`."""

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
        self._cost += (self._weight * self._costs).take(entries, mode="wrap")
        self._weight *= self._discount

    def info(self, slots: int) -> dict[str, Any]:
        """Too short an episode keeps its keys, since monitors ask for them by name."""
        if slots >= self._truth.least_slots:
            return self._truth.info(self._cost, self._weight)
        if not self._has_warned:
            self._has_warned = True
            self._truth.warn_if_short(slots)
        return self._truth.info(self._cost * np.nan, self._weight)
