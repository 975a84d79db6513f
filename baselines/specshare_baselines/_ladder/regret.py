"""An episode's regret, as a sum of what each action gave away.

With the best response's value V as the control variate, an action costs V(state) - Q(state,
action), and the regret is the discounted sum of those costs (the performance difference lemma). A
best response then has a regret of exactly 0, and the luck of the bit adds no noise of its own.

On the ladder the cost depends on the state only through the opponents' turn, so a table holds it.
"""

import warnings
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from specshare_baselines._audit.auditor import solve
from specshare_baselines._audit.bellman import BEST_LOW
from specshare_baselines._audit.graph import Graph
from specshare_baselines._basics.estimates import horizon
from specshare_baselines._evaluation.scale import best_constant
from specshare_baselines._ladder.tasks import ladder_task
from specshare_baselines._policies.named import make_policy
from specshare_env import PublicPolicy, SpecShareWarning
from specshare_env.internal import Array

# The most that the slots after an episode's end may be worth, on the score's scale.
_NEGLIGIBLE_SCORE = 0.01
# Enough of the opponents' states to meet every turn of every task.
_STATES_SEARCHED = 512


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


def _one_state_for_each_turn(policy: PublicPolicy, discount: float) -> Array:
    """States as columns, in the order of their turns."""
    states = Graph(policy, discount, _STATES_SEARCHED).states
    turns = states[-1]
    _, first_of_turn = np.unique(turns, return_index=True)
    return states[:, first_of_turn]


@cache
def ground_truth(name: str) -> GroundTruth:
    scenario, user, opponents = ladder_task(name)
    policy = make_policy(opponents, scenario)
    solution = solve(scenario, policy, user)

    def best_values(states: Array) -> Array:
        return np.asarray(solution.bounds(states)[BEST_LOW])

    states = _one_state_for_each_turn(policy, scenario.discount)
    choice_values, *_ = solution.view.options(states, best_values)
    level_values = choice_values[:-1]  # The last choice is to obey.
    costs = (choice_values.max(axis=0) - level_values).T

    best = solution.audit.best.middle
    constant = best_constant(scenario, policy, user)
    assert constant is not None
    # A slot is worth about one share at most, so the weight cut off bounds the regret in it.
    least_slots = horizon(scenario.discount, _NEGLIGIBLE_SCORE * (best - constant))
    return GroundTruth(np.ascontiguousarray(costs), best, constant, least_slots)
