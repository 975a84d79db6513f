"""An episode's regret, as a sum of what each action gave away.

The costs are those of `Turns`. A best response then has a regret of exactly 0, and neither the luck
of the bit nor that of the fades adds noise of its own.
"""

import warnings
from functools import cache
from typing import Any, NamedTuple

from specshare_baselines._basics.estimates import horizon
from specshare_baselines._evaluation.scale import score_scale
from specshare_baselines._evaluation.turns import task_turns
from specshare_env import SpecShareWarning
from specshare_env.internal import Array, ladder_task

# The most that the slots after an episode's end may be worth, on the score's scale.
_NEGLIGIBLE_SCORE = 0.01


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


def warn_if_short(truth: GroundTruth, max_cycles: int | None) -> None:
    """Says why episodes of that many slots have no score, if they have none."""
    if max_cycles is not None and max_cycles < truth.least_slots:
        message = (
            f"An episode that ends at slot {max_cycles} is too short to score, so its score and "
            "regret are NaN: the slots cut off carry too much of the discounted payoff. For a "
            f"score, let max_cycles and any time limit allow at least {truth.least_slots} slots."
        )
        warnings.warn(message, SpecShareWarning, stacklevel=3)


@cache
def ground_truth(name: str) -> GroundTruth:
    scenario, user, opponents = ladder_task(name)
    turns = task_turns(scenario, user, opponents)
    costs = turns.costs
    best = turns.best
    constant = score_scale(scenario, user, opponents, "v4").constant
    # A slot is worth about one share at most, so the weight cut off bounds the regret in it.
    least_slots = horizon(scenario.discount, _NEGLIGIBLE_SCORE * (best - constant))
    return GroundTruth(costs, best, constant, least_slots)
