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
from specshare_env import SpecShareWarning
from specshare_env.internal import Array

# The most that the slots after an episode's end may be worth, on the score's scale.
_NEGLIGIBLE_SCORE = 0.01


class GroundTruth(NamedTuple):
    """`costs` is (turns, levels). `best` and `constant` are the values that score 1 and 0.
    `least_slots` is the length of the shortest episode that has a score."""

    costs: Array
    best: float
    constant: float
    least_slots: int

    def info(self, cost: Any, weight_left: Any) -> dict[str, Any]:
        """From the discounted sum of an episode's costs. The slots that it did not reach count as
        going on as it did, which is only fair from `least_slots` on."""
        regret = cost / (1 - weight_left)
        return {"regret": regret, "score": 1 - regret / (self.best - self.constant)}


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
    policy = make_policy(opponents, scenario)
    solution, states = solve(scenario, policy, user), Graph(policy, scenario.discount, 512).states
    states = states[:, np.unique(states[-1], return_index=True)[1]]  # One state for each turn.
    options = solution.view.options(states, lambda states: solution.bounds(states)[BEST_LOW])[0]
    constant = best_constant(scenario, policy, user)
    assert constant is not None
    costs = (options.max(axis=0) - options[:-1]).T
    best = solution.audit.best.middle
    # A slot is worth about one share at most, so the weight cut off bounds the regret in it.
    least_slots = horizon(scenario.discount, _NEGLIGIBLE_SCORE * (best - constant))
    return GroundTruth(np.ascontiguousarray(costs), best, constant, least_slots)
